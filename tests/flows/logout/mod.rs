//! Single logout (GAR §6, Interops §2.4 and §3.7).

mod after_expiry;
mod back_channel;
mod front_channel;
mod repeated_sign_ons;
mod requests;
mod session_matching;
mod triggers;
mod upstream;

use serde_json::{Value, json};

use super::harness::*;
use crate::{
    pki::random,
    protocol::oidc,
    trace::{Event, Kind},
};

/// Builds the OIDC ENT's logout token for [`LINA`]'s session. A claim set to null is left out.
pub fn logout_token(world: &World, change: impl FnOnce(&mut Value)) -> String {
    let now = world.clock.now().timestamp();
    let mut claims = json!({
        "iss": world.oidc_ent.stub.origin, "aud": OidcProvider::CLIENT_ID, "sid": "sid-elv-1",
        "iat": now, "exp": now + 120, "jti": random::uuid(),
        "events": { "http://schemas.openid.net/event/backchannel-logout": {} },
    });
    change(&mut claims);
    claims.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    oidc::sign(&world.oidc_ent.key, "logout+jwt", &claims).unwrap()
}

async fn post_logout_token(world: &World, token: &str) -> Page {
    Browser::new().post(&world.at("/rp/logout/back"), &[], &[("logout_token", token)]).await
}

/// Builds the SAML ENT's LogoutRequest for [`ZOE`]'s session, addressed to `path`.
fn ent_request(world: &World, path: &str) -> String {
    let (issuer, now) = (&world.ent.entity_id, world.clock.now());
    logout_request(issuer, now, &world.at(path), "name-elv-1", "index-elv-1")
}

/// Follows a front-channel logout to its end. Each of these members confirms its LogoutRequest.
async fn follow_front_channel(browser: &Browser, mut page: Page, members: &[&Member]) -> Page {
    loop {
        let asked = members.iter().find(|member| page.place() == member.stub.url("/slo"));
        let next = match asked {
            Some(member) if page.param("SAMLRequest").is_some() => member.confirm(&page),
            _ if page.body.contains("content=\"0;url=") => page.link("id=\"next\""),
            _ => return page,
        };
        page = browser.get(&next).await;
    }
}

/// The services that the last page lists as confirmed, then as not confirmed.
#[track_caller]
fn logout_results(page: &Page) -> [String; 2] {
    assert_eq!((page.status, page.error()), (200, "none"), "{}", page.url);
    ["confirmed", "unconfirmed"].map(|id| {
        let list = between(&page.body, &format!("<ul id=\"{id}\""), "</ul>").unwrap_or_default();
        let names = list.split("<li>").skip(1).filter_map(|item| item.split('<').next());
        let mut names = Vec::from_iter(names);
        names.sort_unstable();
        names.join(" ")
    })
}

/// The status of the signed LogoutResponse that the browser brought to a partner.
#[track_caller]
fn answer_status(world: &World, page: &Page) -> String {
    saml::status_of(&signed(page, &world.certificate))
}

/// Waits until the outcome of that many logout notices is in the audit trail.
async fn settled(world: &World, count: usize) -> Vec<Event> {
    until(async || world.trace(&[Kind::LogoutNotice]).len() >= count).await;
    world.trace(&[Kind::LogoutNotice])
}
