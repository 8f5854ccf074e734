//! Lets the user of our applications choose an authentication operator here, and choose again.
//!
//! The discovery service gives the same answer for as long as its cookie lasts, even a wrong one,
//! and only the operator that is named can remove itself from that cookie (Interops §3.3.2.1).

use super::{
    application,
    context::RequestContext,
    cookies::Cookie,
    paths,
    refusal::{Code, Refusal},
    tokens,
    view::Choice,
};
use crate::{
    model::{Application, PartnerId, Session},
    protocol::params,
};

/// The cookie's value while the discovery service's answer has opened no application yet.
const UNPROVEN: &str = "unproven";
/// Its value when the user is to be asked here. Any other value is the digest of an entity id.
const ASK: &str = "ask";

/// Where the next sign-on of a browser finds its operator.
pub enum Source {
    DiscoveryService,
    OwnPage,
    /// The user chose this operator on our page, and it opened an application.
    Remembered(String),
}

/// The operators that we have joined. We are the first, if we have an identity provider.
pub fn joined(ctx: &RequestContext) -> Vec<Choice> {
    let members = ctx.policies().operators().filter(|member| member.is_authentication);
    let mut operators: Vec<_> = members
        .map(|member| Choice { value: member.peer.entity_id.clone(), name: member.name.clone() })
        .collect();
    operators.sort_by(|a, b| a.name.cmp(&b.name));
    if has_own_people(ctx) {
        let (value, name) = (ctx.settings().entity_id.clone(), ctx.settings().name.clone());
        operators.insert(0, Choice { value, name });
    }
    operators
}

/// Whether an entity id is among those of [`joined`].
pub fn is_joined(ctx: &RequestContext, entity_id: &str) -> bool {
    (entity_id == ctx.settings().entity_id && has_own_people(ctx))
        || ctx.policies().operator(entity_id).is_some_and(|member| member.is_authentication)
}

/// Whether we have an identity provider of our own.
pub fn has_own_people(ctx: &RequestContext) -> bool {
    ctx.policies().providers().next().is_some()
}

/// The joined operators whose people may enter an application.
pub fn accepted_by(ctx: &RequestContext, application: &Application) -> Vec<Choice> {
    let mut operators = joined(ctx);
    operators.retain(|Choice { value, .. }| {
        *value == ctx.settings().entity_id || application.rights_accepted_from(value).is_some()
    });
    operators
}

/// Reads from the browser's cookie how to find its operator among these.
pub fn source(ctx: &RequestContext, operators: &[Choice]) -> Source {
    match noted(ctx) {
        None | Some(UNPROVEN) => Source::DiscoveryService,
        Some(digest) => (operators.iter().find(|it| tokens::digest(&it.value) == digest))
            .map_or(Source::OwnPage, |it| Source::Remembered(it.value.clone())),
    }
}

/// Notes that the browser follows the discovery service's answer, which may be a wrong one.
pub fn note_discovered(ctx: &RequestContext) {
    if has_choice(ctx) {
        ctx.set_cookie(Cookie::Operator, UNPROVEN);
    }
}

/// Notes a choice made on our page. Until it opens an application, each sign-on asks again.
pub fn note_chosen(ctx: &RequestContext) {
    ctx.set_cookie(Cookie::Operator, ASK);
}

/// Notes that the session's operator has opened an application, so it was a right choice.
pub(super) fn note_success(ctx: &RequestContext, session: &Session) {
    let operator = match &session.identity.upstream.partner {
        PartnerId::Operator(entity_id) => entity_id,
        _ => &ctx.settings().entity_id,
    };
    match noted(ctx) {
        None => {}
        Some(UNPROVEN) => ctx.clear_cookie(Cookie::Operator),
        Some(_) => ctx.set_cookie(Cookie::Operator, &tokens::digest(operator)),
    }
}

/// After a logout the user is asked again, unless the discovery service's answer was right.
pub(super) fn note_logout(ctx: &RequestContext) {
    if noted(ctx).is_some() {
        ctx.set_cookie(Cookie::Operator, ASK);
    }
}

/// The link to our page of choice, when the application is unknown. Where there are schools, most
/// users never open an application, and are not shown it.
pub fn link(ctx: &RequestContext) -> Option<String> {
    let is_concerned =
        ctx.settings().is_member() || ctx.has_cookie(Cookie::Application) || noted(ctx).is_some();
    (is_concerned && has_choice(ctx)).then(|| ctx.url(paths::CHOOSE_OPERATOR))
}

/// The link to our page of choice, for a page of an application.
pub fn link_for(ctx: &RequestContext, page: &str) -> String {
    params::with_params(&ctx.url(paths::CHOOSE_OPERATOR), &[("target", page)])
}

/// Adds the link to a refusal that another operator might have avoided.
pub fn offer(ctx: &RequestContext, refusal: Refusal) -> Refusal {
    let may_be_wrong_operator = matches!(
        refusal.code,
        Code::UnknownPartner
            | Code::UnknownPerson
            | Code::NotAuthorised
            | Code::NoSession
            | Code::AuthenticationFailed
            | Code::AuthnContextNotMet
            | Code::InvalidMessage
            | Code::LoginExpired
            | Code::OtherBrowser
            | Code::PartnerUnavailable
    );
    if !may_be_wrong_operator || !has_choice(ctx) {
        return refusal;
    }
    let choice_url = match ctx.entry.get() {
        Some(entry) => {
            application::at(ctx, Some(entry.as_str())).is_ok().then(|| link_for(ctx, entry))
        }
        None => link(ctx),
    };
    Refusal { choice_url, ..refusal }
}

fn has_choice(ctx: &RequestContext) -> bool {
    ctx.policies().applications().next().is_some() && joined(ctx).len() > 1
}

fn noted(ctx: &RequestContext) -> Option<&str> {
    ctx.cookie_values(Cookie::Operator).pop()
}
