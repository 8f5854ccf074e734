//! Runs the Portique binary as an administrator does: `init`, `import`, then `serve`.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use openssl::{
    ssl::{SslConnector, SslMethod},
    x509::X509,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tempfile::TempDir;

use crate::{
    bench::Bench,
    http::free_port,
    process::{self, Process},
    target::{Software, Target},
    world::World,
};

/// An import that takes longer than this fails the run.
pub const LONGEST_IMPORT: Duration = Duration::from_secs(900);

/// An appliance under test, in a temporary folder.
pub struct Appliance {
    /// This field comes first, so that the server stops before its folder is deleted.
    server: Option<Process>,
    pub target: Target,
    binary: PathBuf,
    dir: TempDir,
}

/// How an appliance differs from a plain `init` with RSA-2048 over HTTP.
#[derive(Default)]
pub struct Setup {
    pub tls: bool,
    pub rsa_3072: bool,
    /// Added to `portique.toml`.
    pub settings: String,
}

/// The time and memory that an import took.
#[derive(Serialize, Deserialize)]
pub struct Import {
    pub seconds: f64,
    pub peak_megabytes: f64,
}

impl Appliance {
    /// Creates an appliance for this academy and starts its server.
    pub fn start(bench: &Bench, world: World, setup: &Setup) -> Result<Self> {
        let (mut appliance, _) = Self::filled(bench, world, setup)?;
        appliance.serve()?;
        Ok(appliance)
    }

    /// Creates an appliance with this academy's policies and people, without starting its server.
    pub fn filled(bench: &Bench, world: World, setup: &Setup) -> Result<(Self, Import)> {
        let (files, appliance) = (bench.files(world)?, Self::init(bench, world, setup)?);
        appliance.add_policies(&files.join("policies"))?;
        eprintln!("  importing {} people", world.people);
        let import = appliance.import(&files.join("import"))?;
        Ok((appliance, import))
    }

    /// Creates an empty appliance.
    pub fn init(bench: &Bench, world: World, setup: &Setup) -> Result<Self> {
        let (dir, port) = (tempfile::tempdir()?, free_port()?);
        let url = format!("http{}://127.0.0.1:{port}", if setup.tls { "s" } else { "" });
        let bits = if setup.rsa_3072 { "3072" } else { "2048" };
        let mut init = Command::new(&bench.binary);
        process::output(init.arg("init").arg(dir.path()).args([
            "--url",
            &url,
            "--key-size",
            bits,
        ]))?;
        let (settings, certs) = (dir.path().join("portique.toml"), dir.path().join("certs"));
        fs::write(&settings, fs::read_to_string(&settings)? + &setup.settings)?;

        let trust = || {
            let mut tls = SslConnector::builder(SslMethod::tls_client())?;
            tls.set_ca_file(certs.join("authority.crt"))?;
            anyhow::Ok(tls.build())
        };
        let target = Target {
            software: Software::Portique,
            port,
            tls: setup.tls.then(trust).transpose()?,
            reconnects: false,
            processes: Vec::new(),
            certificate: X509::from_pem(&fs::read(certs.join("signing.pem"))?)?,
            world,
            partners: bench.partners.clone(),
        };
        Ok(Self { server: None, target, binary: bench.binary.clone(), dir })
    }

    fn add_policies(&self, from: &Path) -> Result<()> {
        for file in fs::read_dir(from)? {
            let file = file?;
            fs::copy(file.path(), self.dir.path().join("policies").join(file.file_name()))?;
        }
        Ok(())
    }

    /// Runs an import and measures it. No server must be running, so that the command does the work
    /// itself.
    pub fn import(&self, files: &Path) -> Result<Import> {
        let (start, mut import) = (Instant::now(), self.start_import(files)?);
        let mut peak_megabytes = 0.0;
        while !import.has_finished()? {
            ensure!(start.elapsed() < LONGEST_IMPORT, "the import takes too long");
            peak_megabytes = process::peak_resident(import.id()).unwrap_or(peak_megabytes);
            thread::sleep(Duration::from_millis(10));
        }
        Ok(Import { seconds: start.elapsed().as_secs_f64(), peak_megabytes })
    }

    /// Starts an import in the background.
    pub fn start_import(&self, files: &Path) -> Result<Process> {
        Process::start(self.command("import").arg(files), &self.dir.path().join("import.log"))
    }

    /// Issues a client certificate to a partner, and returns its file and its key's.
    pub fn issue_certificate(&self, partner: &str, out: &Path) -> Result<(PathBuf, PathBuf)> {
        let mut certs = self.command("certs");
        let printed = process::output(certs.args(["issue", partner, "--json", "--out"]).arg(out))?;
        let issued: Value = serde_json::from_str(&printed)?;
        let file = |name: &str| issued.get(name).and_then(Value::as_str).map(PathBuf::from);
        file("certificate_file").zip(file("key_file")).context("`certs issue` names no files")
    }

    /// Returns the path of a file in the appliance's folder.
    pub fn path(&self, file: &str) -> PathBuf {
        self.dir.path().join(file)
    }

    /// Stops the server if it runs, and gives the time from the new one's launch to `/readyz`.
    pub fn serve(&mut self) -> Result<Duration> {
        self.server = None;
        let start = Instant::now();
        let mut server = Process::start(&mut self.command("serve"), &self.dir.path().join("log"))?;
        let probe = || self.target.connect()?.send("/readyz", "", None)?.ok().map(drop);
        server.wait_until(|| probe().is_ok())?;
        self.target.processes = vec![server.id()];
        self.server = Some(server);
        Ok(start.elapsed())
    }

    pub fn id(&self) -> Result<u32> {
        Ok(self.server.as_ref().context("the server is not running")?.id())
    }

    pub fn resident(&self) -> Result<f64> {
        process::resident(self.id()?).context("the server has stopped")
    }

    /// Returns the size of one part of `data/`, in megabytes.
    pub fn disk_use(&self, part: &str) -> Result<f64> {
        let path = self.dir.path().join("data").join(part);
        ensure!(path.exists(), "there is no data/{part}");
        Ok(process::disk_use(&path))
    }

    fn command(&self, name: &str) -> Command {
        let mut command = Command::new(&self.binary);
        command.arg(name).arg("--dir").arg(self.dir.path());
        command
    }
}

impl Drop for Appliance {
    /// Prints the server's warnings. A healthy run has none, and they explain a failed one.
    fn drop(&mut self) {
        let log = self.server.as_ref().map(Process::log).unwrap_or_default();
        for line in log.lines().filter(|line| !line.contains(" ready ")) {
            eprintln!("  portique: {line}");
        }
    }
}
