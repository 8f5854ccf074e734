//! Simulates an application and its reverse proxy, which asks its appliance at `/auth`.

use anyhow::{Context, Result, bail};
use http::Method;
use url::form_urlencoded;

use super::{
    request::{PartnerRequest, not_found},
    service::{self, PIXEL_ATTRIBUTE},
};
use crate::{demo::catalog::TOWN, endpoint::Reply, model::Attributes};

/// Asks `/auth` about the request, then shows the user's attributes or sends the user to sign in.
pub async fn handle(cx: &PartnerRequest<'_>) -> Result<Reply> {
    let appliance = if cx.partner.id == TOWN { cx.urls.town("") } else { cx.urls.portique("") };
    let request = (cx.request(Method::GET, &format!("{appliance}/auth"))?)
        .header("x-original-url", cx.url("/"))
        .header("cookie", Vec::from_iter(cx.call.cookies()).join(";"));
    let answer = cx.state.http.send(request).await?;
    let header = |name: &str| {
        let value = answer.headers.get(name).and_then(|value| value.to_str().ok());
        value.with_context(|| format!("/auth gave no {name}"))
    };
    match (cx.path(), answer.status.as_u16()) {
        ("/", 200) => {
            let mut received = Attributes::new();
            let pairs = form_urlencoded::parse(header("x-gar-auth-attributes")?.as_bytes());
            let rights = header("x-gar-auth-pagm")?.split(',').map(|it| ("PAGM".into(), it.into()));
            let pixel = (PIXEL_ATTRIBUTE.into(), header("x-gar-auth-keepalive")?.into());
            for (name, value) in pairs.chain(rights).chain([pixel]).filter(|it| !it.1.is_empty()) {
                received.entry(name.into()).or_default().push(value.into());
            }
            cx.show(&service::signed_in(cx, received, &format!("{appliance}/logout")))
        }
        ("/", 401) => cx.show(&service::signed_out(cx)),
        ("/enter", 200) => Ok(Reply::redirect(&cx.url("/"))),
        ("/enter", 401) => Ok(Reply::redirect(header("location")?)),
        ("/" | "/enter", status) => bail!("/auth answered {status}"),
        _ => Ok(not_found()),
    }
}
