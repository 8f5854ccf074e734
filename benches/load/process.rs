//! Runs servers as child processes, and reads their CPU and memory use from `/proc`.

use std::{
    collections::HashMap,
    fs::{self, File},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};
use rustix::process::{Pid, Signal, kill_process};

const POLL: Duration = Duration::from_millis(10);
const LONGEST_START: Duration = Duration::from_secs(120);
const LONGEST_STOP: Duration = Duration::from_secs(60);
/// The unit of the times in `/proc/PID/stat`.
const TICK: Duration = Duration::from_millis(10);

/// A child process, which is stopped when this value is dropped.
pub struct Process {
    child: Child,
    log: PathBuf,
    stop: Signal,
}

/// The user and system time, so far, of some processes and all their descendants.
pub struct Cpu {
    /// Nanoseconds for each thread. They are exact, but a thread that has ended is missing.
    threads: HashMap<PathBuf, u64>,
    /// Ticks for each process. They include all threads, but are less precise.
    ticks: HashMap<u32, u32>,
}

/// The ticks during which the machine's cores have had work to do, since boot.
pub struct MachineCpu {
    served: u64,
    /// The ticks that a virtual machine's host gave to other guests.
    stolen: u64,
}

impl Process {
    pub fn start(command: &mut Command, log: &Path) -> Result<Self> {
        let file = File::create(log)?;
        let child = command.stdin(Stdio::null()).stdout(file.try_clone()?).stderr(file).spawn();
        let child = child.with_context(|| format!("cannot run {:?}", command.get_program()))?;
        Ok(Self { child, log: log.into(), stop: Signal::TERM })
    }

