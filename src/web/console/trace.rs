//! Searching the trace.

use askama::Template;
use chrono::{NaiveDateTime, TimeDelta};
use clap::ValueEnum;

use super::page::{ConsoleContext, Frame, PageResult, show};
use crate::{
    broker::stats::Refused,
    model::Time,
    protocol::params::escape,
    trace::{self, Filter, Kind, Record, Status},
};

const LIMIT: usize = 100;

#[derive(Template)]
#[template(path = "trace.html")]
struct Search<'a> {
    frame: Frame<'a>,
    console: &'a ConsoleContext<'a>,
    /// Whether more than the request id was asked for.
    narrowed: bool,
    kinds: Vec<String>,
    problem: Option<String>,
    refusals: Vec<Refused>,
    records: Vec<Record>,
}

/// Shows the trace's search form and the matching events.
pub async fn trace(console: &ConsoleContext<'_>) -> PageResult {
    let (records, problem) = match filter(console) {
        Ok(filter) => (search(console, filter).await?, None),
        Err(problem) => (Vec::new(), Some(problem)),
    };
    let status = if problem.is_some() { 400 } else { 200 };
    let logged = |id| console.broker.stats.latest_refusals(Some(id), LIMIT);
    let others = ["user", "partner", "kind", "vi_id", "since", "until"];
    let page = Search {
        frame: console.frame("Trace"),
        console,
        narrowed: others.iter().any(|name| console.param(name).is_some()),
        kinds: Kind::value_variants().iter().map(Kind::to_string).collect(),
        problem,
        refusals: console.param("request_id").map(logged).unwrap_or_default(),
        records,
    };
    Ok(show(&page)?.status(status))
}

async fn search(console: &ConsoleContext<'_>, filter: Filter) -> anyhow::Result<Vec<Record>> {
    let data = console.snapshot.settings.data_dir();
    Ok(tokio::task::spawn_blocking(move || trace::search(&data, &filter, None, LIMIT)).await??)
}

fn filter(console: &ConsoleContext<'_>) -> Result<Filter, String> {
    let text = |name| console.param(name).map(str::to_owned);
    let kind =
        |kind| Kind::from_str(kind, true).map_err(|_| format!("{kind} is no kind of event."));
    Ok(Filter {
        since: time(console, "since")?,
        // The minute named is included.
        until: time(console, "until")?.and_then(|it| it.checked_add_signed(TimeDelta::minutes(1))),
        partner: text("partner"),
        user: text("user"),
        vi_id: text("vi_id"),
        request_id: text("request_id"),
        kinds: Vec::from_iter(console.param("kind").map(kind).transpose()?),
    })
}

/// Reads a time parameter in the form that a `datetime-local` field sends.
fn time(console: &ConsoleContext<'_>, name: &str) -> Result<Option<Time>, String> {
    let Some(text) = console.param(name) else { return Ok(None) };
    let zone = console.calendar.zone;
    let local = NaiveDateTime::parse_from_str(text, "%Y-%m-%dT%H:%M").ok();
    match local.and_then(|local| local.and_local_timezone(zone).earliest()) {
        Some(time) => Ok(Some(time.to_utc())),
        None => Err(format!("{text} is not a time in {zone}: write 2026-09-01T08:30.")),
    }
}

/// Each field that is set: its name, its value, and the search for it where there is one.
fn fields(record: &Record) -> Vec<(&'static str, String, Option<String>)> {
    let attributes = record.event.attributes.join(", ");
    let attributes = ("attributes", Some(attributes.as_str()).filter(|names| !names.is_empty()));
    let field = |(name, value): (&'static str, Option<&str>)| {
        let (value, is_key) = (value?, matches!(name, "request_id" | "user" | "partner" | "vi_id"));
        Some((name, value.to_owned(), is_key.then(|| format!("/trace?{name}={}", escape(value)))))
    };
    record.event.texts().into_iter().chain([attributes]).filter_map(field).collect()
}
