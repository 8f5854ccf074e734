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
    rules::licence_counts::Usage,
    store::directory::Edit,
};

/// A body that is well formed, and that its sender may send.
struct Submitted {
    record: SubscriptionRecord,
    /// The kinds of school that stand in for a list of schools.
    natures: Vec<String>,
}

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

async fn create(ctx: &RequestContext, submitted: Submitted) -> Result<Prepared, ServiceError> {
    let Submitted { mut record, natures } = submitted;
    let schools = match (record.terms.schools.is_empty(), natures.is_empty()) {
        (false, true) => known_schools(ctx, &record.terms.schools).await?,
        (true, false) => schools_of_natures(ctx, &natures).await?,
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
    submitted: Submitted,
) -> Result<Prepared, ServiceError> {
    let Submitted { mut record, natures } = submitted;
    let mut edit = ctx.directory().edit(&record.terms.id).await?;
    let stored = own(&edit.state, distributor, &record.terms.id)?;
    let (old, new) = (&stored.terms, &mut record.terms);
    if !natures.is_empty() || !(new.schools.is_empty() || new.schools == old.schools) {
        return refuse(format!("the schools cannot be changed: leave out {SCHOOLS} and {NATURES}"));
    }
    if new.resource != old.resource {
        return refuse(format!("{RESOURCE} cannot be changed: create another subscription"));
    }
    new.schools.clone_from(&old.schools);

    // An imported subscription may break a rule already, and must still be open to changes.
    let schools = known_schools(ctx, &old.schools).await?;
    let faults = |record| {
        let mut faults = subscription_rules::broken(record, &schools);
        faults.extend(counts_below_assignments(record, &edit.state));
        faults
    };
    let (tolerated, mut found) = (faults(stored), faults(&record));
    found.retain(|fault| !tolerated.contains(fault));
    refuse_if_any(found)?;
    record.sale.created = stored.sale.created;
    let resource = store(ctx, &mut edit.state, record);
    Ok((edit, resource))
}

async fn delete(
    ctx: &RequestContext,
    distributor: &str,
    id: &str,
) -> Result<Prepared, ServiceError> {
    let mut edit = ctx.directory().edit(id).await?;
    let resource = own(&edit.state, distributor, id)?.terms.resource.clone();
    edit.state.record = None;
    Ok((edit, resource))
}

fn read(
    ctx: &RequestContext,
    body: &[u8],
    distributor: &str,
    id: &str,
) -> Result<Submitted, ServiceError> {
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
    let record = from_message(texts.iter(), ctx.settings().time_zone);
    Ok(Submitted { record: record.map_err(ServiceError::bad_request)?, natures: natures.collect() })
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

fn counts_below_assignments(record: &SubscriptionRecord, state: &SubscriptionState) -> Vec<String> {
    let usage = Usage::of(&record.terms, &state.allocations);
    let faults = usage.exceeded().map(|quota| {
        let (name, allowed) = (quota.public.map_or(GLOBAL, count_of), quota.allowed);
        format!("{name} {} is below the schools' {quota}", allowed.unwrap_or_default())
    });
    faults.collect()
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
