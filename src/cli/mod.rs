//! The command line: it parses the arguments and runs the command that they name.

mod admin_command;
mod application;
mod assignments;
mod backup;
mod certs;
mod check;
mod command_output;
mod control;
mod init;
mod member_help;
mod partner;
mod policy_file;
mod progress;
mod serve;
mod show;
mod spool;
mod stdio;
mod subscriptions;
mod trace;

use std::{
    path::{Path, PathBuf},
    process::ExitCode,
};

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};

use self::admin_command::AdminCommand;
use crate::{
    config::{self, Settings},
    demo,
    model::Clock,
};

/// A single-sign-on appliance: the GAR access process inside an Interops-S trust sphere.
#[derive(Parser)]
#[command(
    version,
    after_help = "Independent software, and not the French Ministry of Education's service."
)]
struct Cli {
    /// The appliance's folder [default: .]
    #[arg(long, global = true, value_name = "DIR")]
    dir: Option<PathBuf>,
    /// Report as JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Try a whole sphere on loopback, with simulated partners; --dir keeps it between runs
    Demo(demo::Args),
    /// Write an appliance's folder, with commented settings and fresh keys
    Init(init::Args),
    /// Run the appliance; SIGHUP reloads policies and certificates, SIGTERM drains
    Serve,
    /// Report every fault in settings, policies and certificates
    Check(check::Args),
    #[command(flatten)]
    Admin(AdminCommand),
    /// Join, update, remove, list and test partners
    #[command(subcommand)]
    Partner(partner::Command),
    /// Our own applications, behind a reverse proxy
    #[command(subcommand)]
    Application(application::Command),
    /// The appliance's keys, and the sphere's certificate authority
    #[command(subcommand)]
    Certs(certs::Command),
    /// Search, export and verify the audit trail
    #[command(subcommand)]
    Trace(trace::Command),
    /// Save all that is needed to carry on elsewhere, whether or not the server runs
    Backup(backup::BackupArgs),
    /// Rebuild an appliance from a backup, in a folder that holds none
    Restore(backup::RestoreArgs),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
}

/// Runs the command that the process's arguments name.
///
/// The status is 0 when done, 1 when refused or failed, and 2 for wrong usage.
pub fn run() -> ExitCode {
    let args = Vec::from_iter(std::env::args_os());
    let cli = Cli::try_parse_from(&args).unwrap_or_else(|error| {
        member_help::reworded(Cli::command(), &args).unwrap_or(error).exit()
    });
    let runtime = tokio::runtime::Runtime::new().map_err(anyhow::Error::from);
    runtime.and_then(|runtime| runtime.block_on(cli.run(Clock::System))).unwrap_or_else(|error| {
        stdio::to_stderr(format_args!("error: {error:#}"));
        ExitCode::FAILURE
    })
}

impl Cli {
    async fn run(self, clock: Clock) -> Result<ExitCode> {
        let (dir, json) = (self.dir.as_deref().unwrap_or(Path::new(".")), self.json);
        match self.command {
            Command::Demo(args) => {
                demo::run(args, self.dir.as_deref(), clock, control::listen).await?
            }
            Command::Init(args) => init::run(args, json, clock.now())?,
            Command::Serve => serve::run(settings(dir)?, clock).await?,
            Command::Check(args) => return check::run(args, dir, json, clock.now()),
            Command::Admin(command) => {
                return control::run(command, settings(dir)?, json, clock).await;
            }
            Command::Partner(command) => {
                let done = partner::run(command, dir, json, &clock).await?;
                if done.policies_changed {
                    control::reload_if_running(&settings(dir)?).await?;
                }
                return Ok(done.status);
            }
            Command::Application(command) => {
                let settings = settings(dir)?;
                if application::run(command, &settings, json)? {
                    control::reload_if_running(&settings).await?;
                }
            }
            Command::Certs(command) => {
                let settings = settings(dir)?;
                if certs::run(command, &settings, json, &clock)? {
                    control::reload_if_running(&settings).await?;
                }
            }
            Command::Trace(command) => trace::run(command, &settings(dir)?, json, &clock)?,
            Command::Backup(args) => backup::backup(args, settings(dir)?, json, clock).await?,
            Command::Restore(args) => backup::restore(args, dir, json).await?,
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "portique", &mut script);
                stdio::to_stdout(|out| Ok(out.write_all(&script)?))?;
            }
        }
        Ok(ExitCode::SUCCESS)
    }
}

fn settings(dir: &Path) -> Result<Settings> {
    Ok(Settings::load(dir, config::environment())?)
}
