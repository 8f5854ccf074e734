//! Carries an [`Order`] to the running server, or carries it out here when there is none.
//!
//! The embedded store admits one process, so the server listens on a Unix socket in `data/`.
//! An order is one line of JSON, and so is each message that comes back.

use std::{
    fs::{self, File},
    io,
    os::{fd::AsRawFd, unix::fs::MetadataExt, unix::fs::PermissionsExt},
    path::{Path, PathBuf},
    process::ExitCode,
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::{Deserialize, Serialize};
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    net::{UnixListener, UnixStream},
    sync::mpsc,
};

use super::{
    order::{Answer, Order},
    progress::Meter,
    serve,
    show::show_either,
};
use crate::{
    config::{SETTINGS_FILE, Settings},
    import::Progress,
    model::Clock,
    store::StoreError,
    trace::TraceError,
    web::Appliance,
};

const SOCKET: &str = "control.sock";
/// What a socket's address holds, on every Unix.
const MAX_SOCKET_PATH: usize = 100;
/// For another command to finish, or for a server to finish starting.
const LOCK_PATIENCE: Duration = Duration::from_secs(30);
const PAUSE: Duration = Duration::from_millis(100);
const OTHER_VERSION: &str = "the server is of another version: restart it";

#[derive(Serialize, Deserialize)]
enum Message {
    Progress(Progress),
    Done(Result<Answer, String>),
}

