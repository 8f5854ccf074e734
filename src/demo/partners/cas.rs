//! Simulates a publisher that is a CAS 3 client.

use anyhow::{Context, Result};
use serde_json::Value;

use super::{
    request::{PartnerRequest, home},
    service,
    state::PartnerSession,
};
use crate::{
    endpoint::Reply,
    protocol::{params::with_params, xml},
};

/// Answers a request to a CAS publisher.
pub async fn handle(cx: &PartnerRequest<'_>) -> Result<Reply> {
    let service = cx.url("/enter");
    match (cx.path(), cx.params.get("ticket")) {
        ("/enter", None) => {
            Ok(Reply::redirect(&with_params(&cx.urls.portique("/login"), &[("service", &service)])))
        }
        ("/enter", Some(ticket)) => validate(cx, &service, ticket).await,
        ("/notice", _) => {
            let notice = xml::parse(cx.param("logoutRequest")?.as_bytes())?;
            let ticket = notice.root().children().find(|it| it.name() == "SessionIndex");
            cx.end_sessions(&ticket.context("the notice names no ticket")?.text());
            Ok(Reply::empty())
        }
        _ => service::home_page(cx, &cx.urls.portique("/logout")),
    }
}

async fn validate(cx: &PartnerRequest<'_>, service: &str, ticket: &str) -> Result<Reply> {
    let query = [("service", service), ("ticket", ticket), ("format", "JSON")];
    let url = with_params(&cx.urls.portique("/p3/serviceValidate"), &query);
    let answer: Value = serde_json::from_slice(&cx.get(&url).await?)?;
    let released = answer.pointer("/serviceResponse/authenticationSuccess/attributes");
    let released = released.and_then(Value::as_object).with_context(|| answer.to_string())?;
    let received = service::attributes(released.clone());
    Ok(cx.open_session(
        PartnerSession { logout_key: ticket.into(), received, ..PartnerSession::default() },
        home(),
    ))
}
