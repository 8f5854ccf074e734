//! Answers a reverse proxy: 200 with the user's identity in headers, 401 to sign in, or 403.

use super::application_login;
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
    model::PartnerId,
    protocol::params::escape,
    rules::pagm,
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
    let (application, url) = application::at(ctx, original_url(request)?.as_deref())?;
    let token = ctx
        .cookie(Cookie::Application)
        .and_then(|token| tokens::unseal(ctx, Purpose::Application, token));
    for id in token.map(|token| token.session).into_iter().chain(session::id_in_cookie(ctx)) {
        let Some(session) = session::live(ctx, &id).await? else { continue };
        let Some(identity) = application::identity_in(ctx, &session, application).await? else {
            continue;
        };
        application::check_rights(application, &identity)?;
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

/// The address that the proxy was asked for. A proxy sets one form of these headers and may let
/// the client's other form through, so the two must agree.
fn original_url(request: &HttpRequest) -> Result<Option<String>, Refusal> {
    let header =
        |name| request.headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()));
    let original = header("x-original-url").map(String::from);
    let forwarded = match (
        header("x-forwarded-proto"),
        header("x-forwarded-host"),
        header("x-forwarded-uri"),
    ) {
        (Some(scheme), Some(host), Some(path)) => Some(format!("{scheme}://{host}{path}")),
        _ => None,
    };
    match (original, forwarded) {
        (Some(original), Some(forwarded)) if original != forwarded => {
            Err(Code::NotAuthorised.because("X-Original-URL and X-Forwarded-* disagree"))
        }
        (original, forwarded) => Ok(original.or(forwarded)),
    }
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
