//! Compares Portique with third-party servers.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::{
    appliance::{Appliance, Setup},
    bench::{Bench, take},
    flow::Flow,
    measure::{
        CONNECTIONS, Plan, Series, bare_signature, interleave_counting_all, run_unmeasured, sign_in,
    },
    peers::Peer,
    results::Figures,
    target::{Software, Target},
    world::Person,
};

#[derive(Serialize, Deserialize)]
pub struct Results {
    pub versions: Vec<String>,
    pub busy: Vec<Figures>,
    pub one_connection: Vec<Figures>,
    /// The seconds that a bare signature takes, measured between the rounds on one connection.
    pub bare_signatures: Vec<f64>,
}

pub fn run(bench: &Bench) -> Result<Results> {
    let world = bench.world(100_000);
    let appliance = Appliance::start(bench, world, &Setup::default())?;
    let portique = &appliance.target;
    let lemonldap = Peer::start(Software::LemonLdap, portique)?;
    let simplesaml = Peer::start(Software::SimpleSaml, portique)?;
    let node = Peer::start(Software::OidcProvider, portique)?;

    let people = &mut world.shuffled().into_iter();
    warm_compiler(&node.target, &take(people, bench.size(1500)))?;
    // Each series has enough browsers for one or two seconds of work.
    let plan = [
        (portique, Flow::Cas, 8000),
        (&lemonldap.target, Flow::Cas, 800),
        (portique, Flow::Saml, 4000),
        (portique, Flow::SignedSaml, 4000),
        (&simplesaml.target, Flow::Saml, 1000),
        (&lemonldap.target, Flow::Saml, 400),
        (portique, Flow::Oidc, 4000),
        (&node.target, Flow::Oidc, 1500),
        (&lemonldap.target, Flow::Oidc, 400),
    ];
    let mut series = Vec::new();
    for (target, flow, count) in plan {
        let people = take(people, bench.size(count));
        series.push(Series::new(target.software.name(), target, flow, &people)?);
    }

    let busy = Plan { connections: CONNECTIONS, rounds: bench.rounds(20), slices: 4 };
    let busy = interleave_counting_all(&mut series, busy, || Ok(()))?;
    let mut bare_signatures = Vec::new();
    let alone = Plan { connections: 1, rounds: bench.rounds(8), slices: 8 };
    let one_connection = interleave_counting_all(&mut series, alone, || {
        bare_signature(&bench.partners.key).map(|seconds| bare_signatures.push(seconds))
    })?;
    let versions = [&lemonldap, &simplesaml, &node]
        .map(|peer| format!("{} {}", peer.target.software.name(), peer.version))
        .into();
    Ok(Results { versions, busy, one_connection, bare_signatures })
}

/// Warms up Node's compiler, which needs thousands of sign-ons. These sessions are not used again.
fn warm_compiler(node: &Target, people: &[Person]) -> Result<()> {
    let mut browsers = sign_in(node, people)?;
    for _ in 0..4 {
        run_unmeasured(node, &mut browsers, |browser| Flow::Oidc.prepare(node, browser))?;
    }
    Ok(())
}
