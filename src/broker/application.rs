//! Our own applications, which a reverse proxy protects (Interops §2.3).

use std::time::Duration;

use url::Url;

use super::{
    context::RequestContext,
    keepalive, opaque_ids,
    refusal::{Code, Refusal},
    release,
    request::PreparedAnswer,
    view::Step,
};
use crate::{
    model::{
        Application, Attributes, Comparison, Link, PartnerId, PersonKey, RequestedAuthnContext,
        Session, SignOnBasis, UNSPECIFIED_CLASS,
    },
    rules::{addresses, attributes, pagm},
    trace::{Event, Kind},
};

/// How long a VI that lacks a right stands as the operator's answer. After that another is asked
/// for, because the right may have been granted since.
const REFUSAL_STANDS: Duration = Duration::from_secs(60);

/// What an application is told about its user.
pub struct ForwardAuthIdentity {
    pub user: String,
    pub attributes: Attributes,
    pub keepalive_url: Option<String>,
}

/// A user's sign-on to an application, before the application's terms are applied to it.
struct SignOn {
    identity: ForwardAuthIdentity,
    basis: SignOnBasis,
    school: Option<String>,
}

/// Finds the application with the longest URL that holds this address.
pub fn at<'a>(
    ctx: &'a RequestContext,
    url: Option<&str>,
) -> Result<(&'a Application, Url), Refusal> {
    // Our parser reads `/a//../b` as `/a/b`, and nginx reads it as `/b`. Browsers never send `..`.
    let url = url.filter(|url| !url.split('?').next().is_some_and(addresses::climbs));
    let found = url.and_then(addresses::parse).and_then(|url| {
        let resolved = addresses::as_served(&url)?;
        let holding =
            ctx.policies().applications().filter(|app| addresses::is_within(&app.url, &resolved));
        Some((holding.max_by_key(|app| app.url.path().len())?, url))
    });
    found.ok_or_else(|| Code::UnregisteredAddress.because("no application is at this address"))
}

/// Applies the application's present terms to a user's sign-on, and gives what the application is
/// told. `None` means that the user must sign on, for the first time or because it may now succeed.
pub async fn admit(
    ctx: &RequestContext,
    session: &Session,
    application: &Application,
) -> Result<Option<ForwardAuthIdentity>, Refusal> {
    let Some(SignOn { mut identity, basis, school }) = sign_on_to(session, &application.audience)
    else {
        return Ok(None);
    };
    let given = &mut identity.attributes;
    let may_gain_rights = if let Some(operator) = operator_of(session) {
        pagm::keep_accepted(given, &rights_accepted(application, operator)?);
        ctx.now >= basis.signed_on_at + REFUSAL_STANDS
    } else {
        // A reload or an import may have withdrawn some of what our own policy gave, or added to it.
        let release = &application.release;
        given.retain(|code, _| {
            code == pagm::ATTRIBUTE || attributes::is_approved(&release.attributes, code)
        });
        let school = school.as_deref().or(session.school.as_deref());
        let granted = match release.pagm.is_empty() {
            true => Vec::new(),
            false => release::rights(ctx, session, school, release).await?,
        };
        if let Some(rights) = given.get_mut(pagm::ATTRIBUTE) {
            rights.retain(|right| granted.contains(right));
        }
        pagm::missing(application, &granted).is_none()
    };
    match check_rights(application, given) {
        Ok(()) => Ok(application.accepts_class(&basis.method).then_some(identity)),
        Err(_) if may_gain_rights => Ok(None),
        Err(refusal) => Err(refusal),
    }
}

/// The trace event for a connection. It leaves out the query, which may hold names.
pub fn connection_event(
    ctx: &RequestContext,
    session: Option<&Session>,
    audience: &str,
    url: &str,
) -> Event {
    let event = ctx.event(Kind::Connection).service(audience).url(without_query(url));
    let Some(session) = session else { return event };
    let person = &session.identity.person;
    let Some(operator) = operator_of(session) else {
        return event.user(person).pseudonym(opaque_ids::pseudonym(ctx, person, audience));
    };
    let event = event.issuer(operator);
    // Each application has its own VI, whose NameID may not be that of the latest one.
    match sign_on_to(session, audience) {
        Some(SignOn { identity, basis, .. }) => basis
            .vi_id
            .iter()
            .fold(event, Event::vi_id)
            .user(&PersonKey::new(operator, identity.user)),
        None => event.user(person),
    }
}

/// An address as the trace may keep it.
pub fn without_query(url: &str) -> &str {
    url.split(['?', '#']).next().unwrap_or(url)
}

/// The classes of authentication that an application requires, as a request to a provider.
pub(super) fn requested_context(application: &Application) -> Option<RequestedAuthnContext> {
    let classes = application.require_authn_context.clone();
    (!classes.is_empty())
        .then_some(RequestedAuthnContext { comparison: Comparison::Exact, classes })
}

