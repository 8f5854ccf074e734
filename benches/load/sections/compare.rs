//! Compares the server CPU per sign-on of two Portique binaries, in interleaved rounds.

use std::{fs, path::PathBuf};

use anyhow::{Context, Result};

use crate::{
    appliance::{Appliance, Setup},
    bench::{Bench, Options, take},
    flow::Flow,
    measure::{CONNECTIONS, Plan, Series, interleave},
    results::{Figures, mean},
};

const FLOWS: [Flow; 3] = [Flow::Cas, Flow::Saml, Flow::Oidc];

/// The arguments of `scripts/bench compare`.
#[derive(clap::Args)]
pub struct Args {
    /// The binary to compare with
    other_binary: PathBuf,
    /// The rounds for each flow and binary; more take longer and give a steadier ratio
    #[arg(long, default_value_t = 12, value_parser = clap::value_parser!(u8).range(2..=100))]
    rounds: u8,
    #[command(flatten)]
    options: Options,
}

/// Measures both binaries on the same people, and prints the ratio for each flow.
pub fn run(args: &Args) -> Result<()> {
    let mut bench = Bench::new(&args.options)?;
    let binary = bench.binary.clone();
    let other_binary = fs::canonicalize(&args.other_binary)
        .with_context(|| args.other_binary.display().to_string())?;
    let world = bench.world(10_000);
    let this = Appliance::start(&bench, world, &Setup::default())?;
    bench.binary.clone_from(&other_binary);
    let other = Appliance::start(&bench, world, &Setup::default())?;

    let people = &mut world.shuffled().into_iter();
    let mut series = Vec::new();
    for flow in FLOWS {
        let people = take(people, bench.size(3000));
        series.push(Series::new("This", &this.target, flow, &people)?);
        series.push(Series::new("Other", &other.target, flow, &people)?);
    }
    let rounds = bench.rounds(usize::from(args.rounds).div_ceil(2));
    let figures =
        in_both_orders(&mut series, Plan { connections: CONNECTIONS, rounds, slices: 4 })?;

    println!("This:  {}\nOther: {}\n", binary.display(), other_binary.display());
    println!("| Server CPU per sign-on | This (ms) | Other (ms) | This / other | Standard error |");
    println!("|---|---|---|---|---|");
    for [this, other] in figures.as_chunks().0 {
        let (name, error) = (this.flow.name(), standard_error(this, other));
        let (this, other) = (this.cpu(), other.cpu());
        println!("| {name} | {this:.3} | {other:.3} | {:.3} | {error:.3} |", this / other);
    }
    Ok(())
}

/// Runs the plan, then runs it again in reverse order, so that neither binary is always first.
fn in_both_orders(series: &mut [Series], plan: Plan) -> Result<Vec<Figures>> {
    let mut figures = interleave(series, plan, || Ok(()))?;
    series.reverse();
    let reversed = interleave(series, plan, || Ok(()))?;
    for (figures, more) in figures.iter_mut().zip(reversed.into_iter().rev()) {
        figures.rounds.extend(more.rounds);
    }
    Ok(figures)
}

/// Estimates the uncertainty of the ratio from how much it varies between rounds.
fn standard_error(this: &Figures, other: &Figures) -> f64 {
    let ratios =
        this.rounds.iter().zip(&other.rounds).map(|(this, other)| this.cpu() / other.cpu());
    let (average, count) = (mean(ratios.clone()), ratios.len() as f64);
    (mean(ratios.map(|ratio| (ratio - average).powi(2))) / (count - 1.0)).sqrt()
}
