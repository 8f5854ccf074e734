//! Measures memory and disk use over a long run, in which nobody logs out and most logins are
//! abandoned. Only expiry frees anything.

use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use crate::{
    appliance::{Appliance, Setup},
    bench::{Bench, take},
    flow::{Flow, Operation},
    measure::run_unmeasured,
    target::Browser,
    verify::Verifier,
};

const SECONDS: usize = 20 * 60;
/// The lifetime of sessions, logins and assertions. It is short, so that many expire during the
/// run.
const LIFETIME_SECONDS: usize = 60;
const SESSIONS_A_SECOND: usize = 150;
const ABANDONED_A_SECOND: usize = 300;
const FLOWS: [Flow; 3] = [Flow::First, Flow::Saml, Flow::Oidc];

#[derive(Default, Serialize, Deserialize)]
pub struct Results {
    pub sessions: usize,
    pub sign_ons: usize,
    pub abandoned: usize,
    pub notices: usize,
    pub samples: Vec<Sample>,
}

/// Sizes are in megabytes.
#[derive(Serialize, Deserialize)]
pub struct Sample {
    pub seconds: f64,
    pub resident: f64,
    pub store: f64,
    pub traces: f64,
}

pub fn run(bench: &Bench) -> Result<Results> {
    let (world, life) = (bench.world(100_000), bench.size(LIFETIME_SECONDS).max(10));
    let settings = format!(
        "[session]\nidle = \"{life}s\"\n[lifetimes]\nlogin = \"{life}s\"\nassertion = \"{life}s\"\n"
    );
    let appliance = Appliance::start(bench, world, &Setup { settings, ..Setup::default() })?;
    let target = &appliance.target;
    let new_browsers = &mut world.shuffled().into_iter().cycle().map(Browser::new);

    let (start, length) = (Instant::now(), Duration::from_secs(bench.size(SECONDS) as u64));
    let mut results = Results::default();
    for second in (1..).take_while(|_| start.elapsed() < length) {
        let mut browsers = take(new_browsers, SESSIONS_A_SECOND);
        for flow in FLOWS {
            results.sign_ons +=
                run_unmeasured(target, &mut browsers, |it| flow.prepare(target, it))?.len();
        }
        results.sessions += browsers.len();
        let mut abandoning = take(new_browsers, ABANDONED_A_SECOND);
        results.abandoned +=
            run_unmeasured(target, &mut abandoning, |_| Ok(Operation::Abandon))?.len();
        let mut verifier = Verifier::new(target)?;
        results.notices += verifier.check_notices()?;
        verifier.finish()?;

        thread::sleep(Duration::from_secs(second).saturating_sub(start.elapsed()));
        let sample = Sample {
            seconds: start.elapsed().as_secs_f64(),
            resident: appliance.resident()?,
            store: appliance.disk_use("sessions")? + appliance.disk_use("directory")?,
            traces: appliance.disk_use("traces")?,
        };
        if second % 60 == 0 {
            let Sample { seconds, resident, store, .. } = sample;
            eprintln!("  {seconds:.0} s: {resident:.0} MB resident, {store:.0} MB stored");
        }
        results.samples.push(sample);
    }
    ensure!(results.notices > 0, "no session has expired");
    Ok(results)
}