/// The rights that an operator may grant. It fails if the application does not accept the operator.
pub(super) fn rights_accepted<'a>(
    application: &'a Application,
    operator: &str,
) -> Result<Vec<&'a str>, Refusal> {
    application.rights_accepted_from(operator).ok_or_else(|| {
        Code::NotAuthorised.because(format_args!("the application does not accept {operator}"))
    })
}

/// Whether the session holds a VI that opens this application.
pub(super) fn has_sufficient_vi(ctx: &RequestContext, session: &Session, audience: &str) -> bool {
    let application = ctx.policies().application(audience).zip(operator_of(session));
    application
        .is_some_and(|(application, operator)| checked_vi(session, application, operator).is_ok())
}

/// Prepares the sign-on to an application. Another operator's user has the identity that was in
/// its VI, and our own user has the one that the application's policy gives.
pub(super) async fn prepare(
    ctx: &RequestContext,
    session: &Session,
    audience: &str,
    url: &str,
) -> Result<PreparedAnswer, Refusal> {
    let application = ctx.policies().application(audience);
    let application =
        application.ok_or_else(|| Code::UnknownService.because("no such application"))?;
    let link = if let Some(operator) = operator_of(session) {
        checked_vi(session, application, operator)?
    } else {
        let method = session.identity.method.clone();
        check_class(application, &method)?;
        let identity = ForwardAuthIdentity {
            user: opaque_ids::pseudonym(ctx, &session.identity.person, audience),
            attributes: release::for_service(ctx, session, &application.release, audience).await?,
            keepalive_url: Some(keepalive::url_for(ctx, &session.id)),
        };
        check_rights(application, &identity.attributes)?;
        identity.into_link(SignOnBasis { method, vi_id: None, signed_on_at: ctx.now })
    };
    let event = connection_event(ctx, Some(session), audience, url);
    Ok(PreparedAnswer { step: Step::Redirect(url.to_owned()), link, event })
}

/// Checks the VI that the session holds for an application. It is kept with all its rights, so
/// that a change to `accept` applies at once in both directions.
fn checked_vi(
    session: &Session,
    application: &Application,
    operator: &str,
) -> Result<Link, Refusal> {
    let accepted = rights_accepted(application, operator)?;
    let SignOn { identity, basis, .. } = sign_on_to(session, &application.audience)
        .ok_or_else(|| Code::NoSession.because("no VI was received for this application"))?;
    check_class(application, &basis.method)?;
    let mut attributes = identity.attributes.clone();
    pagm::keep_accepted(&mut attributes, &accepted);
    check_rights(application, &attributes)?;
    Ok(identity.into_link(basis))
}

fn check_class(application: &Application, class: &str) -> Result<(), Refusal> {
    let refusal = || {
        let required = application.require_authn_context.join(" or ");
        Code::AuthnContextNotMet.because(format_args!("{class:.100} is not {required:.200}"))
    };
    application.accepts_class(class).then_some(()).ok_or_else(refusal)
}

fn check_rights(application: &Application, attributes: &Attributes) -> Result<(), Refusal> {
    match pagm::missing(application, pagm::held(attributes)) {
        Some(pagm) => Err(Code::NotAuthorised.because(format_args!("the PAGM {pagm} is missing"))),
        None => Ok(()),
    }
}

/// The entity id of the other member's operator that authenticated the user.
fn operator_of(session: &Session) -> Option<&str> {
    let PartnerId::Operator(entity_id) = &session.identity.upstream.partner else { return None };
    Some(entity_id)
}

fn sign_on_to(session: &Session, audience: &str) -> Option<SignOn> {
    let mut sign_ons = session.participants.iter().filter(|it| it.target == audience);
    sign_ons.find_map(|sign_on| {
        let (user, attributes, keepalive_url, basis) = match sign_on.link.clone() {
            Link::ApplicationWithBasis { user, attributes, keepalive_url, basis } => {
                (user, attributes, keepalive_url, *basis)
            }
            // The session's class is not used, because it may be that of another VI.
            Link::Application { user, attributes, keepalive_url } => {
                let (method, signed_on_at) = (UNSPECIFIED_CLASS.to_owned(), session.created_at);
                (user, attributes, keepalive_url, SignOnBasis { method, vi_id: None, signed_on_at })
            }
            _ => return None,
        };
        let identity = ForwardAuthIdentity { user, attributes, keepalive_url };
        Some(SignOn { identity, basis, school: sign_on.school.clone() })
    })
}

impl ForwardAuthIdentity {
    pub(super) fn into_link(self, basis: SignOnBasis) -> Link {
        let Self { user, attributes, keepalive_url } = self;
        Link::ApplicationWithBasis { user, attributes, keepalive_url, basis: Box::new(basis) }
    }
}
