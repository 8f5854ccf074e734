//! Writes each section's results as Markdown tables.

use anyhow::{Context, Result};

use super::numbers::{number, whole};
use crate::{
    flow::Flow,
    results::{Figures, Latency, Round, mean},
    sections::{
        flood, licences, peers,
        scale::{self, SIGN_ONS_A_SECOND_DURING_IMPORT, Size},
        soak::{self, Sample},
        variants::{self, CLUSTER, DEFAULT_KEY, HANDSHAKES, PLAIN},
    },
    target::Software,
};

const SUMMARY_HEAD: &str = "| Figure | Measured |\n|---|--:|";

pub fn figures(all: &[Figures]) -> String {
    let mut table = String::from(
        "| Operation | Server | CPU, ms | Range | Per second | p50, ms | p99, ms |\n\
         |---|---|--:|--:|--:|--:|--:|",
    );
    let mut all = Vec::from_iter(all);
    all.sort_by_key(|figures| figures.flow as u8);
    for figures in all {
        let cpu = || figures.rounds.iter().map(Round::cpu);
        let (least, most) = (cpu().fold(f64::MAX, f64::min), cpu().fold(0.0, f64::max));
        table += &row(&[
            figures.flow.name(),
            &figures.setup,
            &number(figures.cpu()),
            &format!("{} to {}", number(least), number(most)),
            &number(figures.median(Round::per_second)),
            &number(figures.median(|round| round.latency.p50)),
            &number(figures.median(|round| round.latency.p99)),
        ]);
    }
    table
}

pub fn peers(results: &peers::Results) -> Result<String> {
    let (ours, mut summary) = (Software::Portique.name(), SUMMARY_HEAD.to_owned());
    for (flow, peer) in [
        (Flow::Cas, Software::LemonLdap.name()),
        (Flow::Saml, Software::SimpleSaml.name()),
        (Flow::Oidc, Software::OidcProvider.name()),
    ] {
        let ratio = find(&results.busy, peer, flow)?.cpu() / find(&results.busy, ours, flow)?.cpu();
        let figure = format!("{}: times less CPU than {peer}", flow.name());
        summary += &summary_row(&figure, ratio);
    }
    let signature = mean(results.bare_signatures.iter().copied()) * 1e3;
    for flow in [Flow::Cas, Flow::SignedSaml] {
        let figure = format!("{}: CPU on one connection, in bare signatures", flow.name());
        summary +=
            &summary_row(&figure, find(&results.one_connection, ours, flow)?.cpu() / signature);
    }
    Ok(format!(
        "{summary}\n\n![CPU for one sign-on, by protocol and server](images/performance.svg)\n\n\
         On {} connections:\n\n{}\n\nOn one connection:\n\n{}\n\n\
         A bare RSA-2048 signature took {} ms. The peers are {}.",
        results.busy.first().map_or(0, |figures| figures.connections),
        figures(&results.busy),
        figures(&results.one_connection),
        number(signature),
        results.versions.join(", "),
    ))
}

pub fn variants(results: &variants::Results) -> String {
    format!("{}\n\n{}", figures(&results.figures), flood(&results.pixel))
}

pub fn flood(pixel: &flood::Results) -> String {
    let latency = |name: &str, Latency { p50, p99, max, .. }: &Latency| {
        row(&[name, &number(*p50), &number(*p99), &number(*max)])
    };
    format!(
        "While {} connections saturate the server with {} signed SAML \
         requests a second:\n\n| Latency, ms | p50 | p99 | Longest |\n|---|--:|--:|--:|{}{}{}",
        flood::CONNECTIONS,
        number(pixel.flood_per_second),
        latency("SAML", &pixel.flood),
        latency("The pixel meanwhile", &pixel.in_flood),
        latency("The pixel on an idle server", &pixel.alone),
    )
}

