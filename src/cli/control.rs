//! Sends an [`AdminCommand`] to the running server, or runs it in this process if there is none.
//!
//! The embedded store admits one process, so the server listens on a Unix socket in `data/`.
//! A command is one line of JSON, and so is each message that comes back.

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
    admin_command::AdminCommand, command_output::CommandOutput, progress::ProgressMeter,
    show::show_either,
};
use crate::{
    config::{SETTINGS_FILE, Settings},
    daemon,
    import::Progress,
    model::Clock,
    store::StoreError,
    trace::TraceError,
    web::Appliance,
};

const SOCKET: &str = "control.sock";
/// The longest path that a socket address can hold on every Unix.
const MAX_SOCKET_PATH: usize = 100;
/// How long to wait for another command to finish, or for a server to finish starting.
const LOCK_TIMEOUT: Duration = Duration::from_secs(30);
const RETRY_DELAY: Duration = Duration::from_millis(100);
const OTHER_VERSION: &str = "the server is of another version: restart it";

#[derive(Serialize, Deserialize)]
enum Message {
    Progress(Progress),
    Done(Result<CommandOutput, String>),
}

/// Runs an administration command and prints its result.
pub async fn run(
    command: AdminCommand,
    settings: Settings,
    json: bool,
    clock: Clock,
) -> Result<ExitCode> {
    daemon::log_to_stderr("warn", false);
    let meter = ProgressMeter::new();
    let answer = dispatch(command, settings, clock, meter.clone()).await;
    meter.clear();
    let answer = answer?;
    show_either(&answer.text, &answer.json, json)?;
    Ok(if answer.succeeded { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Asks the server, if one is running, to reload after a change of policies or certificates.
pub async fn reload_if_running(settings: &Settings) -> Result<()> {
    // Wait for a server that is starting: it may have read the files before the change.
    let _ = File::open(settings.dir.join(SETTINGS_FILE)).and_then(|file| file.lock());
    if let Some(server) = connect(&settings.data_dir()).await? {
        let reloaded = send_to_server(server, &AdminCommand::Reload, &ProgressMeter::new()).await;
        reloaded.context("the change is written, but the server did not take it")?;
    }
    Ok(())
}

/// Takes the lock that tells commands that a server is starting. Hold it from before the policies
/// are read until [`listen`] returns. The server still starts if the lock cannot be taken.
pub fn lock_during_start(settings: &Settings) -> Option<File> {
    File::open(settings.dir.join(SETTINGS_FILE)).ok().filter(|file| file.try_lock_shared().is_ok())
}

/// Opens the control socket, and returns the future that serves it. Commands wait until that future
/// is polled. This process holds the stores, so an existing socket was left by a crash and is
/// replaced.
pub fn listen(appliance: Arc<Appliance>) -> Result<impl Future<Output = ()>> {
    let data = appliance.broker.snapshot().settings.data_dir();
    let _ = fs::remove_file(data.join(SOCKET));
    let (address, _folder) = socket_address(&data)?;
    let socket = UnixListener::bind(&address).context("cannot open the control socket")?;
    fs::set_permissions(&address, fs::Permissions::from_mode(0o600))?;
    Ok(async move {
        loop {
            match socket.accept().await {
                Ok((client, _)) => drop(tokio::spawn(serve_client(client, appliance.clone()))),
                Err(_) => tokio::time::sleep(RETRY_DELAY).await,
            }
        }
    })
}

/// Opens the stores, or connects to the server that holds them. If another command holds them,
/// waits for it to finish.
pub async fn open_appliance(settings: &Settings, clock: &Clock) -> Result<StoreOwner> {
    let deadline = tokio::time::Instant::now() + LOCK_TIMEOUT;
    loop {
        if let Some(server) = connect(&settings.data_dir()).await? {
            return Ok(StoreOwner::Server(server));
        }
        check_owner(&settings.data_dir())?;
        match Appliance::open(settings.clone(), clock.clone()).await {
            Err(error) if is_locked(&error) && tokio::time::Instant::now() < deadline => {
                tokio::time::sleep(RETRY_DELAY).await;
            }
            opened => return opened.map(StoreOwner::ThisProcess),
        }
    }
}

/// The process that has the stores open.
pub enum StoreOwner {
    Server(UnixStream),
    ThisProcess(Arc<Appliance>),
}

/// Runs a command in the process that holds the stores, and returns its result.
pub async fn dispatch(
    command: AdminCommand,
    settings: Settings,
    clock: Clock,
    meter: ProgressMeter,
) -> Result<CommandOutput> {
    let appliance = match open_appliance(&settings, &clock).await? {
        StoreOwner::Server(server) => return send_to_server(server, &command, &meter).await,
        StoreOwner::ThisProcess(appliance) => appliance,
    };
    let answer =
        command.execute_without_server(&appliance, move |progress| meter.show(&progress)).await;
    appliance.broker.close().await?;
    answer
}

async fn send_to_server(
    mut server: UnixStream,
    command: &AdminCommand,
    meter: &ProgressMeter,
) -> Result<CommandOutput> {
    server.write_all(&line(command)?).await?;
    let mut lines = BufReader::new(server).lines();
    while let Some(line) = lines.next_line().await? {
        match serde_json::from_str(&line).context(OTHER_VERSION)? {
            Message::Progress(progress) => meter.show(&progress),
            Message::Done(answer) => return answer.map_err(|error| anyhow!(error)),
        }
    }
    bail!("the server stopped before it had finished")
}

/// Reads one command from a client and runs it. The command runs to its end even if the client
/// disconnects.
async fn serve_client(client: UnixStream, appliance: Arc<Appliance>) -> Result<()> {
    let (reader, mut writer) = client.into_split();
    let Some(command) = BufReader::new(reader).lines().next_line().await? else { return Ok(()) };
    let (sender, mut messages) = mpsc::unbounded_channel();
    tokio::spawn(async move {
        let progress = sender.clone();
        let progress = move |step| drop(progress.send(Message::Progress(step)));
        let answer = match serde_json::from_str::<AdminCommand>(&command) {
            Ok(command) => command.execute(&appliance, progress).await,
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

/// Returns the socket's address and its open folder. A path that is too long for a socket goes
/// through the folder's file descriptor, so the folder must stay open while the address is used.
fn socket_address(data: &Path) -> io::Result<(PathBuf, File)> {
    let (path, folder) = (data.join(SOCKET), File::open(data)?);
    let short = format!("/proc/self/fd/{}/{SOCKET}", folder.as_raw_fd());
    Ok((if path.as_os_str().len() <= MAX_SOCKET_PATH { path } else { short.into() }, folder))
}

/// Refuses to run as root in another user's `data/`. The service could not open the files that root
/// would create there.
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
    use crate::install;

    #[tokio::test(flavor = "multi_thread")]
    async fn a_reload_claims_nothing_when_no_server_runs() {
        let (dir, clock) = (tempfile::tempdir().unwrap(), Clock::at("2026-09-01T08:00:00Z"));
        let url = "https://sso.example.org".parse().unwrap();
        install::create_folder(dir.path(), &url, 2048, clock.now()).unwrap();
        let settings = Settings::load(dir.path(), []).unwrap();
        let answer =
            dispatch(AdminCommand::Reload, settings, clock, ProgressMeter::new()).await.unwrap();
        assert!(answer.succeeded && answer.text.starts_with("No server"), "{}", answer.text);
        assert_eq!(answer.json["reloaded"], false);
    }
}
