//! For whoever tunes: some flows alone, on one build or on two in turn, under `perf` if asked.

use std::{path::PathBuf, process::Command};

use anyhow::Result;
use rustix::process::Signal;

use super::{Bench, take};
use crate::{
    Options,
    appliance::{Appliance, Setup},
    flow::Flow,
    measure::{CONNECTIONS, Series, interleave},
    process::Process,
    report,
};

#[derive(clap::Args)]
pub struct Args {
    #[arg(default_values = ["cas", "saml", "signed-saml", "oidc"])]
    flows: Vec<Flow>,
    #[arg(long, default_value_t = CONNECTIONS as u8, value_parser = clap::value_parser!(u8).range(1..))]
    connections: u8,
    /// Another binary, measured in turn with the first
    #[arg(long, value_name = "FILE")]
    against: Option<PathBuf>,
    /// Record the server's profile there, for `perf report`
    #[arg(long, value_name = "FILE")]
    perf: Option<PathBuf>,
    #[command(flatten)]
    options: Options,
}

pub fn run(args: &Args) -> Result<()> {
    let mut bench = Bench::new(&args.options)?;
    let world = bench.world(20_000);
    let appliance = Appliance::start(&bench, world, &Setup::default())?;
    let mut other = None;
    if let Some(binary) = &args.against {
        bench.binary = std::path::absolute(binary)?;
        other = Some(Appliance::start(&bench, world, &Setup::default())?);
    }

    let people = &mut world.shuffled().into_iter().cycle();
    let mut series = Vec::new();
    for &flow in &args.flows {
        let people = take(people, bench.size(if flow == Flow::Logout { 200 } else { 3000 }));
        series.push(Series::new("This build", &appliance.target, flow, &people)?);
        if let Some(other) = &other {
            series.push(Series::new("The other", &other.target, flow, &people)?);
        }
    }
    let record = |file: &PathBuf| {
        let mut perf = Command::new("perf");
        perf.args(["record", "-g", "-p", &appliance.id()?.to_string(), "-o"]).arg(file);
        anyhow::Ok(Process::start(&mut perf, &file.with_extension("log"))?.stopped_by(Signal::INT))
    };
    let _perf = args.perf.as_ref().map(record).transpose()?;
    let figures = interleave(&mut series, args.connections.into(), bench.rounds(5), || Ok(()))?;
    println!("{}", report::figures(&figures));
    Ok(())
}
