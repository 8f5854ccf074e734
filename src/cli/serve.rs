//! `portique serve`.

use std::io::IsTerminal;

use anyhow::{Result, bail};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};
use tracing_subscriber::EnvFilter;

use super::control::{self, Holder};
use crate::{
    config::Settings,
    model::Clock,
    web::{Server, Sockets},
};

pub async fn run(settings: Settings, clock: Clock) -> Result<()> {
    log_to_stderr(&settings.log.level, settings.log.json);
    allow_many_connections();
    let signals = Signals::catch()?;
    let starting = control::announce_start(&settings);
    let Holder::Ourselves(appliance) = control::open_appliance(&settings, &clock).await? else {
        bail!("a server is already running in {}", settings.dir.display());
    };
    let orders = control::listen(appliance.clone())?;
    drop(starting);
    let server = Server::start(appliance, Sockets::bind(&settings)?).await;
    tracing::info!(url = %settings.url, listen = %settings.listen, "ready");
    signals.attend(server, orders).await
}

/// Caught from before the start, so that an early one does not kill the process.
pub struct Signals([tokio::signal::unix::Signal; 3]);

impl Signals {
    pub fn catch() -> Result<Self> {
        Ok(Self([
            signal(SignalKind::hangup())?,
            signal(SignalKind::terminate())?,
            signal(SignalKind::interrupt())?,
        ]))
    }

    /// Takes commands and reloads until told to stop, then drains.
    pub async fn attend(self, server: Server, orders: impl Future<Output = ()>) -> Result<()> {
        let Self([mut hangup, mut terminate, mut interrupt]) = self;
        let reloads = async {
            while hangup.recv().await.is_some() {
                // A refused reload has logged its faults.
                let _ = server.appliance.reload().await;
            }
        };
        tokio::select! {
            () = orders => {}
            () = reloads => {}
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        tracing::info!("stopping");
        server.stop().await
    }
}

/// `level` is ours alone: below `warn`, libraries log URLs and messages, and so tickets and names.
pub fn log_to_stderr(level: &str, json: bool) {
    let filter = EnvFilter::new(format!("warn,portique={level}"));
    let logger = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    let _ = if json {
        logger.json().flatten_event(true).try_init()
    } else {
        logger.with_ansi(std::io::stderr().is_terminal()).try_init()
    };
}

/// The usual soft limit of 1,024 open files is far below `[limits] connections`.
fn allow_many_connections() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}