    pub fn stopped_by(mut self, signal: Signal) -> Self {
        self.stop = signal;
        self
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn wait_until(&mut self, ready: impl Fn() -> bool) -> Result<()> {
        let start = Instant::now();
        while !ready() {
            ensure!(self.child.try_wait()?.is_none(), "a server has stopped:\n{}", self.log());
            ensure!(start.elapsed() < LONGEST_START, "a server is not ready:\n{}", self.log());
            thread::sleep(POLL);
        }
        Ok(())
    }

    /// Fails if it has ended in failure.
    pub fn has_finished(&mut self) -> Result<bool> {
        match self.child.try_wait()? {
            Some(status) if !status.success() => bail!("{status}:\n{}", self.log()),
            status => Ok(status.is_some()),
        }
    }

    /// The last lines that it wrote.
    pub fn log(&self) -> String {
        let log = fs::read_to_string(&self.log).unwrap_or_default();
        let lines: Vec<_> = log.lines().collect();
        lines.rchunks(15).next().unwrap_or_default().join("\n")
    }

    pub fn stop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            let _ = kill_process(Pid::from_child(&self.child), self.stop);
        }
        let start = Instant::now();
        while let Ok(None) = self.child.try_wait() {
            if start.elapsed() > LONGEST_STOP {
                let _ = self.child.kill();
            }
            thread::sleep(POLL);
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Cpu {
    pub fn read(roots: &[u32]) -> Result<Self> {
        let (mut threads, mut ticks) = (HashMap::new(), HashMap::new());
        for id in with_descendants(roots)? {
            let times = [14, 15].into_iter().filter_map(|column| stat(id, column));
            ticks.insert(id, times.sum());
            for thread in fs::read_dir(format!("/proc/{id}/task")).into_iter().flatten().flatten() {
                threads.extend(nanoseconds(&thread.path()).map(|time| (thread.path(), time)));
            }
        }
        ensure!(!threads.is_empty(), "/proc gives no CPU time for {roots:?}");
        Ok(Self { threads, ticks })
    }

    /// Returns the CPU time used since `earlier`. It takes the larger of the two counts, so that
    /// work in short-lived threads is not missed.
    pub fn since(&self, earlier: &Self) -> Duration {
        let exact = self.threads.iter().map(|(thread, time)| {
            time.saturating_sub(earlier.threads.get(thread).copied().unwrap_or(0))
        });
        let coarse = self.ticks.iter().map(|(id, ticks)| {
            // User and system time are each rounded down.
            ticks.saturating_sub(earlier.ticks.get(id).copied().unwrap_or(0) + 2)
        });
        Duration::from_nanos(exact.sum()).max(TICK * coarse.sum::<u32>())
    }
}

impl MachineCpu {
    pub fn read() -> Result<Self> {
        let stat = fs::read_to_string("/proc/stat")?;
        let ticks = stat.split_whitespace().skip(1).map_while(|ticks| ticks.parse::<u64>().ok());
        let [user, nice, system, _idle, _waiting, irq, soft_irq, stolen, ..] =
            *Vec::from_iter(ticks)
        else {
            bail!("/proc/stat gives no CPU time");
        };
        Ok(Self { served: user + nice + system + irq + soft_irq, stolen })
    }

    pub fn share_stolen_since(&self, earlier: &Self) -> f64 {
        let stolen = self.stolen.saturating_sub(earlier.stolen) as f64;
        stolen / (stolen + self.served.saturating_sub(earlier.served) as f64)
    }
}

pub fn own_thread_cpu() -> Result<Duration> {
    // The kernel brings the figure up to date when it schedules.
    thread::sleep(Duration::from_millis(1));
    let time = nanoseconds(Path::new("/proc/thread-self"));
    Ok(Duration::from_nanos(time.context("/proc gives no CPU time")?))
}

/// Resident memory, in megabytes.
pub fn resident(id: u32) -> Option<f64> {
    megabytes(&format!("/proc/{id}/status"), "VmRSS:")
}

/// Returns the highest resident memory since the start or since [`forget_peak`], in megabytes.
pub fn peak_resident(id: u32) -> Option<f64> {
    megabytes(&format!("/proc/{id}/status"), "VmHWM:")
}

pub fn forget_peak(id: u32) -> Result<()> {
    Ok(fs::write(format!("/proc/{id}/clear_refs"), "5")?)
}

pub fn megabytes(file: &str, key: &str) -> Option<f64> {
    let text = fs::read_to_string(file).ok()?;
    let kibibytes: f64 = text.split_once(key)?.1.split_whitespace().next()?.parse().ok()?;
    Some(kibibytes * 1024.0 / 1e6)
}

/// Returns the megabytes that a file or a folder takes on disk.
pub fn disk_use(path: &Path) -> f64 {
    let own = path.metadata().map_or(0, |file| file.blocks() * 512) as f64 / 1e6;
    let entries = fs::read_dir(path).into_iter().flatten().flatten();
    own + entries.map(|entry| disk_use(&entry.path())).sum::<f64>()
}

/// Runs a short command, and gives what it printed.
pub fn output(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| format!("cannot run {command:?}"))?;
    ensure!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

fn with_descendants(roots: &[u32]) -> Result<Vec<u32>> {
    let mut with_descendants = roots.to_vec();
    let mut next = 0;
    while let Some(id) = with_descendants.get(next) {
        // The servers here fork from their main thread alone.
        let children = fs::read_to_string(format!("/proc/{id}/task/{id}/children"));
        let children = if next < roots.len() { children? } else { children.unwrap_or_default() };
        with_descendants
            .extend(children.split_whitespace().filter_map(|child| child.parse::<u32>().ok()));
        next += 1;
    }
    Ok(with_descendants)
}

/// Columns are numbered as in proc(5).
fn stat(id: u32, column: usize) -> Option<u32> {
    let stat = fs::read_to_string(format!("/proc/{id}/stat")).ok()?;
    stat.rsplit_once(") ")?.1.split(' ').nth(column - 3)?.parse().ok()
}

fn nanoseconds(thread: &Path) -> Option<u64> {
    fs::read_to_string(thread.join("schedstat")).ok()?.split(' ').next()?.parse().ok()
}