pub fn scale(scale::Results { sample_megabytes, small, large }: &scale::Results) -> String {
    let growth = |(small, large): (&Figures, &Figures)| large.cpu() / small.cpu();
    let worst = small.figures.iter().zip(&large.figures).map(growth).fold(0.0, f64::max);
    let slowdown = large.import.seconds / small.import.seconds;
    let (first, live) = (&large.import, &large.live_import);
    let summary = [
        summary_row("Growth of CPU per sign-on, in the worst protocol", worst),
        summary_row("Growth of the first import's time", slowdown),
        summary_row("The slower import at the larger size, s", first.seconds.max(live.seconds)),
        summary_row("Its peak memory, MB", first.peak_megabytes.max(live.peak_megabytes)),
        summary_row("Memory when idle on the sample, MB", *sample_megabytes),
        summary_row("Memory at the larger size, with its sessions, MB", large.loaded_megabytes),
        summary_row("Restart to ready there, s", large.restart_seconds),
    ];

    let both = |name: &str, figure: &dyn Fn(&Size) -> f64| {
        row(&[name, &number(figure(small)), &number(figure(large))])
    };
    let mut table = format!(
        "| People | {} | {} |\n|---|--:|--:|",
        whole(small.people as usize),
        whole(large.people as usize)
    );
    table += &both("Live sessions", &|size| size.sessions as f64);
    for (small, large) in small.figures.iter().zip(&large.figures) {
        let name = format!("{}: CPU per sign-on, ms", small.flow.name());
        table += &row(&[&name, &number(small.cpu()), &number(large.cpu())]);
    }
    let meanwhile = format!("{SIGN_ONS_A_SECOND_DURING_IMPORT} SAML sign-ons a second meanwhile");
    table.extend([
        both("Files to import, MB", &|size| size.input_megabytes),
        both("First import, s", &|size| size.import.seconds),
        both("Its peak memory, MB", &|size| size.import.peak_megabytes),
        both("Import into the running server, s", &|size| size.live_import.seconds),
        both("The server's peak memory meanwhile, MB", &|size| size.live_import.peak_megabytes),
        both(&format!("{meanwhile}: p99, ms"), &|size| size.sign_ons_meanwhile.p99),
        both("The longest of them, ms", &|size| size.sign_ons_meanwhile.max),
        both("Memory with no session, MB", &|size| size.idle_megabytes),
        both("Memory with the sessions, MB", &|size| size.loaded_megabytes),
        both("Directory on disk, MB", &|size| size.directory_megabytes),
        both("Sessions on disk, MB", &|size| size.sessions_megabytes),
        both("Restart to ready, s", &|size| size.restart_seconds),
    ]);
    format!("{SUMMARY_HEAD}{}\n\n{table}", summary.concat())
}

pub fn licences(results: &licences::Results) -> String {
    let mut summary = SUMMARY_HEAD.to_owned();
    let mut table = String::from(
        "| Store | When | Write | Count | p50, ms | p99, ms | Longest, ms | p50, in bare syncs |\n\
         |---|---|---|--:|--:|--:|--:|--:|",
    );
    let assigned = format!("Change, with {} assignments", whole(results.assignments));
    for store in &results.stores {
        let name = store.name.as_str();
        for (when, writes) in [("alone", &store.alone), ("during an import", &store.during_import)]
        {
            let all = [
                ("Creation", &writes.creation),
                ("Change", &writes.change),
                ("Deletion", &writes.deletion),
                (assigned.as_str(), &writes.change_with_assignments),
                ("One assignment", &writes.assignment),
            ];
            let slowest = all.iter().map(|(_, it)| it.p50).fold(0.0, f64::max);
            summary += &summary_row(&format!("{name}, {when}: the slowest median, ms"), slowest);
            let bare = ("A bare append and sync", &writes.bare_sync);
            for (write, latency) in all.into_iter().chain([bare]) {
                table += &row(&[
                    name,
                    when,
                    write,
                    &whole(latency.count),
                    &number(latency.p50),
                    &number(latency.p99),
                    &number(latency.max),
                    &number(latency.p50 / writes.bare_sync.p50),
                ]);
            }
        }
        summary += &summary_row(&format!("{name}: that import, s"), store.import_seconds);
    }
    format!("With {} people:\n\n{summary}\n\n{table}", whole(results.people as usize))
}

