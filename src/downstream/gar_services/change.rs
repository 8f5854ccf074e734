//! Creates, changes and deletes a distributor's subscription: `PUT`, `POST` and `DELETE` on its id.

use http::Method;
use percent_encoding::percent_decode_str;

use super::{
    caller,
    error::ServiceError,
    message::{self, Texts},
    subscription_rules,
};
use crate::{
    broker::{
        context::RequestContext,
        licences::{self, Author},
    },
    endpoint::{HttpRequest, Reply},
    import::subscriptions::{
        fields::{self, *},
        from_message,
    },
    model::{RegisteredSchool, SubscriptionRecord, SubscriptionState},
    store::directory::Edit,
};

pub async fn serve(ctx: &RequestContext, request: &HttpRequest) -> Result<Reply, ServiceError> {
    let distributor = caller::distributor(ctx)?;
    let id = percent_decode_str(request.path.trim_matches('/')).decode_utf8_lossy();
    let submitted = || read(ctx, &request.body, distributor, &id);
    let (action, status, (edit, resource)) = match request.method {
        Method::PUT => ("created", 201, create(ctx, submitted()?).await?),
        Method::DELETE => ("deleted", 204, delete(ctx, distributor, &id).await?),
        _ => ("changed", 200, change(ctx, distributor, submitted()?).await?),
    };
    let event = licences::event(ctx, Author::Distributor(distributor), action, &id, &resource);
    licences::commit(ctx, edit, event).await?;
    Ok(Reply::empty().status(status))
}

/// A change that is ready to be stored, with the resource that it concerns.
type Prepared = (Edit, String);

async fn create(
    ctx: &RequestContext,
    mut record: SubscriptionRecord,
) -> Result<Prepared, ServiceError> {
    let natures = &record.sale.school_natures;
    let schools = match (record.terms.schools.is_empty(), natures.is_empty()) {
        (false, true) => known_schools(ctx, &record.terms.schools).await?,
        (true, false) => schools_of_natures(ctx, natures).await?,
        _ => return refuse(format!("exactly one of {SCHOOLS} and {NATURES} is needed (RG2)")),
    };
    let is_known = |uai: &&String| schools.iter().any(|school| school.uai == **uai);
    if let Some(uai) = record.terms.schools.iter().find(|uai| !is_known(uai)) {
        return refuse(format!("{SCHOOLS} {uai} is not a known school"));
    }
    record.terms.schools = schools.iter().map(|school| school.uai.clone()).collect();
    record.terms.schools.sort();

    let mut edit = ctx.directory().edit(&record.terms.id).await?;
    if edit.state.record.is_some() {
        // Clients look for these two words, with no accent, and then send a change.
        let cause = format_args!("{ID}: l'abonnement {} existe deja", record.terms.id);
        return Err(ServiceError::conflict(cause));
    }
    refuse_if_any(subscription_rules::broken(&record, &schools))?;
    record.sale.created = Some(ctx.now);
    let resource = store(ctx, &mut edit.state, record);
    Ok((edit, resource))
}

async fn change(
    ctx: &RequestContext,
    distributor: &str,
    mut record: SubscriptionRecord,
) -> Result<Prepared, ServiceError> {
    // Read before the lock, since there may be thousands. Only RG11 needs them.
    let schools = match ctx.directory().subscription(&record.terms.id).await? {
        Some(stored) if subscription_rules::has_librarians(&record.terms) => {
            known_schools(ctx, &stored.terms.schools).await?
        }
        _ => Vec::new(),
    };
    let mut edit = ctx.directory().edit(&record.terms.id).await?;
    let stored = own(&edit.state, distributor, &record.terms.id)?.clone();
    for (given, kept) in [
        (&mut record.terms.schools, &stored.terms.schools),
        (&mut record.sale.school_natures, &stored.sale.school_natures),
    ] {
        if !given.is_empty() && *given != *kept {
            return refuse(format!(
                "the schools cannot be changed: leave out {SCHOOLS} and {NATURES}"
            ));
        }
        given.clone_from(kept);
    }
    if record.terms.resource != stored.terms.resource {
        return refuse(format!("{RESOURCE} cannot be changed: create another subscription"));
    }

    // An imported subscription may break a rule already, and must still be open to changes.
    let tolerated = subscription_rules::broken(&stored, &schools);
    let mut faults = subscription_rules::broken(&record, &schools);
    faults.retain(|fault| !tolerated.contains(fault));
    faults.extend(subscription_rules::below_assignments(
        &stored.terms,
        &record.terms,
        &edit.state.allocations,
    ));
    refuse_if_any(faults)?;
    record.sale.created = stored.sale.created;
    edit.state.superseded.get_or_insert(stored.terms);
    let resource = store(ctx, &mut edit.state, record);
    Ok((edit, resource))
}

