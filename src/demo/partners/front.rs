//! The front page, and its way to start a journey as a stranger.

use anyhow::{Context, Result};

use super::SESSION_COOKIE;
use crate::{
    demo::{
        cast::{PARTNERS, SAML_ENT},
        map::{COMMON, Map},
        page::{self, Frame, Front},
    },
    protocol::{
        discovery,
        params::{Params, with_params},
    },
    web::reply::Reply,
};

/// The page shares the appliance's host name, so it can pass its language on.
pub fn page(frame: Frame, dir: &str) -> Result<Reply> {
    let cookie = format!("PORTIQUE_LANG={}; Path=/; HttpOnly; SameSite=Lax", frame.language.code());
    Ok(page::show(&Front { frame, dir }, None)?.header("set-cookie", &cookie))
}

/// Drops the browser's cookies at the appliance, the ENT and the common domain, a host at a time.
/// Nobody is logged out: the sessions live on, as if left open on another computer.
pub fn afresh(map: &Map, host: Option<&str>, params: &Params) -> Result<Reply> {
    let mut origins = PARTNERS.iter().map(|it| map.partner(it.id, "/")).chain([map.portique("/")]);
    let then = params.get("then").filter(|url| origins.any(|origin| url.starts_with(&origin)));
    let then = then.context("`then` is not an address of the demo")?;
    let by_way_of = |name| with_params(&map.partner(name, "/afresh"), &[("then", then)]);
    let (cookie, domain, next) = match host {
        Some(SAML_ENT) => (SESSION_COOKIE, "", by_way_of(COMMON)),
        Some(COMMON) => (discovery::COOKIE, "; Domain=.sphere.localhost", then.to_owned()),
        _ => ("GAR_USER", "", by_way_of(SAML_ENT)),
    };
    Ok(Reply::redirect(&next)
        .header("set-cookie", &format!("{cookie}=; Path=/; Max-Age=0{domain}")))
}
