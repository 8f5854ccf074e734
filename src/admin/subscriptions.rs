//! Lists, shows and removes subscriptions, for the commands and the console.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use chrono_tz::Tz;

use crate::{
    broker::{
        context::RequestContext,
        licences::{self, Author},
        refusal::Refusal,
    },
    import::subscriptions::fields,
    model::{SubscriptionRecord, normal_uai},
    store::directory::Selection,
};

/// A subscription, with the number of assignments in each school that has any.
pub struct Details {
    pub record: SubscriptionRecord,
    pub assigned: BTreeMap<String, usize>,
}

/// A subscription as one row of a list.
pub struct Summary {
    pub id: String,
    pub resource: String,
    /// `INDIV` or `ETABL`.
    pub kind: String,
    pub first_day: NaiveDate,
    pub last_day: NaiveDate,
    /// The only school, or how many there are.
    pub schools: String,
}

impl Summary {
    pub fn of(record: &SubscriptionRecord, zone: Tz) -> Self {
        let terms = &record.terms;
        Self {
            id: terms.id.clone(),
            resource: terms.resource.clone(),
            kind: fields::values(record, fields::TYPE, zone).concat(),
            first_day: terms.starts.with_timezone(&zone).date_naive(),
            last_day: fields::end(record, zone).with_timezone(&zone).date_naive(),
            schools: match terms.schools.as_slice() {
                [uai] => uai.clone(),
                schools => format!("{} schools", schools.len()),
            },
        }
    }
}

/// The subscriptions of a school, of a resource or of both, by id.
pub async fn list(
    ctx: &RequestContext,
    school: Option<&str>,
    resource: Option<&str>,
) -> Result<Vec<SubscriptionRecord>, Refusal> {
    let school = school.map(normal_uai);
    let selection = school.as_deref().map_or(Selection::All, Selection::School);
    let mut records = ctx.directory().subscriptions(selection).await?;
    records.retain(|record| resource.is_none_or(|id| id == record.terms.resource));
    records.sort_by(|one, other| one.terms.id.cmp(&other.terms.id));
    Ok(records)
}

pub async fn show(ctx: &RequestContext, id: &str) -> Result<Option<Details>, Refusal> {
    let Some(record) = ctx.directory().subscription(id).await? else { return Ok(None) };
    let allocations = ctx.directory().allocations(&record.terms).await?.into_iter();
    let assigned = allocations.map(|(uai, allocation)| (uai, allocation.holders.len())).collect();
    Ok(Some(Details { record, assigned }))
}

/// Removes a subscription, and returns how many assignments end with it. `None` if it is unknown.
pub async fn remove(ctx: &RequestContext, id: &str) -> Result<Option<usize>, Refusal> {
    let mut edit = ctx.directory().edit(id).await?;
    let Some(record) = edit.state.record.take() else { return Ok(None) };
    edit.state.superseded = None;
    let ended = edit.state.drop_uncovered_schools();
    let event = licences::event(ctx, Author::Administrator, "deleted", id, &record.terms.resource);
    licences::commit(ctx, edit, event).await?;
    Ok(Some(ended))
}