async fn delete(
    ctx: &RequestContext,
    distributor: &str,
    id: &str,
) -> Result<Prepared, ServiceError> {
    let mut edit = ctx.directory().edit(id).await?;
    let terms = own(&edit.state, distributor, id)?.terms.clone();
    let resource = terms.resource.clone();
    edit.state.superseded.get_or_insert(terms);
    edit.state.record = None;
    Ok((edit, resource))
}

/// Reads a body, and checks that its sender may send it.
fn read(
    ctx: &RequestContext,
    body: &[u8],
    distributor: &str,
    id: &str,
) -> Result<SubscriptionRecord, ServiceError> {
    let document = message::parse(body, "abonnement")?;
    let texts = Texts::of(document.root().children(), &fields::ALL)?;
    if texts.required(ID)? != id {
        return refuse(format!("{ID} is not the id in the request's path"));
    }
    if texts.required(DISTRIBUTOR)? != distributor {
        let cause = format_args!("{DISTRIBUTOR} is not {distributor}, whose certificate this is");
        return Err(ServiceError::forbidden(cause));
    }
    let resource = texts.required(RESOURCE)?;
    let sellers = ctx.policies().resource(resource).map(|resource| &resource.distributors);
    if !sellers.is_some_and(|sellers| sellers.iter().any(|seller| seller == distributor)) {
        let cause = format_args!("{RESOURCE} {resource:.200} is not a resource that you may sell");
        return Err(ServiceError::forbidden(cause));
    }
    texts.required(RESOURCE_ID_TYPE)?;
    texts.required(LABEL)?;
    if texts.has(END) && texts.has(END_YEAR) {
        return refuse(format!("{END} and {END_YEAR} are both given: keep one (RG9)"));
    }
    let natures = texts.all(NATURES).flat_map(|list| list.split(',')).map(|it| it.trim().into());
    let mut record =
        from_message(texts.iter(), ctx.settings().time_zone).map_err(ServiceError::bad_request)?;
    record.sale.school_natures = natures.collect();
    record.sale.school_natures.sort();
    Ok(record)
}

/// Another distributor's subscription is answered like one that does not exist.
fn own<'a>(
    state: &'a SubscriptionState,
    distributor: &str,
    id: &str,
) -> Result<&'a SubscriptionRecord, ServiceError> {
    let record = state.record.as_ref().filter(|record| record.is_sold_by(distributor));
    record.ok_or_else(|| ServiceError::no_subscription(id))
}

/// Puts the record in the state, and returns its resource.
fn store(
    ctx: &RequestContext,
    state: &mut SubscriptionState,
    mut record: SubscriptionRecord,
) -> String {
    record.sale.modified = Some(ctx.now);
    state.record.insert(record).terms.resource.clone()
}

async fn known_schools(
    ctx: &RequestContext,
    uais: &[String],
) -> Result<Vec<RegisteredSchool>, ServiceError> {
    let mut schools = Vec::new();
    for uai in uais {
        schools.extend(ctx.directory().registered_school(uai).await?);
    }
    Ok(schools)
}

async fn schools_of_natures(
    ctx: &RequestContext,
    natures: &[String],
) -> Result<Vec<RegisteredSchool>, ServiceError> {
    let nature = |school: &RegisteredSchool| school.place.classification.nature.clone();
    let mut schools = ctx.directory().registered_schools().await?;
    schools.retain(|school| nature(school).is_some_and(|nature| natures.contains(&nature)));
    if schools.is_empty() {
        return refuse(format!("{NATURES}: no known school is of this kind"));
    }
    Ok(schools)
}

fn refuse<T>(cause: String) -> Result<T, ServiceError> {
    Err(ServiceError::bad_request(cause))
}

fn refuse_if_any(faults: Vec<String>) -> Result<(), ServiceError> {
    if faults.is_empty() { Ok(()) } else { refuse(faults.join("; ")) }
}
