//! The parts of the benchmark, each of which can be run alone.

pub mod flood;
pub mod flows;
pub mod peers;
pub mod scale;
pub mod soak;
pub mod variants;

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
    time::Instant,
};

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use tempfile::TempDir;

use crate::{
    Options, generate,
    partners::Partners,
    results::measure_and_save,
    world::{SEED, World},
};

#[derive(Clone, Copy, ValueEnum)]
pub enum Section {
    /// Beside LemonLDAP::NG, SimpleSAMLphp and oidc-provider
    Peers,
    /// TLS, RSA-3072, Redis and PostgreSQL; first sign-on, discovery, pixel and logout
    Variants,
    /// 100,000 and 1,000,000 people
    Scale,
    /// Twenty minutes of abandoned logins and expiring sessions
    Soak,
}

pub struct Bench {
    pub binary: PathBuf,
    pub partners: Arc<Partners>,
    quick: bool,
    generated: TempDir,
}

impl Bench {
    pub fn new(options: &Options) -> Result<Self> {
        let Options { binary, quick } = options;
        Ok(Self {
            binary: fs::canonicalize(binary).with_context(|| binary.display().to_string())?,
            partners: Partners::start()?,
            quick: *quick,
            generated: tempfile::tempdir()?,
        })
    }

    /// A section that fails does not keep the next from running.
    pub fn run(&self, sections: &[Section], results: &Path) -> Result<()> {
        let mut failed = Vec::new();
        for section in if sections.is_empty() { Section::value_variants() } else { sections } {
            let name = section.to_possible_value().context("a section has no name")?;
            let (name, start) = (name.get_name(), Instant::now());
            eprintln!("{name}:");
            let saved = match section {
                Section::Peers => measure_and_save(results, name, || peers::run(self)),
                Section::Variants => measure_and_save(results, name, || variants::run(self)),
                Section::Scale => measure_and_save(results, name, || scale::run(self)),
                Section::Soak => measure_and_save(results, name, || soak::run(self)),
            };
            match saved {
                Ok(()) => eprintln!("  done in {} s", start.elapsed().as_secs()),
                Err(error) => {
                    eprintln!("  failed: {error:#}");
                    failed.push(name.to_owned());
                }
            }
            self.partners.take_notices();
        }
        ensure!(failed.is_empty(), "no new figures for: {}", failed.join(", "));
        Ok(())
    }

    /// A number of people or of sessions, cut down in a quick run.
    pub fn size(&self, full: usize) -> usize {
        if self.quick { full / 25 } else { full }
    }

    pub fn rounds(&self, full: usize) -> usize {
        if self.quick { 1 } else { full }
    }

    pub fn world(&self, people: usize) -> World {
        World { people: self.size(people) as u32, seed: SEED }
    }

    /// The world's `import/` and `policies/`, generated on first use.
    pub fn files(&self, world: World) -> Result<PathBuf> {
        let dir = self.generated.path().join(world.people.to_string());
        if !dir.exists() {
            eprintln!("  generating {} people", world.people);
            generate::academy(&dir, world, &self.partners.url, &self.partners.key)?;
            // Or writing these files back would slow the syncs that are measured.
            rustix::fs::syncfs(fs::File::open(&dir)?)?;
        }
        Ok(dir)
    }
}

/// The next `count` of some people or browsers.
fn take<T>(from: &mut impl Iterator<Item = T>, count: usize) -> Vec<T> {
    from.take(count).collect()
}
