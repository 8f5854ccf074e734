//! Measures Portique's other configurations and its other flows.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::flood;
use crate::{
    appliance::{Appliance, Setup},
    bench::{Bench, take},
    flow::Flow,
    measure::{CONNECTIONS, Plan, Series, interleave},
    process::Process,
    results::Figures,
    stores::Stores,
    target::Target,
};

pub const PLAIN: &str = "HTTP, RSA-2048";
pub const HANDSHAKES: &str = "TLS, a handshake each";
pub const DEFAULT_KEY: &str = "RSA-3072";
pub const CLUSTER: &str = "Redis and PostgreSQL";

#[derive(Serialize, Deserialize)]
pub struct Results {
    pub figures: Vec<Figures>,
    pub pixel: flood::Results,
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
        for &(flow, count) in flows {
            series.push(Series::new(setup, target, flow, &take(people, bench.size(count)))?);
        }
    }
    let turns = Plan { connections: CONNECTIONS, rounds: bench.rounds(6), slices: 2 };
    let figures = interleave(&mut series, turns, || Ok(()))?;
    Ok(Results { figures, pixel: flood::run(bench, &plain.target, people)? })
}
