//! Takes a provider's authorization code, and exchanges it for the user's identity.

use url::Url;

use super::{endpoints, provider::Provider};
use crate::{
    broker::{
        adapters::FlowContext,
        context::RequestContext,
        pending_login::{self, PendingLogin},
        refusal::{Code, Refusal},
        sign_in,
        verified_authentication::VerifiedAuthentication,
        view::Outcome,
    },
    endpoint::HttpRequest,
    model::{ProviderKind, Upstream, UpstreamSubject},
    protocol::{
        oidc::{self, IdToken, OidcError, TokenResponse, Unread},
        params::Params,
    },
};

/// Finishes the pending login that `state` names, when the provider sends the browser back.
pub async fn take_code(
    ctx: &FlowContext,
    HttpRequest { params, path, .. }: &HttpRequest,
) -> Outcome {
    let handle = params.get("state").unwrap_or_default();
    let login = pending_login::find::<PendingLogin>(ctx, Some(handle)).await?;
    pending_login::check_browser(ctx, &login.browser)?;
    let provider = Provider::load(ctx, &login.upstream).await?;
    pending_login::close(ctx, handle).await?;
    // A code at another address comes from another provider than the one asked (RFC 9700 §4.4).
    if *path != provider.callback_path() {
        return sign_in::receive_failure(
            ctx,
            login,
            provider.fault(OidcError::Field("redirect_uri")),
        )
        .await;
    }
    match authenticate(ctx, &provider, &login, params).await {
        Ok(authentication) => sign_in::receive(ctx, authentication, login).await,
        Err(refusal) => sign_in::receive_failure(ctx, login, refusal).await,
    }
}

async fn authenticate(
    ctx: &RequestContext,
    provider: &Provider<'_>,
    login: &PendingLogin,
    params: &Params,
) -> Result<VerifiedAuthentication, Refusal> {
    // One provider's code must never be sent to another (RFC 9207).
    let configuration = &provider.published.configuration;
    if params.get("iss").map_or(configuration.returns_iss, |iss| iss != provider.issuer()) {
        return Err(provider.fault(OidcError::Field("iss")));
    }
    if let Some(error) = params.get("error") {
        let code = match error {
            "unmet_authentication_requirements" => Code::AuthnContextNotMet,
            _ => Code::AuthenticationFailed,
        };
        return Err(code.because(format_args!(
            "{} answered {}",
            login.upstream,
            oidc::excerpt(error)
        )));
    }
    let code = params.get("code").ok_or_else(|| provider.fault(OidcError::Field("code")))?;
    let TokenResponse { id_token, access_token } =
        endpoints::tokens(ctx, provider, code, &login.verifier).await?;
    let claims = provider.verify(ctx, "ID token", &id_token).await?;
    let mut token = claims
        .into_id_token(&provider.expected(ctx), &login.nonce)
        .map_err(|error| provider.fault_in("ID token", error))?;

    // Only `auth_time` shows that a forced login really took place (OIDC Core §3.1.2.1).
    if login.request.force && token.auth_time.is_none() {
        return Err(provider.fault(OidcError::Field("auth_time")));
    }
    let method = authn_context(ctx, provider, &token);
    read_claims(ctx, provider, &mut token, access_token.as_deref()).await?;
    // The ID token would be most of a session's size, and serves only to log out at the provider.
    let logout_hint = if provider.policy.propagate_logout { id_token } else { String::new() };
    Ok(VerifiedAuthentication {
        upstream: Upstream {
            partner: login.upstream.clone(),
            subject: UpstreamSubject::Plain { id: token.sub, session: token.sid, logout_hint },
        },
        authenticated_at: token.auth_time.map_or(ctx.now, |time| time.min(ctx.now)),
        ends_at: None,
        assertion_id: None,
        method,
        attributes: token.attributes,
    })
}

/// The class that the ID token states. What we asked for with `acr_values` counts for nothing.
fn authn_context(ctx: &RequestContext, provider: &Provider<'_>, token: &IdToken) -> Option<String> {
    let stated = token.attributes.get("acr")?;
    // An `acr` that is not a URI means something only to this provider.
    let is_uri = |acr: &&String| {
        !acr.contains(|c: char| c.is_whitespace() || c.is_control()) && Url::parse(acr).is_ok()
    };
    let acr = stated.first()?;
    let class = provider.client.acr_classes.get(acr).or(Some(acr).filter(is_uri));
    if class.is_none() {
        let (partner, acr) = (provider.policy.partner(), oidc::excerpt(acr));
        tracing::info!(request_id = ctx.id, %partner, acr, "`acr_classes` gives no class to this acr");
    }
    class.cloned()
}

/// Reads the claims that the policy needs, and logs each one that cannot be read.
async fn read_claims(
    ctx: &RequestContext,
    provider: &Provider<'_>,
    token: &mut IdToken,
    access_token: Option<&str>,
) -> Result<(), Refusal> {
    let (needed, optional): (Vec<&str>, &[&str]) = match provider.policy.kind {
        ProviderKind::Organism => {
            (provider.policy.claims.values().map(String::as_str).collect(), &[])
        }
        ProviderKind::Ent | ProviderKind::Guichet => {
            (vec!["GARPersonIdentifiant"], &["idEnt", "UAI"])
        }
    };
    // Many providers keep their claims out of the ID token, and give them at userinfo.
    let userinfo_endpoint = provider.published.configuration.userinfo_endpoint.as_ref();
    if let Some((url, access_token)) = userinfo_endpoint.zip(access_token)
        && !needed.iter().all(|name| token.has(name))
    {
        let userinfo = endpoints::userinfo(ctx, provider, url, access_token).await?;
        token.complete(userinfo).map_err(|error| provider.fault_in("userinfo", error))?;
    }
    for claim in needed.iter().chain(optional).copied() {
        if let Some(unread) = token.read(claim)
            && (unread != Unread::Absent || needed.contains(&claim))
        {
            let partner = provider.policy.partner();
            tracing::info!(request_id = ctx.id, %partner, "the claim `{claim}` {unread}");
        }
    }
    Ok(())
}
