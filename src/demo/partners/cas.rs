//! A publisher that speaks CAS 3.

use anyhow::{Context, Result};
use serde_json::Value;

use super::{Scene, Visitor, home, service};
use crate::{
    protocol::{params::with_params, xml},
    web::reply::Reply,
};

impl Scene<'_> {
    pub(super) async fn cas_publisher(&self) -> Result<Reply> {
        let service = self.url("/enter");
        match (self.path(), self.params.get("ticket")) {
            ("/enter", None) => Ok(Reply::redirect(&with_params(
                &self.map.portique("/login"),
                &[("service", &service)],
            ))),
            ("/enter", Some(ticket)) => self.validate(&service, ticket).await,
            ("/notice", _) => {
                let notice = xml::parse(self.param("logoutRequest")?.as_bytes())?;
                let ticket = notice.root().children().find(|it| it.name() == "SessionIndex");
                self.end_sessions(&ticket.context("the notice names no ticket")?.text());
                Ok(Reply::empty())
            }
            _ => self.service(&self.map.portique("/logout")),
        }
    }

    async fn validate(&self, service: &str, ticket: &str) -> Result<Reply> {
        let query = [("service", service), ("ticket", ticket), ("format", "JSON")];
        let url = with_params(&self.map.portique("/p3/serviceValidate"), &query);
        let answer: Value = serde_json::from_slice(&self.get(&url).await?)?;
        let released = answer.pointer("/serviceResponse/authenticationSuccess/attributes");
        let released = released.and_then(Value::as_object).with_context(|| answer.to_string())?;
        let received = service::attributes(released.clone());
        Ok(self.admit(Visitor { handle: ticket.into(), received, ..Visitor::default() }, home()))
    }
}
