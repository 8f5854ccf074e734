//! Searches and exports the trace. This is safe while a server appends to it.

use std::{collections::VecDeque, path::Path};

use super::{
    Event, Kind, Record, TraceError, at,
    files::{self, TraceFile},
    line::Line,
};
use crate::{model::Time, pki::MasterSecret, protocol::params::escape};

/// The conditions of a search. An event must meet every condition that is set.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub since: Option<Time>,
    /// The end of the period, which is excluded.
    pub until: Option<Time>,
    /// `platform:nord`, or just `nord`.
    pub partner: Option<String>,
    /// `Z0/elv-1`, just `elv-1`, or the id that an application was given.
    pub user: Option<String>,
    pub vi_id: Option<String>,
    pub request_id: Option<String>,
    /// Any of these; empty for all.
    pub kinds: Vec<Kind>,
}

/// Returns the latest `limit` matches, newest first. Assertions are included only if `secret` is
/// given. It blocks.
pub fn search(
    data_dir: &Path,
    filter: &Filter,
    secret: Option<&MasterSecret>,
    limit: usize,
) -> Result<Vec<Record>, TraceError> {
    let mut found = Vec::new();
    for file in filter.files(data_dir)?.iter().rev() {
        let room = limit - found.len();
        if room == 0 {
            break;
        }
        let mut latest = VecDeque::new();
        scan(file, filter, secret, &mut |record| {
            latest.push_front(record);
            latest.truncate(room);
            Ok::<_, TraceError>(())
        })?;
        found.extend(latest);
    }
    Ok(found)
}

/// Gives every match to `each`, oldest first. Returns how many damaged lines it had to skip.
pub fn export<E: From<TraceError>>(
    data_dir: &Path,
    filter: &Filter,
    secret: Option<&MasterSecret>,
    mut each: impl FnMut(Record) -> Result<(), E>,
) -> Result<u64, E> {
    filter.files(data_dir)?.iter().map(|file| scan(file, filter, secret, &mut each)).sum()
}

fn scan<E: From<TraceError>>(
    file: &TraceFile,
    filter: &Filter,
    secret: Option<&MasterSecret>,
    each: &mut impl FnMut(Record) -> Result<(), E>,
) -> Result<u64, E> {
    let needle = filter.needle();
    let mut damaged = 0;
    let mut lines = file.lines_from(0)?;
    while let Some(bytes) = lines.read()?.filter(|bytes| files::is_whole(bytes)) {
        if str::from_utf8(bytes).is_ok_and(|text| !text.contains(needle)) {
            continue;
        }
        match serde_json::from_slice::<Record>(bytes) {
            Ok(record) if filter.matches(&record) => {
                let cause =
                    || format!("the VI of record {} is not sealed with our secret", record.seq);
                let event =
                    record.event.unsealed(secret).ok_or_else(cause).map_err(at(&file.path))?;
                each(Record { event, ..record })?;
            }
            Ok(_) => {}
            Err(_) => {
                damaged += u64::from(Line::parse(bytes).is_none_or(|it| it.checkpoint.is_none()))
            }
        }
    }
    Ok(damaged)
}

impl Filter {
    fn files(&self, data_dir: &Path) -> Result<Vec<TraceFile>, TraceError> {
        let mut files = files::list(&files::folder(data_dir))?;
        files.retain(|file| self.since.is_none_or(|since| file.day >= since.date_naive()));
        Ok(files)
    }

    /// Text that any matching line has as it is, which spares parsing the others.
    fn needle(&self) -> &str {
        let needs_no_escape = |text: &&str| !text.contains(|c| c < ' ' || c == '"' || c == '\\');
        // A user's id may be given percent-encoded.
        let user = self.user.as_deref().and_then(|user| user.split('%').next());
        [self.request_id.as_deref(), self.vi_id.as_deref(), user, self.partner.as_deref()]
            .into_iter()
            .flatten()
            .find(needs_no_escape)
            .unwrap_or_default()
    }

    fn matches(&self, Record { time, event, .. }: &Record) -> bool {
        self.since.is_none_or(|since| *time >= since)
            && self.until.is_none_or(|until| *time < until)
            && (self.kinds.is_empty() || self.kinds.contains(&event.kind))
            && (self.vi_id.is_none() || self.vi_id == event.vi_id)
            && (self.request_id.is_none() || self.request_id == event.request_id)
            && self.partner.as_deref().is_none_or(|wanted| names_partner(wanted, event))
            && self.user.as_deref().is_none_or(|wanted| names_user(wanted, event))
    }
}

/// Whether `wanted` is the partner's id, with or without its kind.
fn names_partner(wanted: &str, event: &Event) -> bool {
    let Some(partner) = &event.partner else { return false };
    wanted == partner || partner.split_once(':').is_some_and(|(_, name)| wanted == name)
}

/// Whether `wanted` is the user, with or without the project, or the id that an application got
/// for them. Applications get it percent-encoded.
fn names_user(wanted: &str, event: &Event) -> bool {
    let Some(user) = &event.user else { return false };
    let is_wanted = |id: &str| id == wanted || (wanted.contains('%') && escape(id) == wanted);
    let after_slashes = user.match_indices('/').filter_map(|(at, _)| user.get(at + 1..));
    // The project of another member's user is an entity id, which may hold slashes of its own.
    let is_foreign = user.split('/').next().is_some_and(|start| start.contains(':'));
    let after_issuer =
        event.issuer.as_ref().and_then(|it| user.strip_prefix(it.as_str())?.strip_prefix('/'));
    user == wanted
        || event.pseudonym.as_deref() == Some(wanted)
        || match after_issuer {
            Some(id) => is_wanted(id),
            None => after_slashes.take(if is_foreign { usize::MAX } else { 1 }).any(is_wanted),
        }
}
