//! The console's first page, which shows the traffic and anything that is going wrong.

use std::cmp::Reverse;

use askama::Template;

use super::{
    chart::{Chart, RANGES, Range},
    health::{Health, rate_partners},
    page::{ConsoleContext, Frame, PageResult, show},
    sphere::Sphere,
    words::grouped,
};
use crate::{broker::stats::Refused, model::Time, pki::Warning, store::sessions::StoreStats};

/// How many entries of each list the page shows.
const SHOWN: usize = 6;

#[derive(Template)]
#[template(path = "overview.html")]
struct Overview<'a> {
    frame: Frame<'a>,
    url: &'a str,
    since: Time,
    figures: [(&'static str, String); 6],
    concerns: Vec<Concern>,
    more_concerns: usize,
    sphere: Sphere<'a>,
    chart: Chart,
    codes: Vec<(&'static str, u64)>,
    refusals: Vec<Refused>,
    seats: Vec<(String, u32)>,
    more_pools: usize,
}

struct Concern {
    health: Health,
    subject: String,
    text: String,
    link: String,
}

/// Shows the overview. It still works when a store is down.
pub async fn overview(console: &ConsoleContext<'_>) -> PageResult {
    let (stats, now) = (&console.broker.stats, console.ctx.now);
    // A store's error is ignored, because the page is most needed when a store is down.
    let store_stats = console.broker.sessions.stats(now).await.ok();
    let mut concerns = own_concerns(console).await;
    let counts = stats.counts();
    let partners = rate_partners(console, &counts);
    concerns.extend(partners.iter().filter_map(|partner| {
        Some(Concern {
            health: partner.health,
            subject: partner.name.clone(),
            text: partner.concern.clone()?,
            link: format!("/partners#{}", partner.anchor),
        })
    }));
    let range = Range::choose(console.param("range"), now - stats.since);
    let gauge =
        |read: fn(&StoreStats) -> u64| store_stats.as_ref().map(read).map_or("–".into(), grouped);
    let is_member = console.snapshot.settings.is_member();
    let figures = [
        ("Sign-ons", grouped(counts.sign_ons.values().sum::<u64>())),
        ("Logouts", grouped(counts.logouts)),
        ("Live sessions", gauge(|store_stats| store_stats.sessions)),
        ("Pending logins", gauge(|store_stats| store_stats.attempts)),
        match is_member {
            true => ("Applications", console.snapshot.policies.applications().count().to_string()),
            false => ("Seats in use", gauge(seats_taken)),
        },
        ("Notices queued", gauge(|store_stats| store_stats.notices)),
    ];
    let mut codes = Vec::from_iter(counts.refusals.clone());
    codes.sort_by_key(|(_, count)| Reverse(*count));
    let mut seats = store_stats.map(|store_stats| store_stats.seats).unwrap_or_default();
    seats.sort_by_key(|(_, taken)| Reverse(*taken));
    codes.truncate(SHOWN);
    show(&Overview {
        frame: console.frame("Overview"),
        url: console.snapshot.settings.url.as_str().trim_end_matches('/'),
        since: stats.since,
        figures,
        more_concerns: keep_first(&mut concerns),
        concerns,
        sphere: Sphere::of(&partners, is_member),
        chart: Chart::of(&counts, range, console.calendar),
        codes,
        refusals: stats.latest_refusals(None, SHOWN),
        more_pools: keep_first(&mut seats),
        seats,
    })
}

async fn own_concerns(console: &ConsoleContext<'_>) -> Vec<Concern> {
    let failure = console.broker.check_health().await.err().map(|error| Concern {
        health: Health::Down,
        subject: "Sign-ons are refused".into(),
        text: format!("{error:#}"),
        link: "/".into(),
    });
    let warnings = console.snapshot.keys.warnings(console.ctx.now).into_iter();
    let warnings = warnings.map(|Warning { file, problem, hint }| Concern {
        health: Health::Degraded,
        subject: format!("certs/{}", file.file_name().unwrap_or_default().display()),
        text: format!("{problem}: {hint}"),
        link: "/partners#own".into(),
    });
    failure.into_iter().chain(warnings).collect()
}

/// Adds up the floating seats in use in all pools.
pub fn seats_taken(store_stats: &StoreStats) -> u64 {
    store_stats.seats.iter().map(|(_, taken)| u64::from(*taken)).sum()
}

/// Cuts a list to the entries that are shown, and returns how many were dropped.
fn keep_first<T>(list: &mut Vec<T>) -> usize {
    list.drain(list.len().min(SHOWN)..).count()
}
