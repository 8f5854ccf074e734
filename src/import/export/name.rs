//! Parses the name of an export file, which is the only source of its project and its time.

use chrono::{NaiveDateTime, TimeDelta};

use crate::import::error::Checked;
use crate::model::Degree;

const MARK: &str = "_GAR-ENT_";
/// Some exporters name each file by the time at which they wrote it.
const LONGEST_RUN: TimeDelta = TimeDelta::minutes(30);

/// The parts of an export file's name.
#[derive(Debug, PartialEq)]
pub struct FileName {
    pub project: String,
    pub stamp: String,
    /// Older names have none.
    pub degree: Option<Degree>,
    pub number: Option<u32>,
}

/// Whether a name looks like that of an export file, even if it is malformed.
pub fn is_named_like_one(name: &str) -> bool {
    let name = name.to_ascii_uppercase();
    name.contains(MARK) && [".XML", ".TAR.GZ", ".TGZ"].iter().any(|end| name.ends_with(end))
}

/// Whether one run of an exporter may have written files with these two stamps.
pub fn are_of_one_run(first: &str, second: &str) -> bool {
    let time = |stamp| NaiveDateTime::parse_from_str(stamp, "%Y%m%d_%H%M%S").ok();
    first == second
        || time(first).zip(time(second)).is_some_and(|(a, b)| (a - b).abs() <= LONGEST_RUN)
}

impl FileName {
    pub fn parse(name: &str) -> Checked<Self> {
        Self::try_parse(name).ok_or_else(|| {
            "the name gives an export's project, and must be like \
             Z0_GAR-ENT_Complet_20260901_230000_2D_Eleve_0000.xml; only complete exports are read"
                .into()
        })
    }

    fn try_parse(name: &str) -> Option<Self> {
        let upper = name.to_ascii_uppercase();
        let (project, rest) = upper.split_once(MARK)?;
        let project = name.get(..project.len())?.to_owned();
        let words: Vec<_> = rest.split(|c: char| !c.is_ascii_alphanumeric()).collect();
        let ["COMPLET", date, time, rest @ ..] = words.as_slice() else { return None };
        let digits =
            |text: &str, length| text.len() == length && text.bytes().all(|b| b.is_ascii_digit());
        let (degree, rest) = match rest {
            ["1D", rest @ ..] => (Some(Degree::First), rest),
            ["2D", rest @ ..] => (Some(Degree::Second), rest),
            rest => (None, rest),
        };
        let number = rest.get(1).and_then(|number| number.parse::<u16>().ok()).map(u32::from);
        let sound = !project.is_empty()
            && project.len() <= 64
            && project.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
            && digits(date, 8)
            && digits(time, 6);
        sound.then(|| Self { project, stamp: format!("{date}_{time}"), degree, number })
    }
}
