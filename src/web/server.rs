//! A running appliance: its listeners and its background jobs.

use std::{net::SocketAddr, sync::Arc};

use anyhow::Context;
use tokio::net::{TcpListener, TcpSocket};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{
    Appliance,
    console::{Console, Timed},
    listener,
    sites::{Backchannel, Public},
};
use crate::{broker::upkeep, config::Settings};

/// The queue of connections is long, because a whole academy's classes start at the same minute.
const BACKLOG: u32 = 4096;

/// The listening sockets. They are bound before the server starts, so a caller may pick free ports.
pub struct Sockets {
    pub public: TcpListener,
    pub backchannel: Option<TcpListener>,
    pub console: Option<TcpListener>,
}

/// An appliance that is serving.
pub struct Server {
    pub appliance: Arc<Appliance>,
    stop: CancellationToken,
    tasks: TaskTracker,
    /// Lets a test stop the background jobs, and run them when it chooses.
    #[cfg(test)]
    pub upkeep: tokio::task::AbortHandle,
}

impl Sockets {
    pub fn bind(settings: &Settings) -> anyhow::Result<Self> {
        Ok(Self {
            public: bind(settings.listen)?,
            backchannel: settings.backchannel.as_ref().map(|back| bind(back.listen)).transpose()?,
            console: settings.console.as_ref().map(|console| bind(console.listen)).transpose()?,
        })
    }
}

impl Server {
    /// Listens at once, since two members may be waiting for each other's metadata, and returns
    /// when ready.
    pub async fn start(appliance: Arc<Appliance>, sockets: Sockets) -> Self {
        let (stop, tasks) = (CancellationToken::new(), TaskTracker::new());
        let broker = appliance.broker.clone();
        let limits = broker.snapshot().settings.limits.clone();
        tasks.spawn(listener::serve(
            sockets.public,
            Timed(Public(appliance.clone()), broker.clone()),
            limits.clone(),
            stop.clone(),
        ));
        if let Some(socket) = sockets.backchannel {
            tasks.spawn(listener::serve(
                socket,
                Timed(Backchannel(appliance.clone()), broker.clone()),
                limits.clone(),
                stop.clone(),
            ));
        }
        if let Some((socket, settings)) =
            sockets.console.zip(broker.snapshot().settings.console.clone())
        {
            match Console::new(broker.clone(), &settings) {
                Ok(console) => {
                    drop(tasks.spawn(listener::serve(socket, console, limits, stop.clone())))
                }
                Err(error) => tracing::error!("the console is off: {error:#}"),
            }
        }
        broker.load_metadata().await;
        appliance.ready.cancel();
        let upkeep = stop.clone().run_until_cancelled_owned(async move {
            upkeep::run(|| broker.background_context()).await
        });
        let _upkeep = tasks.spawn(upkeep);
        Self {
            appliance,
            stop,
            tasks,
            #[cfg(test)]
            upkeep: _upkeep.abort_handle(),
        }
    }

    /// Finishes the requests and notices under way, and makes everything durable.
    pub async fn stop(self) -> anyhow::Result<()> {
        self.stop.cancel();
        self.tasks.close();
        self.tasks.wait().await;
        self.appliance.broker.close().await
    }
}

fn bind(address: SocketAddr) -> anyhow::Result<TcpListener> {
    let listen = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    listen().with_context(|| format!("cannot listen on {address}"))
}
