//! The common domain cookie, which lists a browser's authentication operators (Interops §3.3.1).

use super::availability;
use crate::{
    broker::{context::RequestContext, cookies::Cookie, paths},
    protocol::{
        discovery::{CommonCookie, WritePolicy},
        params,
    },
};

/// Adds us to the cookie after a sign-in, or removes us after a logout (Interops §2.2.1). If
/// another member holds the cookie, this gives the address of its service, without `return`.
/// A sign-in or a logout matters more than the cookie, so a service that is down is left out.
pub async fn change_own_entry(ctx: &RequestContext, signed_in: bool) -> Option<String> {
    let (settings, policy) =
        (ctx.settings(), if signed_in { WritePolicy::Append } else { WritePolicy::Remove });
    if let Some(service) = &settings.discovery.write_url {
        let change = [("entityID", &*settings.entity_id), ("policy", policy.as_str())];
        let address = params::with_params(service.as_str(), &change);
        let trial = params::with_params(&address, &[("return", &ctx.url(paths::RESUME))]);
        let is_up = availability::is_up(ctx, &ctx.services.discovery_write, &trial).await;
        return is_up.then_some(address);
    }
    if settings.discovery.write {
        write(ctx, policy, &settings.entity_id);
    }
    None
}

/// Twin cookies are read as one list, in the order in which the browser sent them.
pub fn read(ctx: &RequestContext) -> CommonCookie {
    let cookies = ctx.cookie_values(Cookie::CommonDomain).into_iter().map(CommonCookie::parse);
    cookies.reduce(CommonCookie::followed_by).unwrap_or_default()
}

pub fn write(ctx: &RequestContext, policy: WritePolicy, entity_id: &str) {
    let mut cookie = read(ctx);
    cookie.apply(policy, entity_id);
    ctx.set_cookie(Cookie::CommonDomain, &cookie.value());
}
