//! Checks where the discovery service sends the browser back, so that it is no open redirector.

use std::sync::Arc;

use url::Url;

use crate::{
    broker::{
        context::RequestContext,
        refusal::{Code, Refusal},
    },
    metadata::SamlPartner,
    model::{Operator, is_protected},
    protocol::params::Params,
    rules::addresses,
};

/// Gives the return address. Even for an error, it must be on a host of the caller's convention,
/// or of any convention when the caller is not another member.
pub async fn checked(
    ctx: &RequestContext,
    params: &Params,
    member: Option<&Operator>,
) -> Result<String, Refusal> {
    let Some(given) = params.get("return") else { return default_for(ctx, member).await };
    let url = addresses::parse(given).filter(is_protected);
    let allowed = match (&url, member) {
        (None, _) => false,
        (Some(url), Some(member)) => is_host_of(ctx, member, url).await,
        (Some(url), None) => is_host_in_sphere(ctx, url).await,
    };
    let refusal =
        || Code::UnregisteredAddress.because("the return address is outside the conventions");
    url.filter(|_| allowed).map(String::from).ok_or_else(refusal)
}

async fn default_for(ctx: &RequestContext, member: Option<&Operator>) -> Result<String, Refusal> {
    let mut url = member.and_then(|member| member.default_return.clone()).map(String::from);
    if let (None, Some(member)) = (&url, member) {
        let metadata = metadata_of(ctx, member).await;
        url = metadata.and_then(|it| it.entity.sp.as_ref()?.discovery_responses.first().cloned());
    }
    url.or_else(|| ctx.settings().discovery.default_return.clone().map(String::from))
        .ok_or_else(|| Code::BadRequest.because("no return address, and none by default"))
}

async fn is_host_in_sphere(ctx: &RequestContext, url: &Url) -> bool {
    for member in ctx.policies().operators() {
        if is_host_of(ctx, member, url).await {
            return true;
        }
    }
    url.origin() == ctx.settings().url.origin()
}

async fn is_host_of(ctx: &RequestContext, member: &Operator, url: &Url) -> bool {
    let Some(host) = url.host_str() else { return false };
    let mut registered =
        member.services.iter().map(|service| &service.url).chain(&member.default_return);
    member.return_domains.iter().any(|domain| addresses::is_in_domain(host, domain))
        || registered.any(|url| url.host_str() == Some(host))
        || metadata_of(ctx, member).await.is_some_and(|metadata| {
            let mut locations = metadata.entity.locations().filter_map(addresses::parse);
            locations.any(|location| location.host_str() == Some(host))
        })
}

async fn metadata_of(ctx: &RequestContext, member: &Operator) -> Option<Arc<SamlPartner>> {
    ctx.services.metadata.saml(ctx.policies(), &ctx.snapshot.http, &member.partner()).await.ok()
}
