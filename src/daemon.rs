//! Signal handling and logging for a process that runs a server: `serve` or the demo.

use std::io::IsTerminal;

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};
use tracing_subscriber::EnvFilter;

use crate::web::Server;

/// The signals that reload or stop a server: SIGHUP, SIGTERM and SIGINT.
pub struct Signals([tokio::signal::unix::Signal; 3]);

impl Signals {
    /// Starts catching the signals. Call it before the server starts, so that an early signal does
    /// not kill the process.
    pub fn catch() -> Result<Self> {
        Ok(Self([
            signal(SignalKind::hangup())?,
            signal(SignalKind::terminate())?,
            signal(SignalKind::interrupt())?,
        ]))
    }

    /// Serves administration commands and reloads on SIGHUP until SIGTERM or SIGINT. Then lets the
    /// requests in progress finish.
    pub async fn run_until_stopped(
        self,
        server: Server,
        commands: impl Future<Output = ()>,
    ) -> Result<()> {
        let Self([mut hangup, mut terminate, mut interrupt]) = self;
        let reloads = async {
            while hangup.recv().await.is_some() {
                // A reload that fails has already logged its faults.
                let _ = server.appliance.reload().await;
            }
        };
        tokio::select! {
            () = commands => {}
            () = reloads => {}
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        tracing::info!("stopping");
        server.stop().await
    }
}

/// Sends the log to standard error. `level` applies to Portique's own messages only. Libraries stay
/// at `warn`, because below that they log URLs and messages that hold tickets and names.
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
