//! The filters, the order and the page that a distributor asks of its list of subscriptions.

use std::{collections::BTreeMap, ops::Range};

use chrono_tz::Tz;

use super::{
    error::ServiceError,
    message::{self, Texts, is_named},
};
use crate::{
    import::{
        Written,
        subscriptions::fields::{self, *},
    },
    model::{SubscriptionRecord, Time, normal_uai},
    protocol::{params::Params, xml::Element},
};

const FILTERED: [&str; 8] = [DISTRIBUTOR, SCHOOLS, ID, TYPE, CATEGORY, PUBLICS, PROJECT, RESOURCE];
const SORTED: [&str; 10] =
    [ID, RESOURCE, RESOURCE_ID_TYPE, LABEL, START, END, CATEGORY, TYPE, PUBLICS, PROJECT];
const CREATED: &str = "dateCreation";
const MODIFIED: &str = "dateModification";

/// What a `filtres` body and the paging parameters ask for.
pub struct ListQuery {
    /// A subscription must have one of the values of each field.
    pub filters: BTreeMap<&'static str, Vec<String>>,
    pub includes_deleted: bool,
    periods: Vec<Period>,
    sort_by: &'static str,
    descending: bool,
    /// Positions, from 0.
    page: Range<usize>,
}

/// Bounds on one of a subscription's dates. Both are included.
struct Period {
    date: &'static str,
    after: Option<Time>,
    before: Option<Time>,
    zone: Tz,
}

impl ListQuery {
    /// Reads a request. An empty body asks for every subscription.
    pub fn parse(body: &[u8], params: &Params, zone: Tz) -> Result<Self, ServiceError> {
        let document = message::parse(
            if body.trim_ascii().is_empty() { b"<filtres/>" } else { body },
            "filtres",
        )?;
        let (mut filters, mut periods) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
        let mut others = Vec::new();
        for child in document.root().children() {
            if is_named(child, "filtre") {
                let (name, value) = filter(child)?;
                filters.entry(name).or_default().push(value);
            } else if is_named(child, "filtreParDate") {
                periods.push(period(child, zone)?);
            } else {
                others.push(child);
            }
        }
        let texts = Texts::of(others.into_iter(), &["triPar", "tri", "aboSuppr"])?;
        let choice = |name, known: &[_], default| {
            texts.optional(name)?.map_or(Ok(default), |text| one_of(name, text, known))
        };
        let deleted = choice("aboSuppr", &["true", "false", "1", "0"], "false")?;
        Ok(Self {
            filters,
            includes_deleted: matches!(deleted, "true" | "1"),
            periods,
            sort_by: choice("triPar", &SORTED, ID)?,
            descending: choice("tri", &["ASC", "DSC", "DESC"], "ASC")? != "ASC",
            page: page(params)?,
        })
    }

    /// Keeps the subscriptions that pass the filters, sorts them, and cuts out the page.
    pub fn select(&self, mut records: Vec<SubscriptionRecord>) -> Vec<SubscriptionRecord> {
        // In UTC, times sort as their texts do.
        let values = |record: &_, name| fields::values(record, name, Tz::UTC);
        records.retain(|record| {
            let has = |(name, wanted): (&&'static str, &Vec<String>)| {
                values(record, name).iter().any(|value| wanted.contains(value))
            };
            self.filters.iter().all(has) && self.periods.iter().all(|it| it.holds(record))
        });
        records.sort_by_cached_key(|record| (values(record, self.sort_by), values(record, ID)));
        if self.descending {
            records.reverse();
        }
        records.into_iter().take(self.page.end).skip(self.page.start).collect()
    }
}

impl Period {
    fn holds(&self, record: &SubscriptionRecord) -> bool {
        let time = match self.date {
            CREATED => record.sale.created,
            MODIFIED => record.sale.modified,
            START => Some(record.terms.starts),
            _ => Some(fields::end(record, self.zone)),
        };
        time.is_some_and(|time| {
            self.after.is_none_or(|after| time >= after)
                && self.before.is_none_or(|before| time <= before)
        })
    }
}

fn filter(element: Element<'_>) -> Result<(&'static str, String), ServiceError> {
    let texts = Texts::of(element.children(), &["filtreNom", "filtreValeur"])?;
    let name = one_of("filtreNom", texts.required("filtreNom")?, &FILTERED)?;
    let value = texts.required("filtreValeur")?;
    let value = match name {
        SCHOOLS => normal_uai(value),
        TYPE | PUBLICS => value.to_uppercase(),
        CATEGORY => value.to_lowercase(),
        _ => value.to_owned(),
    };
    Ok((name, value))
}

fn period(element: Element<'_>, zone: Tz) -> Result<Period, ServiceError> {
    let texts = Texts::of(element.children(), &["dateName", "dateAvant", "dateApres"])?;
    let time = |name| {
        let parse = |text| {
            let time = Written::parse_exact(text).and_then(|written| written.start(zone));
            time.ok_or_else(|| ServiceError::bad_request(format_args!("{name} is not a date")))
        };
        texts.optional(name)?.map(parse).transpose()
    };
    Ok(Period {
        zone,
        date: one_of("dateName", texts.required("dateName")?, &[CREATED, MODIFIED, START, END])?,
        after: time("dateApres")?,
        before: time("dateAvant")?,
    })
}

/// `debut` and `fin` count from 1, and `fin` is left out. Some clients start at 0.
fn page(params: &Params) -> Result<Range<usize>, ServiceError> {
    let position = |name, default: usize| {
        let not_a_number = |_| ServiceError::bad_request(format_args!("{name} is not a position"));
        params.get(name).map_or(Ok(default), |text| text.parse().map_err(not_a_number))
    };
    let (start, end) = (position("debut", 1)?, position("fin", usize::MAX)?);
    if end < start {
        return Err(ServiceError::bad_request("fin is before debut"));
    }
    Ok(start.saturating_sub(1)..end.saturating_sub(1))
}

fn one_of(name: &str, text: &str, known: &[&'static str]) -> Result<&'static str, ServiceError> {
    known.iter().copied().find(|word| word.eq_ignore_ascii_case(text)).ok_or_else(|| {
        let known = known.join(", ");
        ServiceError::bad_request(format_args!("{name} {text:.100} is not one of {known}"))
    })
}
