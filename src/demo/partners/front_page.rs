//! Serves the front page, and the `/afresh` route that starts a journey with no session.

use anyhow::{Context, Result};

use super::request::SESSION_COOKIE;
use crate::{
    broker::cookies,
    demo::{
        catalog::{PARTNERS, SAML_ENT},
        page::{self, FrontPage, Layout},
        urls::{COMMON, Urls},
    },
    endpoint::Reply,
    protocol::params::{Params, with_params},
};

/// Renders the front page. It has the appliance's host name, so it also sets the appliance's
/// language cookie.
pub fn page(layout: Layout, dir: &str) -> Result<Reply> {
    let cookie =
        format!("PORTIQUE_LANG={}; Path=/; HttpOnly; SameSite=Lax", layout.language.code());
    Ok(page::show(&FrontPage { layout, dir }, None)?.header("set-cookie", &cookie))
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
