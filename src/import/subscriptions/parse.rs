//! Parses one subscription, from a file or from a distributor's message.

use chrono::{NaiveDate, SubsecRound};
use chrono_tz::Tz;

use super::fields::*;
use crate::import::error::Checked;
use crate::import::read::dates::{self, Written};
use crate::import::read::table::{Kind, Shape};
use crate::import::read::{Fields, Record, fold, whole_number};
use crate::model::{Count, Counts, Public, Sale, Subscription, SubscriptionRecord};

/// The columns of a table of subscriptions.
pub const SHAPE: Shape = Shape {
    kind: Kind::Subscriptions,
    name: "subscriptions",
    required: &[ID, RESOURCE, START, TYPE, PUBLICS],
    optional: &[
        SCHOOLS,
        END,
        END_YEAR,
        CATEGORY,
        GLOBAL,
        PUPILS,
        TEACHERS,
        LIBRARIANS,
        OTHERS,
        DISTRIBUTOR,
        COMMENT,
        RESOURCE_ID_TYPE,
        LABEL,
        PROJECT,
    ],
    lists: LISTS,
    prose: &[COMMENT, LABEL],
};

/// Parses and checks a subscription of a file. Dates with no zone are read in `zone`.
pub fn from_file(fields: Fields<'_>, zone: Tz) -> Checked<SubscriptionRecord> {
    subscription(fields, zone, Written::parse)
}

/// Parses the named texts of a message. No spreadsheet wrote it, so a midnight means midnight.
/// Times are cut to the second.
pub fn from_message<'a>(
    texts: impl IntoIterator<Item = (&'a str, &'a str)>,
    zone: Tz,
) -> Checked<SubscriptionRecord> {
    let mut message = Record::default();
    for (name, text) in texts {
        message.push(name, 0);
        message.append(text);
    }
    message.finish();
    for name in [COMMENT, LABEL] {
        message.fields().optional(name)?;
    }
    let mut record = subscription(message.fields(), zone, Written::parse_exact)?;
    for time in [&mut record.terms.starts, &mut record.terms.ends] {
        *time = time.trunc_subsecs(0);
    }
    Ok(record)
}

fn subscription(
    fields: Fields<'_>,
    zone: Tz,
    parse_date: fn(&str) -> Option<Written>,
) -> Checked<SubscriptionRecord> {
    let (id, resource) = (fields.required(ID)?.to_owned(), fields.required(RESOURCE)?.to_owned());
    let (start, end) = validity(fields, parse_date)?;
    let period = start.start(zone).zip(end.end(zone)).filter(|(starts, ends)| starts < ends);
    let (starts, ends) = period.ok_or_else(|| {
        format!("the subscription ends before it starts: compare {START} with {END} or {END_YEAR}")
    })?;
    let mut schools = fields.uais(SCHOOLS)?;
    schools.sort();
    schools.dedup();
    let individual = keyword(TYPE, fields.required(TYPE)?, &[("ETABL", false), ("INDIV", true)])?;
    let categories = [
        ("transferable", (false, false)),
        ("non transferable", (true, false)),
        ("flottante", (false, true)),
    ];
    let category = fields.optional(CATEGORY)?.unwrap_or("transferable");
    let (non_transferable, floating) = keyword(CATEGORY, category, &categories)?;
    let (publics, counts) = (publics(fields)?, counts(fields)?);
    let terms =
        Subscription { id, resource, schools, starts, ends, individual, floating, publics, counts };
    let sale = Sale {
        distributor: fields.owned(DISTRIBUTOR)?,
        // No access depends on these two, so a file is not refused for them.
        comment: fields.owned(COMMENT).unwrap_or_default(),
        label: fields.owned(LABEL).unwrap_or_default(),
        resource_id_type: fields.owned(RESOURCE_ID_TYPE)?,
        school_natures: Vec::new(),
        project_code: fields.owned(PROJECT)?,
        non_transferable,
        ends_with_a_day: end.is_whole_day(),
        created: None,
        modified: None,
    };
    Ok(SubscriptionRecord { terms, sale })
}

fn validity(
    fields: Fields<'_>,
    parse_date: fn(&str) -> Option<Written>,
) -> Checked<(Written, Written)> {
    let date = |name: &str, text: &str| {
        parse_date(text)
            .ok_or_else(|| format!("{name} {text:?} is not a date: {}", dates::EXPECTED))
    };
    let start = date(START, fields.required(START)?)?;
    let end = match (fields.optional(END)?, fields.optional(END_YEAR)?) {
        (Some(text), _) => date(END, text)?,
        (None, Some(text)) => end_of_school_year(text)
            .ok_or_else(|| format!("{END_YEAR} {text:?} is not a school year such as 2025-2026"))?,
        (None, None) => return Err(format!("{END} or {END_YEAR} is needed")),
    };
    Ok((start, end))
}

fn end_of_school_year(text: &str) -> Option<Written> {
    let (first, second) = text.split_once(['-', '/', '–'])?;
    let (first, second): (u16, i32) = (first.trim().parse().ok()?, second.trim().parse().ok()?);
    let follows = second == i32::from(first) + 1 && (1000..=9999).contains(&second);
    NaiveDate::from_ymd_opt(second, 8, 15).filter(|_| follows).map(Written::day)
}

fn publics(fields: Fields<'_>) -> Checked<Vec<Public>> {
    let known = Public::ALL.map(|public| (public.as_str(), public));
    let names = fields.all(PUBLICS)?;
    let mut publics =
        names.iter().map(|name| keyword(PUBLICS, name, &known)).collect::<Checked<Vec<_>>>()?;
    publics.sort();
    publics.dedup();
    if publics.is_empty() { Err(format!("{PUBLICS} is missing or empty")) } else { Ok(publics) }
}

/// Reads the global licence count, or else one for each public. Exporters fill the counts that do
/// not apply with zeros.
fn counts(fields: Fields<'_>) -> Checked<Counts> {
    const NONE: Count = Count::Limited(0);
    let mut each = Vec::new();
    for public in Public::ALL {
        each.extend(count(fields, count_of(public))?.map(|count| (public, count)));
    }
    match count(fields, GLOBAL)? {
        None if each.is_empty() => Err(format!("{GLOBAL} or a count for each public is needed")),
        Some(global) if each.iter().all(|(_, count)| *count == NONE) => Ok(Counts::Global(global)),
        None | Some(NONE) => Ok(Counts::PerPublic(each)),
        Some(_) => Err(format!("{GLOBAL} and counts for each public are both given: keep one")),
    }
}

fn count(fields: Fields<'_>, name: &str) -> Checked<Option<Count>> {
    let Some(text) = fields.optional(name)? else { return Ok(None) };
    if fold(text) == "illimite" {
        return Ok(Some(Count::Unlimited));
    }
    let number = whole_number(text).and_then(|digits| digits.parse().ok());
    let cause =
        || format!("{name} {text:?} is neither ILLIMITE nor a whole number in plain digits");
    number.map(|number| Some(Count::Limited(number))).ok_or_else(cause)
}

fn keyword<T: Copy>(name: &str, text: &str, known: &[(&str, T)]) -> Checked<T> {
    let folded = fold(text);
    known.iter().find(|(word, _)| fold(word) == folded).map(|(_, value)| *value).ok_or_else(|| {
        let words: Vec<_> = known.iter().map(|(word, _)| *word).collect();
        format!("{name} {text:?} is not one of {}", words.join(", "))
    })
}
