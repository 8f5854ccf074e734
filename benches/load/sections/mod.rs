//! The parts of the benchmark, each of which can be run alone.

pub mod compare;
pub mod flood;
pub mod flows;
pub mod licences;
pub mod peers;
pub mod scale;
pub mod soak;
pub mod variants;

use std::{path::Path, time::Instant};

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;

use crate::{bench::Bench, results::measure_and_save};

/// A part of the benchmark whose results go into the documentation.
#[derive(Clone, Copy, ValueEnum)]
pub enum Section {
    /// Beside LemonLDAP::NG, SimpleSAMLphp and oidc-provider
    Peers,
    /// TLS, RSA-3072, Redis and PostgreSQL; first sign-on, discovery, pixel and logout
    Variants,
    /// 100,000 and 1,000,000 people
    Scale,
    /// Single writes through the subscription service, at 1,000,000 people
    Licences,
    /// Twenty minutes of abandoned logins and expiring sessions
    Soak,
}

/// Runs these sections, or all of them, and saves their results. A failure does not stop the next
/// section.
pub fn run(bench: &Bench, sections: &[Section], results: &Path) -> Result<()> {
    let mut failed = Vec::new();
    for section in if sections.is_empty() { Section::value_variants() } else { sections } {
        let name = section.to_possible_value().context("a section has no name")?;
        let (name, start) = (name.get_name(), Instant::now());
        eprintln!("{name}:");
        let saved = match section {
            Section::Peers => measure_and_save(results, name, || peers::run(bench)),
            Section::Variants => measure_and_save(results, name, || variants::run(bench)),
            Section::Scale => measure_and_save(results, name, || scale::run(bench)),
            Section::Licences => measure_and_save(results, name, || licences::run(bench)),
            Section::Soak => measure_and_save(results, name, || soak::run(bench)),
        };
        match saved {
            Ok(()) => eprintln!("  done in {} s", start.elapsed().as_secs()),
            Err(error) => {
                eprintln!("  failed: {error:#}");
                failed.push(name.to_owned());
            }
        }
        bench.partners.take_notices();
    }
    ensure!(failed.is_empty(), "no new figures for: {}", failed.join(", "));
    Ok(())
}
