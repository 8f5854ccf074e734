//! Measures chosen flows on one or several binaries, under `perf` if asked, for performance work.

use std::{path::PathBuf, process::Command};

use anyhow::Result;
use rustix::process::Signal;

use super::flood;
use crate::{
    appliance::{Appliance, Setup},
    bench::{Bench, Options, take},
    flow::Flow,
    measure::{CONNECTIONS, Plan, Series, interleave},
    process::Process,
    report,
};

#[derive(clap::Args)]
pub struct Args {
    #[arg(default_values = ["cas", "saml", "signed-saml", "oidc"])]
    flows: Vec<Flow>,
    #[arg(long, default_value_t = CONNECTIONS as u8, value_parser = clap::value_parser!(u8).range(1..))]
    connections: u8,
    /// Another binary, measured in turn with the first; may be repeated
    #[arg(long, value_name = "FILE")]
    against: Vec<PathBuf>,
    /// Then measure the pixel during a flood of SAML
    #[arg(long)]
    flood: bool,
    /// Record the machine's profile there, for `perf report`
    #[arg(long, value_name = "FILE")]
    perf: Option<PathBuf>,
    #[command(flatten)]
    options: Options,
}

pub fn run(args: &Args) -> Result<()> {
    let mut bench = Bench::new(&args.options)?;
    let world = bench.world(20_000);
    let appliance = Appliance::start(&bench, world, &Setup::default())?;
    let mut others = Vec::new();
    for binary in &args.against {
        bench.binary = std::path::absolute(binary)?;
        others
            .push((binary.to_string_lossy(), Appliance::start(&bench, world, &Setup::default())?));
    }
    let mut builds = vec![("This build", &appliance.target)];
    builds.extend(others.iter().map(|(name, other)| (&**name, &other.target)));

    let people = &mut world.shuffled().into_iter().cycle();
    let mut series = Vec::new();
    for &flow in &args.flows {
        let people = take(people, bench.size(if flow == Flow::Logout { 200 } else { 3000 }));
        for (name, target) in &builds {
            series.push(Series::new(name, target, flow, &people)?);
        }
    }
    let record = |file: &PathBuf| {
        let mut perf = Command::new("perf");
        // Following one process costs so much at each switch of thread that it halves the pace.
        perf.args(["record", "--all-cpus", "--freq", "2000", "--output"]).arg(file);
        anyhow::Ok(Process::start(&mut perf, &file.with_extension("log"))?.stopped_by(Signal::INT))
    };
    let _perf = args.perf.as_ref().map(record).transpose()?;
    let plan = Plan { connections: args.connections.into(), rounds: bench.rounds(20), slices: 4 };
    let figures = interleave(&mut series, plan, || Ok(()))?;
    println!("{}", report::figures(&figures));
    for (name, target) in builds.iter().filter(|_| args.flood) {
        println!("\n{name}. {}", report::flood(&flood::run(&bench, target, people)?));
    }
    Ok(())
}
