//! `portique trace`: searches, exports and verifies the audit trail.

use std::{
    fs::File,
    io::{BufWriter, Write},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use chrono::{DateTime, Days, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};
use chrono_tz::Tz;
use clap::{Args, Subcommand};

use super::{show::show_json, stdio::to_stdout};
use crate::{
    config::Settings,
    model::{Clock, Time},
    pki::{Keys, MasterSecret},
    trace::{self, Filter, Kind, Record, Report, Status},
};

/// The subcommands of `portique trace`.
#[derive(Debug, Subcommand)]
pub enum Command {
    /// Show the latest matching events, newest first
    Search {
        #[command(flatten)]
        selection: Selection,
        /// The most events to show
        #[arg(long, default_value_t = 100)]
        limit: usize,
    },
    /// Write all matching events as JSON Lines, oldest first
    Export {
        #[command(flatten)]
        selection: Selection,
        /// A new file to write, in place of standard output
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
    /// Check that no record was edited, removed or reordered
    Verify,
}

/// The options that select events.
#[derive(Debug, Args)]
pub struct Selection {
    /// Start at this date, date and time, or age such as 2h
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    /// End at this date, date and time, or age; a date alone includes its whole day
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// Select one partner's events, by ID or KIND:ID
    #[arg(long)]
    partner: Option<String>,
    /// Select one person's events, by PERSON, PROJECT/PERSON or an application's X-GAR-AUTH-USERID
    #[arg(long)]
    user: Option<String>,
    /// Select the events of the assertion (VI) that has this ID
    #[arg(long, value_name = "ID")]
    vi_id: Option<String>,
    /// Select one request's events, by the ID that its error page shows
    #[arg(long, value_name = "ID")]
    request_id: Option<String>,
    /// Select events of this kind; may be repeated
    #[arg(long = "kind", value_name = "KIND", value_delimiter = ',')]
    kinds: Vec<Kind>,
    /// Include the verified VIs, which hold people's attributes
    #[arg(long)]
    with_vi: bool,
}

/// Runs a `trace` subcommand. It fails if `verify` finds a fault or `export` meets a damaged line.
pub fn run(command: Command, settings: &Settings, json: bool, clock: &Clock) -> Result<()> {
    let (data, zone) = (settings.data_dir(), settings.time_zone);
    match command {
        Command::Search { selection, limit } => {
            let (filter, keys) = selection.resolve(settings, clock.now())?;
            let records = trace::search(&data, &filter, keys.as_ref().map(Keys::secret), limit)?;
            match json {
                true => show_json(&records),
                false => to_stdout(|out| show_records(out, &records, limit, zone)),
            }
        }
        Command::Export { selection, out } => {
            let (filter, keys) = selection.resolve(settings, clock.now())?;
            let secret = keys.as_ref().map(Keys::secret);
            let Some(path) = out else {
                return to_stdout(|out| export(out, &data, &filter, secret));
            };
            let file = File::options().write(true).create_new(true).mode(0o600).open(&path);
            let file = file.with_context(|| format!("cannot create {}", path.display()))?;
            export(&mut BufWriter::new(file), &data, &filter, secret)
        }
        Command::Verify => {
            let report = trace::verify(&data, &Keys::load(&settings.certs_dir())?)?;
            match json {
                true => show_json(&report)?,
                false => to_stdout(|out| show_report(out, &report))?,
            }
            ensure!(report.faults.is_empty(), "the trace is not as it was written");
            Ok(())
        }
    }
}

impl Selection {
    /// Turns the options into a filter. The keys are loaded only if VIs must be decrypted.
    fn resolve(self, settings: &Settings, now: Time) -> Result<(Filter, Option<Keys>)> {
        let time = |text: Option<String>, day_offset| {
            text.map(|text| parse_time(&text, day_offset, settings.time_zone, now)).transpose()
        };
        let filter = Filter {
            since: time(self.since, Days::new(0))?,
            until: time(self.until, Days::new(1))?,
            partner: self.partner,
            user: self.user,
            vi_id: self.vi_id,
            request_id: self.request_id,
            kinds: self.kinds,
        };
        Ok((filter, self.with_vi.then(|| Keys::load(&settings.certs_dir())).transpose()?))
    }
}

/// Parses a date, a date and time, or an age. A date alone means the start of that day, plus
/// `day_offset`.
fn parse_time(text: &str, day_offset: Days, zone: Tz, now: Time) -> Result<Time> {
    let text = text.trim();
    let absolute = || Some(DateTime::parse_from_rfc3339(text).ok()?.to_utc());
    let age =
        || now.checked_sub_signed(TimeDelta::from_std(humantime::parse_duration(text).ok()?).ok()?);
    let local = || {
        let (date, time) = text.split_once(['T', ' ']).unwrap_or((text, ""));
        let date = parse_date(date)?;
        let local: NaiveDateTime = match time {
            "" => date.checked_add_days(day_offset)?.and_time(NaiveTime::MIN),
            _ => date.and_time(time.parse().ok()?),
        };
        Some(local.and_local_timezone(zone).earliest()?.to_utc())
    };
    match absolute().or_else(local).or_else(age) {
        Some(time) => Ok(time),
        None => {
            bail!("{text:?} is not a time in {zone}: write 2026-09-01, \"2026-09-01 08:30\" or 2h")
        }
    }
}

/// Parses a date as day, month, year, unless it starts with a four-digit year.
fn parse_date(text: &str) -> Option<NaiveDate> {
    let text = text.replace(['-', '.'], "/");
    let formats: &[&str] = match text.find('/')? {
        4 => &["%Y/%m/%d"],
        _ => &["%d/%m/%y", "%d/%m/%Y"],
    };
    formats.iter().find_map(|format| NaiveDate::parse_from_str(&text, format).ok())
}

fn export(
    out: &mut dyn Write,
    data: &Path,
    filter: &Filter,
    secret: Option<&MasterSecret>,
) -> Result<()> {
    let damaged = trace::export(data, filter, secret, |record| {
        anyhow::Ok(writeln!(out, "{}", serde_json::to_string(&record)?)?)
    })?;
    out.flush()?;
    ensure!(damaged == 0, "damaged lines left out: {damaged}; `portique trace verify` names them");
    Ok(())
}

fn show_records(out: &mut dyn Write, records: &[Record], limit: usize, zone: Tz) -> Result<()> {
    for Record { time, event, .. } in records {
        let status = if event.status == Status::Success { "ok" } else { "FAILED" };
        let time = time.with_timezone(&zone).format("%F %T %Z");
        write!(out, "{time}  {:<14}  {status:<6}", event.kind)?;
        let attributes = event.attributes.join(",");
        let attributes = ("attributes", Some(attributes.as_str()).filter(|it| !it.is_empty()));
        for (name, value) in event.texts().into_iter().chain([attributes, ("vi", event.vi_xml())]) {
            match value {
                Some(value) if value.bytes().all(|byte| byte.is_ascii_graphic()) => {
                    write!(out, " {name}={value}")?
                }
                // Quote and escape the text: a refused message may hold terminal control codes.
                Some(value) => write!(out, " {name}={value:?}")?,
                None => {}
            }
        }
        writeln!(out)?;
    }
    match records.len() {
        shown if shown == limit => {
            writeln!(out, "These are the latest {shown}: --limit shows more.")?
        }
        0 => writeln!(out, "No event matches.")?,
        _ => {}
    }
    Ok(())
}

fn show_report(out: &mut dyn Write, report: &Report) -> Result<()> {
    let Report { files, events, checkpoints, unsigned, faults } = report;
    for fault in faults {
        writeln!(out, "{fault}")?;
    }
    writeln!(out, "Files: {files}. Events: {events}. Checkpoints: {checkpoints}.")?;
    if *unsigned > 0 {
        writeln!(out, "Events that await the next checkpoint: {unsigned}.")?;
    }
    if faults.is_empty() {
        writeln!(
            out,
            "{}",
            if *files == 0 { "There is no trace yet." } else { "The trace is intact." }
        )?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trace::Event;

    fn time(text: &str, day_offset: u64) -> Result<String> {
        let now = "2026-09-02T12:00:00Z".parse().unwrap();
        Ok(parse_time(text, Days::new(day_offset), Tz::Europe__Paris, now)?.to_rfc3339())
    }

    #[test]
    fn times_are_read_as_people_write_them() {
        let dates = ["2026-09-01", "2026/09/01", "01/09/2026", "1/9/26", "01-09-26", "1.9.2026"];
        for text in dates.into_iter().chain(["2026-09-01T00:00:00+02:00", "38h"]) {
            assert_eq!(time(text, 0).unwrap(), "2026-08-31T22:00:00+00:00", "{text}");
        }
        for text in ["2026-09-01 08:30", "2026-09-01T08:30:00", "01/09/2026 08:30"] {
            assert_eq!(time(text, 1).unwrap(), "2026-09-01T06:30:00+00:00", "{text}");
        }
        assert_eq!(time("2026-09-01", 1).unwrap(), "2026-09-01T22:00:00+00:00");
        for text in ["", "soon", "2026-02-30", "2026-03-29 02:30", "999999999999years"] {
            assert!(time(text, 0).is_err(), "{text}");
        }
    }

    #[test]
    fn a_records_text_cannot_drive_the_terminal() {
        let event = Event::success(Kind::Refusal).failed("bad\n\u{1b}[2J").request_id("r1");
        let record = Record { v: 1, seq: 2, time: "2026-09-01T06:30:00Z".parse().unwrap(), event };
        let mut out = Vec::new();
        show_records(&mut out, &[record], 100, Tz::Europe__Paris).unwrap();
        let expected = r#"2026-09-01 08:30:00 CEST  refusal         FAILED request_id=r1 detail="bad\n\u{1b}[2J""#;
        assert_eq!(String::from_utf8(out).unwrap(), format!("{expected}\n"));
    }
}
