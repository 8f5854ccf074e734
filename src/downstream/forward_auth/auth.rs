//! Answers a reverse proxy: 200 with the user's identity in headers, 401 to sign in, or 403.

use super::{application_login, original_url};
use crate::{
    broker::{
        adapters::FlowContext,
        application::{self, ForwardAuthIdentity},
        context::RequestContext,
        cookies::Cookie,
        refusal::{Code, Refusal},
        session,
        tokens::{self, Purpose},
    },
    endpoint::{HttpRequest, Reply},
    model::{PartnerId, Session},
    protocol::params::escape,
    rules::pagm,
    trace::{Event, Kind},
};

/// Serves `/auth`. Proxies understand only 403 as a refusal, so every refusal has that status.
pub async fn check(ctx: &FlowContext, request: &HttpRequest) -> Result<Reply, Refusal> {
    match admit(ctx, request).await {
        Err(refusal) if !refusal.code.is_our_fault() => {
            Err(Refusal { code: Code::NotAuthorised, ..refusal })
        }
        result => result,
    }
}

async fn admit(ctx: &RequestContext, request: &HttpRequest) -> Result<Reply, Refusal> {
    let anonymous = || ctx.event(Kind::Connection);
    let asked =
        original_url::read(ctx, request).map_err(|refusal| traced(ctx, anonymous(), refusal))?;
    let (application, url) = application::at(ctx, asked.as_deref()).map_err(|refusal| {
        let url = asked.as_deref().map(application::without_query);
        traced(ctx, url.into_iter().fold(anonymous(), Event::url), refusal)
    })?;
    let cookies = ctx.cookie_values(Cookie::Application).into_iter();
    let tokens = cookies.filter_map(|token| tokens::unseal(ctx, Purpose::Application, token));
    let ids = Vec::from_iter(tokens.map(|token| token.session).chain(session::ids_in_cookie(ctx)));
    let sessions = session::of_one_person(ctx, ids).await;
    let connection = |session: Option<&Session>| {
        application::connection_event(ctx, session, &application.audience, url.as_str())
    };
    for session in sessions.map_err(|refusal| traced(ctx, connection(None), refusal))? {
        let admitted = application::admit(ctx, &session, application).await;
        let admitted =
            admitted.map_err(|refusal| traced(ctx, connection(Some(&*session)), refusal));
        let Some(identity) = admitted? else { continue };
        session::touch(ctx, &session).await?;
        // A user's id is unique only within their authentication operator.
        let issuer = match &session.identity.upstream.partner {
            PartnerId::Operator(entity_id) => entity_id,
            _ => &ctx.settings().entity_id,
        };
        return Ok(identity_headers(identity, issuer));
    }
    // nginx turns a 401 into a redirect by itself. Traefik and Caddy pass on what they get.
    let redirect = Reply::redirect(&application_login::login_url(ctx, &url));
    Ok(if request.params.contains("redirect") { redirect } else { redirect.status(401) })
}

/// Traces a refused connection (Interops §4.2), and gives the refusal back.
fn traced(ctx: &RequestContext, event: Event, refusal: Refusal) -> Refusal {
    if !refusal.code.is_our_fault() {
        ctx.trace_anyway(ctx.services.trace_limits.limit_repeats(event.failed(&refusal), ctx.now));
    }
    refusal
}

/// Always sends the same five headers, so that a proxy can list them and replace what a client
/// sent. Values are percent-encoded, so that nobody's text can add a header or a value.
fn identity_headers(identity: ForwardAuthIdentity, issuer: &str) -> Reply {
    let ForwardAuthIdentity { user, mut attributes, keepalive_url } = identity;
    let rights = attributes.remove(pagm::ATTRIBUTE).unwrap_or_default();
    let rights: Vec<_> = rights.iter().map(|right| escape(right)).collect();
    let pairs = attributes.iter().flat_map(|(name, values)| {
        values.iter().map(move |value| format!("{}={}", escape(name), escape(value)))
    });
    Reply::empty()
        .header("x-gar-auth-userid", &escape(&user))
        .header("x-gar-auth-issuer", &escape(issuer))
        .header("x-gar-auth-pagm", &rights.join(","))
        .header("x-gar-auth-attributes", &Vec::from_iter(pairs).join("&"))
        .header("x-gar-auth-keepalive", &keepalive_url.unwrap_or_default())
}
