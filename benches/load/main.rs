//! Portique's benchmark. `scripts/bench` runs it, and `docs/performance.md` gives the method.
//!
//! It shares no code with the appliance, which it knows only as a binary and through HTTP.

mod appliance;
mod flow;
mod generate;
mod http;
mod keys;
mod measure;
mod partners;
mod peers;
mod process;
mod report;
mod results;
mod sections;
mod stores;
mod target;
mod verify;
mod world;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::{Parser, Subcommand};

use self::{
    keys::Key,
    sections::{Bench, Section},
    world::World,
};

const REPOSITORY: &str = env!("CARGO_MANIFEST_DIR");

/// Measures Portique, alone and beside other servers, on loopback.
#[derive(Parser)]
#[command(bin_name = "scripts/bench", args_conflicts_with_subcommands = true)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    /// What to measure [default: all]
    sections: Vec<Section>,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Args)]
struct Options {
    /// A small run that shows that everything works, and leaves the docs alone
    #[arg(long)]
    quick: bool,
    /// The binary to measure
    #[arg(long, value_name = "FILE", default_value = env!("CARGO_BIN_EXE_portique"))]
    binary: PathBuf,
}

#[derive(Subcommand)]
enum Command {
    /// Write an invented academy: ENT export, subscriptions, assignments and policies
    Generate {
        /// A new directory, which gets `import/` and `policies/`
        dir: PathBuf,
        #[arg(long, default_value_t = 100_000, value_parser = clap::value_parser!(u32).range(1..=world::MOST_PEOPLE))]
        people: u32,
        #[arg(long, default_value_t = world::SEED)]
        seed: u64,
        /// Where the policies place the ENT and the publishers' logout endpoints
        #[arg(long, value_name = "URL", default_value = "https://partners.example")]
        partners: String,
    },
    /// Measure some flows alone, to compare two builds or to profile one
    Flows(sections::flows::Args),
    /// Write the docs' tables and charts again, from the last results
    Report,
}

fn main() -> Result<()> {
    // `cargo bench` adds this flag, and `cargo test --all-targets` does not.
    let (flag, arguments): (Vec<_>, Vec<_>) = std::env::args_os().partition(|it| it == "--bench");
    if flag.is_empty() {
        return Ok(());
    }
    let Cli { command, sections, options } = Cli::parse_from(arguments);
    let results = Path::new(REPOSITORY).join("target/bench");
    match command {
        Some(Command::Generate { dir, people, seed, partners }) => {
            ensure!(!dir.exists(), "{} exists", dir.display());
            generate::academy(&dir, World { people, seed }, &partners, &Key::new("publishers")?)
        }
        Some(Command::Flows(args)) => sections::flows::run(&args),
        Some(Command::Report) => report::publish(&results),
        None => {
            let results = if options.quick { results.join("quick") } else { results };
            let measured = Bench::new(&options)?.run(&sections, &results);
            // What was measured before a failure is still worth showing.
            if options.quick { report::print(&results) } else { report::publish(&results) }?;
            measured
        }
    }
}

#[expect(clippy::disallowed_methods, reason = "real servers check these times")]
fn now() -> chrono::DateTime<chrono::Utc> {
    chrono::Utc::now()
}

fn timestamp() -> String {
    now().to_rfc3339_opts(chrono::SecondsFormat::Secs, true)
}
