//! Portique alone: its other set-ups, and its other flows.

use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow};
use serde::{Deserialize, Serialize};

use super::{Bench, take};
use crate::{
    appliance::{Appliance, Setup},
    flow::Flow,
    measure::{CONNECTIONS, Series, interleave, play, prepare, sign_in, trickle},
    process::Process,
    results::{Figures, Latency},
    stores::Stores,
    target::Target,
    world::Person,
};

pub const PLAIN: &str = "HTTP, RSA-2048";
pub const HANDSHAKES: &str = "TLS, a handshake each";
pub const DEFAULT_KEY: &str = "RSA-3072";
pub const CLUSTER: &str = "Redis and PostgreSQL";
pub const FLOOD_CONNECTIONS: usize = 64;
const PIXEL_INTERVAL: Duration = Duration::from_millis(5);

#[derive(Serialize, Deserialize)]
pub struct Results {
    pub figures: Vec<Figures>,
    pub pixel: Pixel,
}

#[derive(Serialize, Deserialize)]
pub struct Pixel {
    pub alone: Latency,
    pub in_flood: Latency,
    pub flood: Latency,
    pub flood_per_second: f64,
}

pub fn run(bench: &Bench) -> Result<Results> {
    let (world, stores) = (bench.world(100_000), Stores::start()?);
    let start = |setup| Appliance::start(bench, world, &setup);
    let plain = start(Setup::default())?;
    let tls = start(Setup { tls: true, ..Setup::default() })?;
    let long_key = start(Setup { rsa_3072: true, ..Setup::default() })?;
    let mut cluster = start(Setup { settings: stores.settings.clone(), ..Setup::default() })?;
    cluster.target.processes.extend(stores.servers.iter().map(Process::id));
    let handshakes = Target { reconnects: true, ..tls.target.clone() };

    let (cas, saml, oidc) = (Flow::Cas, Flow::Saml, Flow::Oidc);
    let plan: [(_, _, &[_]); 5] = [
        (PLAIN, &plain.target, &[(cas, 6000), (saml, 2000), (oidc, 2000)]),
        ("TLS", &tls.target, &[(cas, 6000), (saml, 2000), (oidc, 2000)]),
        (HANDSHAKES, &handshakes, &[(cas, 1000), (saml, 1000), (oidc, 1000)]),
        (DEFAULT_KEY, &long_key.target, &[(saml, 1500), (oidc, 1500)]),
        (CLUSTER, &cluster.target, &[(cas, 1500), (saml, 1000), (oidc, 1000)]),
    ];
    let others =
        [(Flow::First, 2000), (Flow::Discovery, 8000), (Flow::Pixel, 8000), (Flow::Logout, 200)];
    let people = &mut world.shuffled().into_iter();
    let mut series = Vec::new();
    for (setup, target, flows) in plan.into_iter().chain([(PLAIN, &plain.target, &others[..])]) {
        for &(flow, crowd) in flows {
            series.push(Series::new(setup, target, flow, &take(people, bench.size(crowd)))?);
        }
    }
    let figures = interleave(&mut series, CONNECTIONS, bench.rounds(3), || Ok(()))?;

    eprintln!("  the pixel during a flood of SAML");
    let (watchers, flooders) = (take(people, bench.size(1000)), take(people, bench.size(20_000)));
    Ok(Results { figures, pixel: pixel_in_flood(&plain.target, &watchers, &flooders)? })
}

fn pixel_in_flood(target: &Target, watchers: &[Person], flooders: &[Person]) -> Result<Pixel> {
    let (mut watchers, mut flooders) = (sign_in(target, watchers)?, sign_in(target, flooders)?);
    let requests = prepare(target, Flow::SignedSaml, &flooders)?;
    let (in_flood, flood) = thread::scope(|scope| {
        let flood = scope.spawn(|| play(target, &mut flooders, requests, FLOOD_CONNECTIONS));
        let flooding = || Ok(!flood.is_finished());
        let pixels = trickle(target, Flow::Pixel, &mut watchers, PIXEL_INTERVAL, flooding)?;
        anyhow::Ok((pixels, flood.join().map_err(|_| anyhow!("the flood panicked"))??))
    })?;
    let (wall, in_flood) = (flood.wall, Latency::of(in_flood.verify(target)?));
    let flood = Latency::of(flood.verify(target)?);

    let start = Instant::now();
    let as_long = || Ok(start.elapsed() < wall);
    let alone = trickle(target, Flow::Pixel, &mut watchers, PIXEL_INTERVAL, as_long)?;
    Ok(Pixel {
        alone: Latency::of(alone.verify(target)?),
        in_flood,
        flood_per_second: flood.count as f64 / wall.as_secs_f64(),
        flood,
    })
}
