//! What all the measurements of one run share: the binary, the partners and the generated files.

use std::{fs, path::PathBuf, sync::Arc};

use anyhow::{Context, Result};
use tempfile::TempDir;

use crate::{
    generate,
    partners::Partners,
    world::{SEED, World},
};

/// The options that all measurements accept.
#[derive(clap::Args)]
pub struct Options {
    /// A small run that shows that everything works, and leaves the docs alone
    #[arg(long)]
    pub quick: bool,
    /// The binary to measure
    #[arg(long, value_name = "FILE", default_value = env!("CARGO_BIN_EXE_portique"))]
    binary: PathBuf,
}

/// The context of one run of the benchmark.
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

    /// Returns a number of people or of sessions, reduced in a quick run.
    pub fn size(&self, full: usize) -> usize {
        if self.quick { full / 25 } else { full }
    }

    /// Returns a number of rounds, which is one in a quick run.
    pub fn rounds(&self, full: usize) -> usize {
        if self.quick { 1 } else { full }
    }

    /// Returns an invented academy with this many people.
    pub fn world(&self, people: usize) -> World {
        World { people: self.size(people) as u32, seed: SEED }
    }

    /// Returns the folder with the academy's `import/` and `policies/`, and generates it on first
    /// use.
    pub fn files(&self, world: World) -> Result<PathBuf> {
        let dir = self.generated.path().join(world.people.to_string());
        if !dir.exists() {
            eprintln!("  generating {} people", world.people);
            generate::academy(&dir, world, &self.partners.url, &self.partners.key)?;
            // Flush these files now, or writing them later would slow the syncs that are measured.
            rustix::fs::syncfs(fs::File::open(&dir)?)?;
        }
        Ok(dir)
    }
}

/// Takes the next `count` items.
pub fn take<T>(from: &mut impl Iterator<Item = T>, count: usize) -> Vec<T> {
    from.take(count).collect()
}
