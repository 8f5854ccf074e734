//! Measures the same work with a hundred thousand people and with a million.

use std::{
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::{
    appliance::{Appliance, Import, LONGEST_IMPORT, Setup},
    bench::Bench,
    environment::REPOSITORY,
    flow::Flow,
    measure::{CONNECTIONS, round, run_at_fixed_rate, run_unmeasured},
    process,
    results::{Figures, Latency, median},
    target::Browser,
};

const SESSIONS: usize = 100_000;
const BROWSERS_PER_ROUND: usize = 3000;
const FLOWS: [Flow; 3] = [Flow::Cas, Flow::Saml, Flow::Oidc];
pub const SIGN_ONS_A_SECOND_DURING_IMPORT: u32 = 100;

#[derive(Serialize, Deserialize)]
pub struct Results {
    pub sample_megabytes: f64,
    pub small: Size,
    pub large: Size,
}

#[derive(Serialize, Deserialize)]
pub struct Size {
    pub people: u32,
    pub sessions: usize,
    pub input_megabytes: f64,
    pub import: Import,
    pub idle_megabytes: f64,
    pub figures: Vec<Figures>,
    pub loaded_megabytes: f64,
    pub directory_megabytes: f64,
    pub sessions_megabytes: f64,
    pub restart_seconds: f64,
    /// The same files again, into the running server.
    pub live_import: Import,
    pub sign_ons_meanwhile: Latency,
}

/// An appliance of one size, with all its sessions open.
struct Loaded {
    appliance: Appliance,
    files: PathBuf,
    browsers: Vec<Browser>,
    /// Each into an empty appliance.
    imports: Vec<Import>,
    idle_megabytes: f64,
    figures: Vec<Figures>,
}

pub fn run(bench: &Bench) -> Result<Results> {
    let sample_megabytes = idle_on_the_sample(bench)?;
    let (mut small, mut large) = (Loaded::new(bench, 100_000)?, Loaded::new(bench, 1_000_000)?);
    for _ in 1..bench.rounds(3) {
        for size in [&mut small, &mut large] {
            let world = size.appliance.target.world;
            let (_, import) = Appliance::filled(bench, world, &Setup::default())?;
            size.imports.push(import);
        }
    }
    for number in 0..bench.rounds(5) {
        eprintln!("  round {}", number + 1);
        for flow in 0..FLOWS.len() {
            for size in [&mut small, &mut large] {
                size.round(flow, number, bench.size(BROWSERS_PER_ROUND))?;
            }
        }
    }
    Ok(Results { sample_megabytes, small: small.finish()?, large: large.finish()? })
}

fn idle_on_the_sample(bench: &Bench) -> Result<f64> {
    let setup = Setup { rsa_3072: true, ..Setup::default() };
    let mut appliance = Appliance::init(bench, bench.world(0), &setup)?;
    appliance.import(&Path::new(REPOSITORY).join("src/demo/sample"))?;
    appliance.serve()?;
    thread::sleep(Duration::from_secs(3));
    appliance.resident()
}

impl Loaded {
    fn new(bench: &Bench, people: usize) -> Result<Self> {
        let world = bench.world(people);
        let (mut appliance, import) = Appliance::filled(bench, world, &Setup::default())?;
        appliance.serve()?;
        let idle_megabytes = appliance.resident()?;

        eprintln!("  opening their sessions");
        let people = world.shuffled().into_iter().take(bench.size(SESSIONS));
        let (mut browsers, target) = (Vec::from_iter(people.map(Browser::new)), &appliance.target);
        for browsers in browsers.chunks_mut(10_000) {
            run_unmeasured(target, browsers, |browser| Flow::First.prepare(target, browser))?;
        }
        let figures = FLOWS.map(|flow| Figures::new("Portique", flow, CONNECTIONS)).into();
        let files = bench.files(world)?.join("import");
        Ok(Self { appliance, files, browsers, imports: vec![import], idle_megabytes, figures })
    }

    /// Each round has people of its own, so that no cache has seen them lately.
    fn round(&mut self, flow: usize, number: usize, size: usize) -> Result<()> {
        let browsers = self.browsers.chunks_mut(size).nth(number * FLOWS.len() + flow);
        let (browsers, figures) =
            browsers.zip(self.figures.get_mut(flow)).context("too few sessions")?;
        figures.rounds.push(round(&self.appliance.target, figures.flow, browsers, CONNECTIONS)?);
        Ok(())
    }

    fn finish(mut self) -> Result<Size> {
        let people = self.appliance.target.world.people;
        eprintln!("  restarting with {people} people, and importing them again under load");
        let loaded_megabytes = self.appliance.resident()?;
        let directory_megabytes = self.appliance.disk_use("directory")?;
        let sessions_megabytes = self.appliance.disk_use("sessions")?;
        let restart_seconds = self.appliance.serve()?.as_secs_f64();
        // Its sign-ons also prove that the sessions have survived.
        let (live_import, sign_ons_meanwhile) = self.import_under_load()?;
        Ok(Size {
            people,
            sessions: self.browsers.len(),
            input_megabytes: process::disk_use(&self.files),
            import: Import {
                seconds: median(self.imports.iter().map(|import| import.seconds)),
                peak_megabytes: self.imports.iter().map(|it| it.peak_megabytes).fold(0.0, f64::max),
            },
            idle_megabytes: self.idle_megabytes,
            figures: self.figures,
            loaded_megabytes,
            directory_megabytes,
            sessions_megabytes,
            restart_seconds,
            live_import,
            sign_ons_meanwhile,
        })
    }

    fn import_under_load(&mut self) -> Result<(Import, Latency)> {
        let (server, target) = (self.appliance.id()?, &self.appliance.target);
        process::forget_peak(server)?;
        let (start, mut import) = (Instant::now(), self.appliance.start_import(&self.files)?);
        let interval = Duration::from_secs(1) / SIGN_ONS_A_SECOND_DURING_IMPORT;
        let executed = run_at_fixed_rate(target, Flow::Saml, &mut self.browsers, interval, || {
            ensure!(start.elapsed() < LONGEST_IMPORT, "the import takes too long");
            Ok(!import.has_finished()?)
        })?;
        let import = Import {
            seconds: start.elapsed().as_secs_f64(),
            peak_megabytes: process::peak_resident(server).context("the server has stopped")?,
        };
        Ok((import, Latency::of(executed.verify(target)?)))
    }
}
