//! Gathers the attributes that a resource or a service is approved to receive (GAR Auth019).

use std::collections::BTreeMap;

use super::{
    access::{self, AccessGrant, SchoolUser},
    context::RequestContext,
    opaque_ids,
    refusal::Refusal,
    tokens::{self, Purpose},
};
use crate::{
    model::{ATTRIBUTE_CODES, Attributes, PersonKey, Release, Resource, Session},
    rules::{
        attributes::{self, Facts},
        pagm,
    },
    trace::{Event, Kind},
};

const ACCESS_TOKEN: &str = "ACCESS_TOKEN";

/// The approved attributes of a person, for a resource.
pub async fn for_resource(
    ctx: &RequestContext,
    user: &SchoolUser,
    resource: &Resource,
) -> Result<Attributes, Refusal> {
    let mut released = from_directory(ctx, user, &resource.attributes, &resource.id).await?;
    add_family(ctx, &mut released, user, resource).await?;
    if access::platform_of(ctx, resource)?.empty_attributes {
        for code in ATTRIBUTE_CODES {
            if attributes::is_approved(&resource.attributes, code) {
                released.entry((*code).to_owned()).or_insert_with(|| vec![String::new()]);
            }
        }
    }
    Ok(released)
}

/// The same, with an access token as one more attribute if the platform is allowed one (GAR RG5).
pub async fn with_access_token(
    ctx: &RequestContext,
    grant: &AccessGrant<'_>,
) -> Result<Attributes, Refusal> {
    let mut released = for_resource(ctx, &grant.user, grant.resource).await?;
    if grant.platform.access_token {
        released.insert(
            ACCESS_TOKEN.to_owned(),
            vec![tokens::seal(ctx, Purpose::Access, &grant.token())],
        );
    }
    Ok(released)
}

/// The attributes and the rights (PAGM) that a convention gives to a service or an application.
pub async fn for_service(
    ctx: &RequestContext,
    session: &Session,
    release: &Release,
    audience: &str,
) -> Result<Attributes, Refusal> {
    let mut wanted = release.attributes.clone();
    wanted.push("PRO".to_owned());
    let mut released = of_session_user(ctx, session, &wanted, audience).await?;
    let granted = pagm::granted(release, released.get("PRO").map_or(&[], Vec::as_slice));
    if !release.attributes.iter().any(|code| code == "PRO") {
        released.remove("PRO");
    }
    // Rights come from the convention alone, whatever an identity provider claims.
    released.remove(pagm::ATTRIBUTE);
    attributes::set(&mut released, pagm::ATTRIBUTE, granted);
    Ok(released)
}

/// The rights (PAGM) that a convention gives the user now, from their profiles in this school.
pub(super) async fn rights(
    ctx: &RequestContext,
    session: &Session,
    school: Option<&str>,
    release: &Release,
) -> Result<Vec<String>, Refusal> {
    let known = in_school(ctx, session, school, &["PRO".to_owned()], "").await?;
    Ok(pagm::granted(release, known.get("PRO").map_or(&[], Vec::as_slice)))
}

/// Reads attributes from the directory or, for a person who is in no export, from what their
/// provider asserted.
pub async fn of_session_user(
    ctx: &RequestContext,
    session: &Session,
    wanted: &[String],
    audience: &str,
) -> Result<Attributes, Refusal> {
    in_school(ctx, session, session.school.as_deref(), wanted, audience).await
}

async fn in_school(
    ctx: &RequestContext,
    session: &Session,
    school: Option<&str>,
    wanted: &[String],
    audience: &str,
) -> Result<Attributes, Refusal> {
    let person = &session.identity.person;
    let Some(asserted) = &session.identity.asserted else {
        let user = access::school_user(ctx, person, school).await?;
        return from_directory(ctx, &user, wanted, audience).await;
    };
    let mut known = asserted.clone();
    known.retain(|name, _| wanted.contains(name));
    add_ido(ctx, &mut known, wanted, person, audience);
    Ok(known)
}

/// Drops the attributes that a reload has withdrawn since they were gathered.
pub fn keep_approved(ctx: &RequestContext, released: &mut Attributes, resource: &Resource) {
    let with_token = access::platform_of(ctx, resource).is_ok_and(|platform| platform.access_token);
    released.retain(|code, _| {
        attributes::is_approved(&resource.attributes, code) || (with_token && code == ACCESS_TOKEN)
    });
}

/// The trace event for attributes that go to a resource. It has their names, never their values.
pub fn release_event(
    ctx: &RequestContext,
    person: &PersonKey,
    resource: &Resource,
    attributes: &Attributes,
) -> Event {
    let event = ctx.event(Kind::Release).user(person).partner(&resource.partner());
    event.service(&resource.id).attributes(attributes.keys())
}

/// The trace event for a ticket, a code or tokens, which `what` names.
pub fn issue_event(
    ctx: &RequestContext,
    person: &PersonKey,
    resource: &Resource,
    what: &str,
) -> Event {
    let event = ctx.event(Kind::Issued).user(person).partner(&resource.partner());
    event.service(&resource.id).detail(what)
}

async fn from_directory(
    ctx: &RequestContext,
    user: &SchoolUser,
    approved: &[String],
    audience: &str,
) -> Result<Attributes, Refusal> {
    let SchoolUser { key, person, membership } = user;
    let mut nomenclature = BTreeMap::new();
    for query in attributes::mef_queries(approved, membership) {
        if let Some(stat11) = ctx.directory().mef_stat11(&query).await? {
            nomenclature.insert(query, stat11);
        }
    }
    let facts = Facts { project: &key.project, person, membership, nomenclature: &nomenclature };
    let mut released = attributes::release(approved, &facts);
    add_ido(ctx, &mut released, approved, key, audience);
    Ok(released)
}

/// `IDO` is computed at each request, for technical resources as for the others (GAR RG4).
fn add_ido(
    ctx: &RequestContext,
    to: &mut Attributes,
    approved: &[String],
    person: &PersonKey,
    audience: &str,
) {
    if approved.iter().any(|code| code == "IDO") {
        attributes::set(to, "IDO", vec![opaque_ids::ido(ctx, person, audience)]);
    }
}

/// Adds `IDC` and `LRA`, for a person who may open the head of one of the resource's families.
/// `IDC` has a value for each such head (GAR §4.4.6.4, §5.2.2).
async fn add_family(
    ctx: &RequestContext,
    released: &mut Attributes,
    user: &SchoolUser,
    resource: &Resource,
) -> Result<(), Refusal> {
    let approved = |code| resource.attributes.iter().any(|approved| approved == code);
    if !approved("IDC") && !approved("LRA") {
        return Ok(());
    }
    let mut idc = Vec::new();
    for head in resource.family_heads() {
        if access::entitlement_of(ctx, user, access::resource(ctx, head)?).await?.is_ok() {
            idc.push(format!("{head}_{}", opaque_ids::ido(ctx, &user.key, head)));
        }
    }
    if idc.is_empty() {
        return Ok(());
    }
    if approved("IDC") {
        attributes::set(released, "IDC", idc);
    }
    if approved("LRA") {
        let mut urls = Vec::new();
        for called in &resource.calls {
            let called = access::resource(ctx, called)?;
            if access::entitlement_of(ctx, user, called).await?.is_ok() {
                urls.push(called.url.to_string());
            }
        }
        attributes::set(released, "LRA", urls);
    }
    Ok(())
}
