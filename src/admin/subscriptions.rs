//! Lists, shows and removes subscriptions, for the commands and the console.

use std::collections::BTreeMap;

use crate::{
    broker::{
        context::RequestContext,
        licences::{self, Author},
        refusal::Refusal,
    },
    model::{SubscriptionRecord, normal_uai},
    store::directory::Selection,
};

/// A subscription, with the number of assignments in each school that has any.
pub struct Details {
    pub record: SubscriptionRecord,
    pub assigned: BTreeMap<String, usize>,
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
    let ended = edit.state.drop_uncovered_schools();
    let event = licences::event(ctx, Author::Administrator, "deleted", id, &record.terms.resource);
    licences::commit(ctx, edit, event).await?;
    Ok(Some(ended))
}
