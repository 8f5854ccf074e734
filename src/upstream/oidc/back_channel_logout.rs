//! Takes a logout token from a provider's server, and ends the sessions that it names (GAR §6.5.2).

use url::Url;

use super::provider::{self, Provider};
use crate::{
    broker::{
        adapters::FlowContext,
        context::RequestContext,
        logout::ending::{self, Trigger},
        partners,
        refusal::{Code, Refusal},
        replay,
    },
    endpoint::{HttpRequest, Reply},
    model::{Handle, PartnerId, Session, Upstream, UpstreamSubject},
    protocol::{
        oidc::{Claims, LogoutToken, OAuthError},
        params::Params,
    },
};

pub async fn serve(ctx: &FlowContext, request: &HttpRequest) -> Result<Reply, Refusal> {
    let Err(refusal) = take_token(ctx, &request.params).await else { return Ok(Reply::empty()) };
    ctx.log(&refusal);
    let (error, status) = OAuthError::for_status(refusal.code.http_status(), refusal.code.name());
    Ok(Reply::json(&error.to_json()).status(status))
}

async fn take_token(ctx: &FlowContext, params: &Params) -> Result<(), Refusal> {
    let token =
        params.get("logout_token").ok_or_else(|| Code::BadRequest.because("no logout_token"))?;
    let (mut providers, unavailable) = possible_senders(ctx, token).await;
    // One issuer may serve several projects, with a client id for each. The error about `aud` from
    // another project must not hide what became of the token.
    let is_addressed =
        |provider: &Provider| Claims::claims_audience(token, &provider.client.client_id);
    if providers.iter().any(is_addressed) {
        providers.retain(is_addressed);
    }
    let mut result = Err(Code::UnknownPartner.because("no provider has the token's issuer"));
    for provider in providers {
        match end_sessions(ctx, &provider, token).await {
            // One project's success must not hide that another project's session lives on.
            Err(refusal) if refusal.code.is_our_fault() => return Err(refusal),
            ended => result = result.or(ended),
        }
    }
    unavailable.map_or(result, Err)
}

/// The providers that have the token's issuer. If the token seems to come from a provider whose
/// metadata is missing, that error is given too, so that the logout is not taken as done.
async fn possible_senders<'a>(
    ctx: &'a RequestContext,
    token: &str,
) -> (Vec<Provider<'a>>, Option<Refusal>) {
    let issuer = Claims::claimed_issuer(token).unwrap_or_default();
    let origin = Url::parse(&issuer).ok().map(|issuer| issuer.origin());
    let (mut providers, mut unavailable) = (Vec::new(), None);
    for policy in ctx.policies().providers() {
        let Some(client) = provider::client_of(policy) else { continue };
        let seems_sender = || {
            Some(client.well_known.origin()) == origin
                && Claims::claims_audience(token, &client.client_id)
        };
        match Provider::load(ctx, &policy.partner()).await {
            Ok(provider) if provider.issuer() == issuer => providers.push(provider),
            Err(refusal) if seems_sender() => unavailable = Some(refusal),
            _ => {}
        }
    }
    (providers, unavailable)
}

async fn end_sessions(
    ctx: &FlowContext,
    provider: &Provider<'_>,
    token: &str,
) -> Result<(), Refusal> {
    let sender = provider.policy.partner();
    partners::check_caller(ctx, &sender)?;
    let claims = provider.verify(ctx, "logout token", token).await?;
    let token = claims
        .into_logout_token(&provider.expected(ctx))
        .map_err(|error| provider.fault_in("logout token", error))?;
    replay::refuse_if_done(ctx, &sender, &token.jti).await?;
    for id in sessions_named(ctx, &sender, &token).await? {
        ending::without_browser(ctx, &id, Trigger::Partner(&sender)).await?;
    }
    replay::record_as_done(ctx, &sender, &token.jti, token.replay_until).await;
    Ok(())
}

/// Finds sessions by `sid`, and also by `sub` unless they are known under another `sid`.
async fn sessions_named(
    ctx: &RequestContext,
    sender: &PartnerId,
    token: &LogoutToken,
) -> Result<Vec<String>, Refusal> {
    let mut named = match &token.sid {
        Some(sid) => ctx.sessions().find(Handle::Sid(sender, sid)).await?,
        None => Vec::new(),
    };
    if let Some(sub) = &token.sub {
        for id in ctx.sessions().find(Handle::Subject(sender, sub)).await? {
            let session = ctx.sessions().get(&id).await?;
            if !named.contains(&id)
                && session.is_some_and(|it| token.sid.is_none() || lacks_sid(&it, sender))
            {
                named.push(id);
            }
        }
    }
    Ok(named)
}

/// Whether this provider signed the person in with an ID token that had no `sid`.
fn lacks_sid(session: &Session, provider: &PartnerId) -> bool {
    session.upstreams().any(|Upstream { partner, subject }| {
        partner == provider && matches!(subject, UpstreamSubject::Plain { session: None, .. })
    })
}
