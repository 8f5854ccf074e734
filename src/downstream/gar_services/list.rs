//! Lists a distributor's subscriptions, at `/abonnements`.

use serde_json::json;

use super::{
    caller,
    error::ServiceError,
    format::{Format, xml_reply},
    list_query::ListQuery,
    message::NAMESPACE,
};
use crate::{
    broker::context::RequestContext,
    endpoint::{HttpRequest, Reply},
    import::subscriptions::fields,
    model::SubscriptionRecord,
    protocol::xml::escape,
    store::directory::Selection,
};

pub async fn serve(ctx: &RequestContext, request: &HttpRequest) -> Result<Reply, ServiceError> {
    let (distributor, zone) = (caller::distributor(ctx)?, ctx.settings().time_zone);
    let query = ListQuery::parse(&request.body, &request.params, zone)?;
    let mut records = candidates(ctx, distributor, &query).await?;
    records.retain(|record| record.is_sold_by(distributor));
    if query.includes_deleted {
        for mut record in ctx.directory().subscriptions(Selection::DeletedBy(distributor)).await? {
            record.terms.id.insert(0, '_');
            records.push(record);
        }
    }
    records.iter_mut().for_each(|record| complete(ctx, record));
    let selected = query.select(records);
    let listed = selected.iter().map(|record| fields::of(record, zone));
    Ok(if Format::asked(request) == Some(Format::Json) {
        Reply::json(&json!({ "abonnements": Vec::from_iter(listed.map(fields::as_json)) }))
    } else {
        // Clients look for the text `<abonnement>`, so only the root declares the namespace.
        let listed: String = listed.map(as_xml).collect();
        xml_reply(format_args!("<abonnements xmlns=\"{NAMESPACE}\">\n{listed}</abonnements>"))
    })
}

/// Reads as few subscriptions as the filters allow.
async fn candidates(
    ctx: &RequestContext,
    distributor: &str,
    query: &ListQuery,
) -> Result<Vec<SubscriptionRecord>, ServiceError> {
    let only = |name| query.filters.get(name).map(Vec::as_slice);
    Ok(match (only(fields::ID), only(fields::SCHOOLS)) {
        (Some([id]), _) => Vec::from_iter(ctx.directory().subscription(id).await?),
        (_, Some([uai])) => ctx.directory().subscriptions(Selection::School(uai)).await?,
        _ => ctx.directory().subscriptions(Selection::SoldBy(distributor)).await?,
    })
}

/// Gives an imported subscription the fields that the service requires, so that what is listed can
/// be sent back as a change.
fn complete(ctx: &RequestContext, SubscriptionRecord { terms, sale }: &mut SubscriptionRecord) {
    let title = ctx.policies().resource(&terms.resource).map_or(&terms.resource, |it| &it.title);
    sale.label.get_or_insert_with(|| title.chars().take(255).collect());
    sale.resource_id_type.get_or_insert_with(|| "ARK".into());
}

fn as_xml(fields: fields::Listed) -> String {
    let elements = fields.iter().flat_map(|(name, values)| {
        values.iter().map(move |value| format!("    <{name}>{}</{name}>\n", escape(value)))
    });
    format!("  <abonnement>\n{}  </abonnement>\n", elements.collect::<String>())
}
