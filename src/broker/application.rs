//! Our own applications, which a reverse proxy protects (Interops §2.3).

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
    model::{Application, Attributes, Link, Participant, Session},
    rules::{addresses, attributes, pagm},
    trace::{Event, Kind},
};

/// What an application is told about its user.
pub struct ForwardAuthIdentity {
    pub user: String,
    pub attributes: Attributes,
    pub keepalive_url: Option<String>,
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

/// What the application is told about a user who has signed on to it. A reload or an import may
/// have withdrawn some of what our own policy gave at the sign-on.
pub async fn identity_in(
    ctx: &RequestContext,
    session: &Session,
    application: &Application,
) -> Result<Option<ForwardAuthIdentity>, Refusal> {
    let Some((sign_on, mut identity)) = sign_on_to(session, application) else { return Ok(None) };
    if session.identity.is_from_operator() {
        return Ok(Some(identity));
    }
    let (release, given) = (&application.release, &mut identity.attributes);
    given.retain(|code, _| {
        code == pagm::ATTRIBUTE || attributes::is_approved(&release.attributes, code)
    });
    if let Some(rights) = given.get_mut(pagm::ATTRIBUTE) {
        let school = sign_on.school.as_deref().or(session.school.as_deref());
        let granted = release::rights(ctx, session, school, release).await?;
        rights.retain(|right| granted.contains(right));
    }
    Ok(Some(identity))
}

/// The user's sign-on to an application, and what the application was told then.
fn sign_on_to<'a>(
    session: &'a Session,
    application: &Application,
) -> Option<(&'a Participant, ForwardAuthIdentity)> {
    let mut sign_ons = session.participants.iter().filter(|it| it.target == application.audience);
    sign_ons.find_map(|sign_on| {
        let Link::Application { user, attributes, keepalive_url } = sign_on.link.clone() else {
            return None;
        };
        Some((&**sign_on, ForwardAuthIdentity { user, attributes, keepalive_url }))
    })
}

/// Refuses a user who lacks a right (PAGM) that the application requires.
pub fn check_rights(
    application: &Application,
    identity: &ForwardAuthIdentity,
) -> Result<(), Refusal> {
    match pagm::missing(application, &identity.attributes) {
        Some(pagm) => Err(Code::NotAuthorised.because(format_args!("the PAGM {pagm} is missing"))),
        None => Ok(()),
    }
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
    let person = &session.identity.person;
    let identity = if session.identity.is_from_operator() {
        identity_in(ctx, session, application)
            .await?
            .ok_or_else(|| Code::NoSession.because("no VI was received for this application"))?
    } else {
        ForwardAuthIdentity {
            user: opaque_ids::pseudonym(ctx, person, audience),
            attributes: release::for_service(ctx, session, &application.release, audience).await?,
            keepalive_url: Some(keepalive::url_for(ctx, &session.id)),
        }
    };
    check_rights(application, &identity)?;
    Ok(PreparedAnswer {
        step: Step::Redirect(url.to_owned()),
        link: identity.into(),
        event: connection_event(ctx, audience, url).user(person),
    })
}

/// The trace event for a connection. It leaves out the query, which may hold names.
pub(super) fn connection_event(ctx: &RequestContext, audience: &str, url: &str) -> Event {
    ctx.event(Kind::Connection).service(audience).url(url.split(['?', '#']).next().unwrap_or(url))
}

impl From<ForwardAuthIdentity> for Link {
    fn from(ForwardAuthIdentity { user, attributes, keepalive_url }: ForwardAuthIdentity) -> Self {
        Self::Application { user, attributes, keepalive_url }
    }
}
