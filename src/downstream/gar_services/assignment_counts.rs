//! Tells a distributor how many of its licences each school has assigned, as CSV.

use super::{caller, error::ServiceError};
use crate::{
    broker::context::RequestContext,
    endpoint::{HttpRequest, Reply},
    import::subscriptions::fields::{ID, PROJECT},
    model::{Allocation, Public, SubscriptionRecord},
    protocol::spreadsheet,
    store::directory::Selection,
};

const HEADER: &str = "UAI;idAbonnement;codeProjetRessource;idRessource;cumulAffectationEleve;\
    cumulAffectationEnseignant;cumulAffectationDocumentaliste;cumulAffectationAutrePersonnel\n";

/// Answers with one row for each subscription and school that has assignments.
pub async fn serve(ctx: &RequestContext, request: &HttpRequest) -> Result<Reply, ServiceError> {
    let mut csv = HEADER.to_owned();
    for record in asked_for(ctx, request).await? {
        let (terms, project) = (&record.terms, record.sale.project_code.as_deref());
        for (uai, allocation) in ctx.directory().allocations(terms).await? {
            let texts = [&uai, &terms.id, project.unwrap_or("null"), &terms.resource];
            let counts = Public::ALL.map(|public| count(&record, &allocation, public).to_string());
            csv += &spreadsheet::row(texts.into_iter().chain(counts.iter().map(String::as_str)));
        }
    }
    Ok(Reply::new("text/csv; charset=utf-8", csv))
}

async fn asked_for(
    ctx: &RequestContext,
    HttpRequest { params, .. }: &HttpRequest,
) -> Result<Vec<SubscriptionRecord>, ServiceError> {
    let distributor = caller::distributor(ctx)?;
    match (params.get(ID), params.get(PROJECT)) {
        (Some(id), None) => {
            let record = ctx.directory().subscription(id).await?;
            let own = record.filter(|record| record.is_sold_by(distributor));
            Ok(vec![own.ok_or_else(|| ServiceError::no_subscription(id))?])
        }
        (None, Some(project)) => {
            let mut records = ctx.directory().subscriptions(Selection::SoldBy(distributor)).await?;
            records.retain(|record| record.sale.project_code.as_deref() == Some(project));
            Ok(records)
        }
        _ => Err(ServiceError::bad_request(format_args!(
            "exactly one of {ID} and {PROJECT} is needed"
        ))),
    }
}

/// A person in two publics is counted once, in the first that the subscription is for.
fn count(record: &SubscriptionRecord, allocation: &Allocation, public: Public) -> usize {
    let counted_as = allocation.holders.values().map(|holding| {
        let covered = holding.publics.iter().find(|it| record.terms.publics.contains(it));
        covered.or(holding.publics.first()).copied().unwrap_or(Public::OtherStaff)
    });
    counted_as.filter(|counted_as| *counted_as == public).count()
}