pub async fn run(order: Order, settings: Settings, json: bool, clock: Clock) -> Result<ExitCode> {
    serve::log_to_stderr("warn", false);
    let meter = Meter::new();
    let answer = deliver(order, settings, clock, meter.clone()).await;
    meter.clear();
    let answer = answer?;
    show_either(&answer.text, &answer.json, json)?;
    Ok(if answer.succeeded { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// After a command has changed policies or certificates.
pub async fn reload_if_running(settings: &Settings) -> Result<()> {
    // Waits for a server that is starting, which may have read the files before the change.
    let _ = File::open(settings.dir.join(SETTINGS_FILE)).and_then(|file| file.lock());
    if let Some(server) = connect(&settings.data_dir()).await? {
        let reloaded = ask(server, &Order::Reload, &Meter::new()).await;
        reloaded.context("the change is written, but the server did not take it")?;
    }
    Ok(())
}

/// To hold from before the policies are read until [`listen`]. Where locks fail, the server still starts.
pub fn announce_start(settings: &Settings) -> Option<File> {
    File::open(settings.dir.join(SETTINGS_FILE)).ok().filter(|file| file.try_lock_shared().is_ok())
}

/// Orders queue from now on, and are obeyed once the future is polled.
///
/// The appliance is open, so a socket that is already there was left by a crash.
pub fn listen(appliance: Arc<Appliance>) -> Result<impl Future<Output = ()>> {
    let data = appliance.broker.snapshot().settings.data_dir();
    let _ = fs::remove_file(data.join(SOCKET));
    let (address, _folder) = socket_address(&data)?;
    let socket = UnixListener::bind(&address).context("cannot open the control socket")?;
    fs::set_permissions(&address, fs::Permissions::from_mode(0o600))?;
    Ok(async move {
        loop {
            match socket.accept().await {
                Ok((client, _)) => drop(tokio::spawn(obey(client, appliance.clone()))),
                Err(_) => tokio::time::sleep(PAUSE).await,
            }
        }
    })
}

/// Waits out a command that holds the stores. Gives up at once if a server holds them.
pub async fn open_appliance(settings: &Settings, clock: &Clock) -> Result<Holder> {
    let deadline = tokio::time::Instant::now() + LOCK_PATIENCE;
    loop {
        if let Some(server) = connect(&settings.data_dir()).await? {
            return Ok(Holder::Server(server));
        }
        check_owner(&settings.data_dir())?;
        match Appliance::open(settings.clone(), clock.clone()).await {
            Err(error) if is_locked(&error) && tokio::time::Instant::now() < deadline => {
                tokio::time::sleep(PAUSE).await;
            }
            opened => return opened.map(Holder::Ourselves),
        }
    }
}

/// Who has the stores open.
pub enum Holder {
    Server(UnixStream),
    Ourselves(Arc<Appliance>),
}

pub async fn deliver(
    order: Order,
    settings: Settings,
    clock: Clock,
    meter: Meter,
) -> Result<Answer> {
    let appliance = match open_appliance(&settings, &clock).await? {
        Holder::Server(server) => return ask(server, &order, &meter).await,
        Holder::Ourselves(appliance) => appliance,
    };
    let answer = order.carry_out_alone(&appliance, move |progress| meter.show(&progress)).await;
    appliance.broker.close().await?;
    answer
}

async fn ask(mut server: UnixStream, order: &Order, meter: &Meter) -> Result<Answer> {
    server.write_all(&line(order)?).await?;
    let mut lines = BufReader::new(server).lines();
    while let Some(line) = lines.next_line().await? {
        match serde_json::from_str(&line).context(OTHER_VERSION)? {
            Message::Progress(progress) => meter.show(&progress),
            Message::Done(answer) => return answer.map_err(|error| anyhow!(error)),
        }
    }
    bail!("the server stopped before it had finished")
}

/// An order runs to its end even if the command that gave it goes away.
async fn obey(client: UnixStream, appliance: Arc<Appliance>) -> Result<()> {
    let (reader, mut writer) = client.into_split();
    let Some(order) = BufReader::new(reader).lines().next_line().await? else { return Ok(()) };
    let (sender, mut messages) = mpsc::unbounded_channel();
    tokio::spawn(async move {
        let progress = sender.clone();
        let progress = move |step| drop(progress.send(Message::Progress(step)));
        let answer = match serde_json::from_str::<Order>(&order) {
            Ok(order) => order.carry_out(&appliance, progress).await,
            Err(_) => Err(anyhow!(OTHER_VERSION)),
        };
        drop(sender.send(Message::Done(answer.map_err(|error| format!("{error:#}")))));
    });
    while let Some(message) = messages.recv().await {
        writer.write_all(&line(&message)?).await?;
    }
    Ok(())
}

async fn connect(data: &Path) -> Result<Option<UnixStream>> {
    let connected = match socket_address(data) {
        Ok((address, _folder)) => UnixStream::connect(address).await,
        Err(error) => Err(error),
    };
    match connected {
        Ok(server) => Ok(Some(server)),
        Err(error)
            if matches!(
                error.kind(),
                io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused
            ) =>
        {
            Ok(None)
        }
        Err(error) => Err(error)
            .with_context(|| format!("cannot reach the server through {}", data.display())),
    }
}

/// A path too long for a socket is reached through its folder, which must stay open meanwhile.
fn socket_address(data: &Path) -> io::Result<(PathBuf, File)> {
    let (path, folder) = (data.join(SOCKET), File::open(data)?);
    let short = format!("/proc/self/fd/{}/{SOCKET}", folder.as_raw_fd());
    Ok((if path.as_os_str().len() <= MAX_SOCKET_PATH { path } else { short.into() }, folder))
}

/// Files that root made in `data/` would lock the service's own user out.
fn check_owner(data: &Path) -> Result<()> {
    let owner = fs::metadata(data).map_or(0, |data| data.uid());
    ensure!(
        owner == 0 || !rustix::process::geteuid().is_root(),
        "{} belongs to user {owner}: run this as that user, or start the server first",
        data.display(),
    );
    Ok(())
}

fn is_locked(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(StoreError::Locked))
        || matches!(error.downcast_ref(), Some(TraceError::InUse(_)))
}

fn line(message: &impl Serialize) -> Result<Vec<u8>> {
    Ok([serde_json::to_vec(message)?, vec![b'\n']].concat())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::init;

    #[tokio::test(flavor = "multi_thread")]
    async fn a_reload_claims_nothing_when_no_server_runs() {
        let (dir, clock) = (tempfile::tempdir().unwrap(), Clock::at("2026-09-01T08:00:00Z"));
        let url = "https://sso.example.org".parse().unwrap();
        init::create(dir.path(), &url, 2048, clock.now()).unwrap();
        let settings = Settings::load(dir.path(), []).unwrap();
        let answer = deliver(Order::Reload, settings, clock, Meter::new()).await.unwrap();
        assert!(answer.succeeded && answer.text.starts_with("No server"), "{}", answer.text);
        assert_eq!(answer.json["reloaded"], false);
    }
}
