//! The raw results, kept as one JSON file for each section.

use std::{fs, io::ErrorKind, path::Path, process::Command, time::Duration};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{
    flow::Flow,
    process::{self, MachineCpu},
};

const VERSION: u32 = 1;

/// A section's results, with the date, commit and machine of the run.
#[derive(Serialize, Deserialize)]
pub struct Saved<T> {
    version: u32,
    pub date: String,
    pub commit: String,
    pub machine: String,
    pub results: T,
}

/// All the rounds of one flow on one set-up.
#[derive(Serialize, Deserialize)]
pub struct Figures {
    pub setup: String,
    pub flow: Flow,
    pub connections: usize,
    pub rounds: Vec<Round>,
}

/// The measurements of one round.
#[derive(Serialize, Deserialize)]
pub struct Round {
    pub count: usize,
    pub seconds: f64,
    pub cpu_seconds: f64,
    pub latency: Latency,
}

/// Latency percentiles, in milliseconds.
#[derive(Serialize, Deserialize)]
pub struct Latency {
    pub count: usize,
    pub p50: f64,
    pub p99: f64,
    pub max: f64,
}

/// Runs a section, and keeps its results with the conditions that they were taken in.
pub fn measure_and_save<T: Serialize>(
    dir: &Path,
    section: &str,
    run: impl FnOnce() -> Result<T>,
) -> Result<()> {
    let (before, results) = (MachineCpu::read()?, run()?);
    let stolen = 100.0 * MachineCpu::read()?.share_stolen_since(&before);
    let mut git = Command::new("git");
    let commit =
        process::output(git.args(["-C", crate::environment::REPOSITORY, "describe", "--always"]));
    let saved = Saved {
        version: VERSION,
        date: crate::environment::now().date_naive().to_string(),
        commit: commit.unwrap_or_else(|_| "unknown".into()),
        machine: format!("{}, {stolen:.0}% of CPU time stolen by the host", machine()?),
        results,
    };
    fs::create_dir_all(dir)?;
    Ok(fs::write(dir.join(section).with_extension("json"), serde_json::to_vec_pretty(&saved)?)?)
}

/// Loads a section's results. Returns `None` if the section has not been run.
pub fn load<T: DeserializeOwned>(dir: &Path, section: &str) -> Result<Option<Saved<T>>> {
    let path = dir.join(section).with_extension("json");
    let json = match fs::read(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        json => json?,
    };
    let other = || format!("{} is from another version: remove it", path.display());
    let saved: Saved<T> = serde_json::from_slice(&json).with_context(other)?;
    ensure!(saved.version == VERSION, other());
    Ok(Some(saved))
}

impl Figures {
    pub fn new(setup: &str, flow: Flow, connections: usize) -> Self {
        Self { setup: setup.into(), flow, connections, rounds: Vec::new() }
    }

    /// Returns the mean CPU milliseconds per operation. A median would jump between the machine's
    /// fast and slow periods.
    pub fn cpu(&self) -> f64 {
        mean(self.rounds.iter().map(Round::cpu))
    }

    pub fn median(&self, figure: impl Fn(&Round) -> f64) -> f64 {
        median(self.rounds.iter().map(figure))
    }
}

impl Round {
    /// Milliseconds for each operation.
    pub fn cpu(&self) -> f64 {
        self.cpu_seconds * 1e3 / self.count as f64
    }

    pub fn per_second(&self) -> f64 {
        self.count as f64 / self.seconds
    }
}

impl Latency {
    pub fn of(mut latencies: Vec<Duration>) -> Self {
        latencies.sort_unstable();
        let count = latencies.len();
        let percentile = |rank: usize| {
            let latency = latencies.get((count * rank).div_ceil(100).saturating_sub(1));
            latency.map_or(0.0, |latency| latency.as_secs_f64() * 1e3)
        };
        Self { count, p50: percentile(50), p99: percentile(99), max: percentile(100) }
    }
}

pub fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len();
    values.sum::<f64>() / count as f64
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}

fn machine() -> Result<String> {
    let cpu = fs::read_to_string("/proc/cpuinfo")?;
    let model = cpu.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    Ok(format!(
        "{} {} cores ({}), {:.0} GB of memory",
        std::thread::available_parallelism()?,
        if cpu.contains(" hypervisor") { "virtual" } else { "logical" },
        model.map_or(std::env::consts::ARCH, |(_, model)| model),
        process::megabytes("/proc/meminfo", "MemTotal:").unwrap_or_default() / 1e3,
    ))
}
