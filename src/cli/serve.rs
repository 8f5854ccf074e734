//! `portique serve`: runs the appliance.

use anyhow::{Result, bail};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::control::{self, StoreOwner};
use crate::{
    config::Settings,
    daemon::{Signals, log_to_stderr},
    model::Clock,
    web::{Server, Sockets},
};

/// Opens the stores, starts the listeners, and serves until a signal stops the process.
pub async fn run(settings: Settings, clock: Clock) -> Result<()> {
    log_to_stderr(&settings.log.level, settings.log.json);
    allow_many_connections();
    let signals = Signals::catch()?;
    let starting = control::lock_during_start(&settings);
    let StoreOwner::ThisProcess(appliance) = control::open_appliance(&settings, &clock).await?
    else {
        bail!("a server is already running in {}", settings.dir.display());
    };
    let commands = control::listen(appliance.clone())?;
    drop(starting);
    let server = Server::start(appliance, Sockets::bind(&settings)?).await;
    tracing::info!(url = %settings.url, listen = %settings.listen, "ready");
    signals.run_until_stopped(server, commands).await
}

/// Raises the limit on open files. The usual 1,024 is far below `[limits] connections`.
fn allow_many_connections() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}
