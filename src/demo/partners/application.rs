//! An application behind the town's appliance, with the reverse proxy that asks `/auth` for it.

use anyhow::{Context, Result, bail};
use http::Method;
use url::form_urlencoded;

use super::{Scene, home, not_found, service::PIXEL_ATTRIBUTE};
use crate::{model::Attributes, web::reply::Reply};

impl Scene<'_> {
    pub(super) async fn application(&self) -> Result<Reply> {
        let question = (self.request(Method::GET, &self.map.town("/auth"))?)
            .header("x-original-url", self.url("/"))
            .header("cookie", Vec::from_iter(self.call.cookies()).join(";"));
        let answer = self.stage.http.send(question).await?;
        let header = |name: &str| {
            let value = answer.headers.get(name).and_then(|value| value.to_str().ok());
            value.with_context(|| format!("/auth gave no {name}"))
        };
        match (self.path(), answer.status.as_u16()) {
            ("/", 200) => {
                let mut received = Attributes::new();
                let pairs = form_urlencoded::parse(header("x-gar-auth-attributes")?.as_bytes());
                let rights =
                    header("x-gar-auth-pagm")?.split(',').map(|it| ("PAGM".into(), it.into()));
                let pixel = (PIXEL_ATTRIBUTE.into(), header("x-gar-auth-keepalive")?.into());
                for (name, value) in
                    pairs.chain(rights).chain([pixel]).filter(|it| !it.1.is_empty())
                {
                    received.entry(name.into()).or_default().push(value.into());
                }
                self.show(&self.signed_in(received, &self.map.town("/logout")))
            }
            ("/", 401) => self.show(&self.signed_out()),
            ("/enter", 200) => Ok(home()),
            ("/enter", 401) => Ok(Reply::redirect(header("location")?)),
            ("/" | "/enter", status) => bail!("/auth answered {status}"),
            _ => Ok(not_found()),
        }
    }
}
