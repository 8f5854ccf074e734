//! Serves the front page, and the routes with which its journeys start afresh or end a session.

use anyhow::{Context, Result};

use super::request::SESSION_COOKIE;
use crate::{
    admin,
    broker::{
        Broker,
        context::Channel,
        cookies::{self, CookieJar},
        session,
    },
    demo::{
        bench::Bench,
        catalog::{PARTNERS, SAML_ENT},
        page::{self, FrontPage, Layout},
        urls::{COMMON, Urls},
    },
    endpoint::{HttpRequest, Reply},
    model::Time,
    protocol::params::{Params, with_params},
};

/// Renders the front page. It has the appliance's host name, so it also sets the appliance's
/// language cookie.
pub fn page(layout: Layout, dir: &str, now: Time, bench: &Bench) -> Result<Reply> {
    let cookie =
        format!("PORTIQUE_LANG={}; Path=/; HttpOnly; SameSite=Lax", layout.language.code());
    let front = FrontPage { layout, dir, now, member_calls: layout.list(bench.member_calls()) };
    Ok(page::show(&front, None)?.header("set-cookie", &cookie))
}

/// Ends the browser's session at an appliance as `portique sessions end` does. No browser carries
/// this logout, so the other member is told over mutual TLS.
pub async fn end_session(urls: &Urls, broker: &Broker, call: &HttpRequest) -> Result<Reply> {
    let ctx = broker.context(Channel::Public, CookieJar::new(call.cookies()));
    if let Some(session) = session::of_browser(&ctx).await? {
        admin::sessions::end(&ctx, &session.id).await?;
    }
    Ok(Reply::redirect(&urls.front("/#mutual-tls")))
}

/// Clears the browser's cookies at the appliance, the SAML ENT and the common domain, with one
/// redirect for each. Nobody is logged out: the sessions stay open, as if on another computer.
pub fn clear_cookies(urls: &Urls, host: Option<&str>, params: &Params) -> Result<Reply> {
    let mut origins =
        PARTNERS.iter().map(|it| urls.partner(it.id, "/")).chain([urls.portique("/")]);
    let then = params.get("then").filter(|url| origins.any(|origin| url.starts_with(&origin)));
    let then = then.context("`then` is not an address of the demo")?;
    let via = |name| with_params(&urls.partner(name, "/afresh"), &[("then", then)]);
    let (cookie, domain, next) = match host {
        Some(SAML_ENT) => (SESSION_COOKIE, "", via(COMMON)),
        Some(COMMON) => {
            (cookies::COMMON_DOMAIN_COOKIE, "; Domain=.sphere.localhost", then.to_owned())
        }
        _ => (cookies::SESSION_COOKIE, "", via(SAML_ENT)),
    };
    Ok(Reply::redirect(&next)
        .header("set-cookie", &format!("{cookie}=; Path=/; Max-Age=0{domain}")))
}
