//! The services' own error, `Erreur`, and the choice between XML and JSON.

use std::fmt::Display;

use http::StatusCode;
use serde_json::json;

use crate::{
    broker::{
        context::{Channel, RequestContext},
        refusal::{Code, Refusal},
    },
    endpoint::{HttpRequest, Reply},
    protocol::xml::escape,
    store::StoreError,
};

const DECLARATION: &str = r#"<?xml version="1.0" encoding="UTF-8" standalone="yes"?>"#;

/// Why a service refuses a call. The caller is told the cause, unless the fault is ours.
pub struct ServiceError {
    status: StatusCode,
    refusal: Refusal,
}

impl ServiceError {
    pub fn bad_request(cause: impl Display) -> Self {
        Self { status: StatusCode::BAD_REQUEST, refusal: Code::BadRequest.because(cause) }
    }

    pub fn forbidden(cause: impl Display) -> Self {
        Self { status: StatusCode::FORBIDDEN, refusal: Code::NotAuthorised.because(cause) }
    }

    pub fn no_subscription(id: &str) -> Self {
        let cause = format_args!("idAbonnement: you have no subscription {id:.100}");
        Self { status: StatusCode::NOT_FOUND, refusal: Code::NotFound.because(cause) }
    }

    pub fn conflict(cause: impl Display) -> Self {
        Self { status: StatusCode::CONFLICT, refusal: Code::BadRequest.because(cause) }
    }

    fn reply(&self, request: &HttpRequest) -> Reply {
        let code = self.status.canonical_reason().unwrap_or_default();
        let message = match self.status.is_server_error() {
            true => "the service is unavailable: try again later",
            false => &self.refusal.cause,
        };
        let resource = request.path.trim_start_matches('/');
        let reply = if wants_json(request) {
            let error = json!({ "Code": code, "Message": message, "Resource": resource });
            Reply::json(&json!({ "Erreur": error }))
        } else {
            let (message, resource) = (escape(message), escape(resource));
            xml_reply(format_args!(
                "<Erreur><Code>{code}</Code><Message>{message}</Message>\
                 <Resource>{resource}</Resource></Erreur>"
            ))
        };
        reply.status(self.status.as_u16())
    }
}

/// Turns what a service gave into its reply, and logs a refusal with the caller's name.
pub fn answer(
    ctx: &RequestContext,
    request: &HttpRequest,
    served: Result<Reply, ServiceError>,
) -> Result<Reply, Refusal> {
    served.or_else(|error| {
        let Channel::Mutual(caller) = &ctx.channel else { return Err(error.refusal) };
        ctx.log(&error.refusal.code.because(format_args!("{caller}: {}", error.refusal.cause)));
        Ok(error.reply(request))
    })
}

/// Whether `Accept` names JSON before XML. With neither, the answer is XML.
pub fn wants_json(request: &HttpRequest) -> bool {
    let accepted = request.header("accept").unwrap_or_default().to_ascii_lowercase();
    accepted.find("json").is_some_and(|json| accepted.find("xml").is_none_or(|xml| json < xml))
}

pub fn xml_reply(root: impl Display) -> Reply {
    Reply::new("application/xml; charset=utf-8", format!("{DECLARATION}\n{root}\n"))
}

impl From<Refusal> for ServiceError {
    fn from(refusal: Refusal) -> Self {
        let status = StatusCode::from_u16(refusal.code.http_status());
        Self { status: status.unwrap_or(StatusCode::INTERNAL_SERVER_ERROR), refusal }
    }
}

impl From<StoreError> for ServiceError {
    fn from(error: StoreError) -> Self {
        Refusal::from(error).into()
    }
}