pub fn soak(results: &soak::Results) -> Result<String> {
    let last = results.samples.last().context("the soak has no sample")?;
    let quarters = || results.samples.chunks(results.samples.len().div_ceil(4));
    let peaks = |name: &str, size: fn(&Sample) -> f64| {
        let peak = |quarter: &[Sample]| number(quarter.iter().map(size).fold(0.0, f64::max));
        row(&[name, &Vec::from_iter(quarters().map(peak)).join(" | ")])
    };
    Ok(format!(
        "![Memory and disk during the soak](images/performance-soak.svg)\n\n\
         | Highest value, MB | First quarter | Second | Third | Last |\n|---|--:|--:|--:|--:|{}{}{}\n\n\
         In {:.0} minutes: {} sessions, {} sign-ons, {} abandoned logins and {} logout notices.",
        peaks("Resident memory", |sample| sample.resident),
        peaks("Stores on disk", |sample| sample.store),
        peaks("Traces on disk", |sample| sample.traces),
        last.seconds / 60.0,
        whole(results.sessions),
        whole(results.sign_ons),
        whole(results.abandoned),
        whole(results.notices),
    ))
}

/// The page states these assumptions.
pub fn sizing(variants: &variants::Results, scale: &scale::Results) -> Result<String> {
    const USERS: f64 = 11e6;
    const SESSIONS: f64 = USERS / 5.0;
    const SESSIONS_A_SECOND: f64 = SESSIONS / 900.0;
    const FURTHER_SIGN_ONS: f64 = 2.0;

    let cpu = |setup, flow| find(&variants.figures, setup, flow).map(Figures::cpu);
    let extra = |setup, flow| anyhow::Ok((cpu(setup, flow)? - cpu(PLAIN, flow)?).max(0.0));
    let handshake = extra(HANDSHAKES, Flow::Cas)?;
    // A first sign-on goes to the stores about twice as often as a later one.
    let first = cpu(PLAIN, Flow::First)? + 2.0 * extra(CLUSTER, Flow::Cas)? + handshake;
    let further = cpu(CLUSTER, Flow::Saml)? + extra(DEFAULT_KEY, Flow::Saml)? + handshake;
    let session = first + FURTHER_SIGN_ONS * further;
    let large = &scale.large;
    let (times, sessions) = (USERS / f64::from(large.people), SESSIONS / large.sessions as f64);
    let rows = [
        ("CPU for one session's sign-ons, ms", session),
        ("Cores kept busy at the peak, stores included", SESSIONS_A_SECOND * session / 1e3),
        ("Live sessions, GB", (large.loaded_megabytes - large.idle_megabytes) * sessions / 1e3),
        ("Directory, GB", large.directory_megabytes * times / 1e3),
        ("Importing everybody, minutes", large.live_import.seconds * times / 60.0),
    ];
    let rows = rows.map(|(name, value)| row(&[name, &format!("{value:.1}")]));
    Ok(format!("| | Estimate |\n|---|--:|{}", rows.concat()))
}

fn find<'a>(all: &'a [Figures], setup: &str, flow: Flow) -> Result<&'a Figures> {
    let found = all.iter().find(|figures| figures.setup == setup && figures.flow == flow);
    found.with_context(|| format!("no figures for {setup}, {}", flow.name()))
}

fn summary_row(figure: &str, value: f64) -> String {
    row(&[figure, &number(value)])
}

fn row(cells: &[&str]) -> String {
    format!("\n| {} |", cells.join(" | "))
}
