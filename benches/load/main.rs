//! Portique's benchmark. `scripts/bench` runs it, and `docs/performance.md` gives the method.
//!
//! It shares no code with the appliance, which it knows only as a binary and through HTTP. Its mock
//! OpenID provider is the one that the flow tests use.

mod appliance;
mod bench;
mod environment;
mod flow;
mod generate;
mod http;
mod keys;
mod measure;
#[path = "../../tests/flows/harness/mock_oidc.rs"]
mod mock_oidc;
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
    bench::{Bench, Options},
    environment::REPOSITORY,
    keys::Key,
    sections::Section,
    world::World,
};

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

#[derive(Subcommand)]
enum Command {
    /// Write an invented academy: ENT export, subscriptions, assignments and policies
    Generate {
        /// A new folder, which gets `import/` and `policies/`
        dir: PathBuf,
        #[arg(long, default_value_t = 100_000, value_parser = clap::value_parser!(u32).range(1..=world::MOST_PEOPLE))]
        people: u32,
        #[arg(long, default_value_t = world::SEED)]
        seed: u64,
        /// Where the policies place the ENT and the publishers' logout endpoints
        #[arg(long, value_name = "URL", default_value = "https://partners.example")]
        partners: String,
    },
    /// Compare the server CPU per CAS, SAML and OIDC sign-on of two Portique binaries
    Compare(sections::compare::Args),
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
        Some(Command::Compare(args)) => sections::compare::run(&args),
        Some(Command::Flows(args)) => sections::flows::run(&args),
        Some(Command::Report) => report::publish(&results),
        None => {
            let results = if options.quick { results.join("quick") } else { results };
            let measured = sections::run(&Bench::new(&options)?, &sections, &results);
            // What was measured before a failure is still worth showing.
            if options.quick { report::print(&results) } else { report::publish(&results) }?;
            measured
        }
    }
}
