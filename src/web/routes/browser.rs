//! Where browsers go.

use http::Method;
use url::form_urlencoded;

use super::{Exchange, Routed};
use crate::{
    broker::{Outcome, Role, Step, refusal::Refusal, view::View},
    protocol::saml::Inbound,
    web::reply::Reply,
};

/// One transparent pixel.
const PIXEL: &[u8] = b"GIF89a\x01\0\x01\0\x80\0\0\0\0\0\xff\xff\xff!\xf9\x04\x01\0\0\0\0,\0\0\0\0\x01\0\x01\0\0\x02\x02D\x01\0;";

impl Exchange<'_> {
    pub(super) async fn browser_call(&self) -> Routed {
        self.allow(&[Method::GET, Method::POST])?;
        match self.call.path.as_str() {
            "/keepalive.gif" => Ok(Some(self.pixel().await)),
            "/rp/logout/front" => self.front_channel_logout().await.map(Some),
            _ => Ok(self.step().await?.map(|step| self.show(step))),
        }
    }

    /// Each flow is boxed, or every request would carry the state of the largest.
    async fn step(&self) -> Result<Option<Step>, Refusal> {
        let (visit, params, path) = (&self.visit, &self.params, self.call.path.as_str());
        let flow: futures_util::future::BoxFuture<Outcome> = match path {
            "/" => Box::pin(async {
                Ok(Step::Show(View::Home { signed_in: visit.is_signed_in().await? }))
            }),
            "/domaineGar" => Box::pin(visit.enter(params)),
            "/wayf" => Box::pin(visit.wayf(params)),
            "/resume" => Box::pin(visit.resume(params)),
            "/discovery" => Box::pin(
                visit.read_operator(params, params.get("operator").filter(|_| self.is_post())),
            ),
            "/discovery/write" => Box::pin(visit.write_operator(params)),

            "/login" | "/cas/login" => Box::pin(visit.cas_login(params)),
            "/authorize" | "/oidc/authorize" | "/oidc/oidcAuthorize" => {
                Box::pin(visit.authorize(params, self.is_post()))
            }
            "/idp/profile/SAML2/Redirect/SSO" | "/idp/profile/SAML2/POST/SSO" => {
                Box::pin(visit.saml_login(self.saml()?, path))
            }
            "/idp/transfer" => Box::pin(visit.transfer(params)),
            "/portal" => Box::pin(visit.portal()),

            "/sp/login" => Box::pin(visit.application_login(params)),
            "/sp/discovered" => Box::pin(visit.discovered(params)),
            "/sp/acs" => {
                self.allow(&[Method::POST])?;
                Box::pin(visit.assertion_consumer(self.saml()?))
            }
            _ if path == "/rp/callback" || path.starts_with("/rp/callback/") => {
                Box::pin(visit.oidc_callback(params, path))
            }

            "/logout" | "/cas/logout" => Box::pin(visit.logout(params)),
            "/logout/continue" => Box::pin(visit.continue_logout(params)),
            "/oidc/oidcLogout" => Box::pin(visit.native_logout(params)),
            "/idp/profile/SAML2/Redirect/SLO" | "/idp/profile/SAML2/POST/SLO" => {
                Box::pin(visit.saml_logout(Role::Idp, self.saml()?, path))
            }
            "/sp/slo" => Box::pin(visit.saml_logout(Role::Sp, self.saml()?, path)),
            "/rp/logout/done" => Box::pin(visit.provider_logged_out(params)),
            _ => return Ok(None),
        };
        flow.await.map(Some)
    }

    fn saml(&self) -> Result<Inbound, Refusal> {
        if self.is_post() {
            Ok(Inbound::from_post(form_urlencoded::parse(&self.call.body))?)
        } else {
            Ok(Inbound::from_redirect(&self.call.query)?)
        }
    }

    /// The same image whatever happens, so that it tells a page nothing.
    async fn pixel(&self) -> Reply {
        if let Err(refusal) = self.visit.keep_alive(&self.params).await {
            self.visit.log(&refusal);
        }
        Reply::new("image/gif", PIXEL).header("cross-origin-resource-policy", "cross-origin")
    }

    async fn front_channel_logout(&self) -> Result<Reply, Refusal> {
        let framed = self.call.header("sec-fetch-dest").is_some_and(|place| place != "document");
        Ok(match Box::pin(self.visit.provider_front_logout(&self.params, framed)).await? {
            Some(step) => self.show(step),
            // A user who was sent here must not be left on a blank page.
            None if self.call.header("sec-fetch-dest") == Some("document") => Reply::redirect("/"),
            // The provider's page may frame this one, and waits for it to load.
            None => Reply::new("text/html; charset=utf-8", "")
                .header("content-security-policy", "default-src 'none'"),
        })
    }
}
