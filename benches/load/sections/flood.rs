//! Measures the keep-alive pixel's latency while SAML sign-ons saturate the server.

use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow};
use serde::{Deserialize, Serialize};

use crate::{
    bench::{Bench, take},
    flow::Flow,
    measure::{execute, prepare, run_at_fixed_rate, sign_in},
    results::Latency,
    target::Target,
    world::Person,
};

pub const CONNECTIONS: usize = 64;
const PIXEL_INTERVAL: Duration = Duration::from_millis(5);

#[derive(Serialize, Deserialize)]
pub struct Results {
    pub alone: Latency,
    pub in_flood: Latency,
    pub flood: Latency,
    pub flood_per_second: f64,
}

pub fn run(
    bench: &Bench,
    target: &Target,
    people: &mut impl Iterator<Item = Person>,
) -> Result<Results> {
    eprintln!("  the pixel during a flood of SAML");
    let mut pixel_browsers = sign_in(target, &take(people, bench.size(1000)))?;
    let mut saml_browsers = sign_in(target, &take(people, bench.size(20_000)))?;
    let requests = prepare(target, Flow::SignedSaml, &saml_browsers)?;
    let (in_flood, flood) = thread::scope(|scope| {
        let flood = scope.spawn(|| execute(target, &mut saml_browsers, requests, CONNECTIONS));
        let flooding = || Ok(!flood.is_finished());
        let pixels =
            run_at_fixed_rate(target, Flow::Pixel, &mut pixel_browsers, PIXEL_INTERVAL, flooding)?;
        anyhow::Ok((pixels, flood.join().map_err(|_| anyhow!("the flood panicked"))??))
    })?;
    let (wall, in_flood) = (flood.wall, Latency::of(in_flood.verify(target)?));
    let flood = Latency::of(flood.verify(target)?);

    let start = Instant::now();
    let as_long = || Ok(start.elapsed() < wall);
    let alone =
        run_at_fixed_rate(target, Flow::Pixel, &mut pixel_browsers, PIXEL_INTERVAL, as_long)?;
    Ok(Results {
        alone: Latency::of(alone.verify(target)?),
        in_flood,
        flood_per_second: flood.count as f64 / wall.as_secs_f64(),
        flood,
    })
}
