//! Takes a logout that a provider sends through the browser, often in a frame (GAR §6.5.2).

use futures_util::future::try_join_all;

use super::provider::{self, Provider};
use crate::{
    broker::{
        adapters::FlowContext,
        context::RequestContext,
        logout::{
            ending::{self, Trigger},
            front_channel,
            progress::{Finish, Propagation},
        },
        partners,
        refusal::{Code, Refusal},
        session,
    },
    endpoint::{HttpRequest, Reply, Response},
    model::{Handle, PartnerId, Session, Upstream, UpstreamSubject},
    protocol::params::Params,
};

/// Ends the sessions that the provider's request names.
pub async fn serve(ctx: &FlowContext, request: &HttpRequest) -> Result<Response, Refusal> {
    let destination = request.header("sec-fetch-dest");
    let framed = destination.is_some_and(|destination| destination != "document");
    // A session that has idled out may still have members that only the browser can reach.
    let mut in_browser = session::all_of_browser(ctx).await?;
    in_browser.extend(session::ended_in_browser(ctx).await?);
    let (own, mut ended) = (in_browser.first().map(|own| &**own), Vec::new());
    let named = sessions_named(ctx, &request.params, own).await?;
    // Only a browser that has one of the sessions, outside a frame, can be taken to the members.
    // Its last page then covers every named session, also those of other browsers.
    let has_browser =
        !framed && named.iter().any(|(id, _)| in_browser.iter().any(|own| own.id == *id));
    for (id, sender) in named {
        if has_browser {
            ended.extend(ending::with_browser(ctx, &[id], Trigger::Partner(&sender)).await?);
        } else {
            ending::without_browser(ctx, &id, Trigger::Partner(&sender)).await?;
        }
    }
    if !ended.is_empty() {
        return front_channel::start(ctx, ended, Propagation::None, Finish::Page { next: None })
            .await
            .map(Into::into);
    }
    Ok(Response::Http(match destination {
        // A user who was sent here must not be left on a blank page.
        Some("document") => Reply::redirect("/"),
        // The provider's page may frame this one, and waits for it to load.
        _ => Reply::new("text/html; charset=utf-8", "")
            .header("content-security-policy", "default-src 'none'"),
    }))
}

/// Finds the sessions by `sid`, or else by the cookie if no parameter contradicts it. `iss` is
/// optional because Entra ID sends none, and browsers send no cookie to a frame.
async fn sessions_named(
    ctx: &RequestContext,
    params: &Params,
    own: Option<&Session>,
) -> Result<Vec<(String, PartnerId)>, Refusal> {
    let (iss, sid) = (params.get("iss"), params.get("sid"));
    let mut named = match sid {
        Some(sid) => named_by_sid(ctx, sid, iss, own).await?,
        None => Vec::new(),
    };
    if named.is_empty()
        && let Some(own) = own
        && let Upstream { partner, subject: UpstreamSubject::Plain { session, .. } } =
            &own.identity.upstream
        && partners::provider(ctx, partner).and_then(provider::client_of).is_some()
        && sid.zip(session.as_ref()).is_none_or(|(given, known)| given == known)
        && may_have_issuer(ctx, partner, iss).await?
    {
        named.push((own.id.clone(), partner.clone()));
    }
    Ok(named)
}

async fn named_by_sid(
    ctx: &RequestContext,
    sid: &str,
    iss: Option<&str>,
    own: Option<&Session>,
) -> Result<Vec<(String, PartnerId)>, Refusal> {
    let providers = ctx
        .policies()
        .providers()
        .filter_map(|it| Some((it.partner(), &provider::client_of(it)?.well_known)));
    let find = async |(sender, well_known)| {
        let ids = ctx.sessions().find(Handle::Sid(&sender, sid)).await?;
        let is_named = !ids.is_empty() && may_have_issuer(ctx, &sender, iss).await?;
        Ok::<_, Refusal>(is_named.then_some((ids, sender, well_known)))
    };
    let mut found = Vec::from_iter(try_join_all(providers.map(find)).await?.into_iter().flatten());
    // Two providers may have given the same `sid`. Without `iss`, only the cookie can tell.
    if iss.is_none() && found.windows(2).any(|pair| matches!(pair, [(.., a), (.., b)] if a != b)) {
        found.retain(|(ids, ..)| own.is_some_and(|own| ids.contains(&own.id)));
        if found.is_empty() {
            return Err(Code::BadRequest.because("several providers gave this sid: send iss"));
        }
    }
    let named = found
        .into_iter()
        .flat_map(|(ids, sender, _)| ids.into_iter().map(move |id| (id, sender.clone())));
    Ok(named.collect())
}

/// A provider whose metadata is missing gives an error, so that the logout is not taken as done.
async fn may_have_issuer(
    ctx: &RequestContext,
    provider: &PartnerId,
    iss: Option<&str>,
) -> Result<bool, Refusal> {
    let Some(iss) = iss else { return Ok(true) };
    Ok(Provider::load(ctx, provider).await?.issuer() == iss)
}
