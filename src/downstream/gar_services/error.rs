//! The services' own error, `Erreur`.

use std::fmt::Display;

use http::StatusCode;
use serde_json::json;

use super::format::{Format, xml_element, xml_reply};
use crate::{
    broker::{
        context::{Channel, RequestContext},
        refusal::{Code, Refusal},
    },
    endpoint::{HttpRequest, Reply},
    store::StoreError,
};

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
}

/// Writes an `Erreur`. It is never compressed, because clients read its body as it comes.
pub fn reply(request: &HttpRequest, format: Format, status: StatusCode, message: &str) -> Reply {
    let (code, resource) = (status.canonical_reason(), request.path.trim_start_matches('/'));
    let error = json!({ "Code": code, "Message": message, "Resource": resource });
    let reply = match format {
        Format::Json => Reply::json(&json!({ "Erreur": error })),
        Format::Xml => xml_reply(xml_element("Erreur", &error)),
    };
    reply.status(status.as_u16())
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
        let message = match error.status.is_server_error() {
            true => "the service is unavailable: try again later",
            false => &error.refusal.cause,
        };
        Ok(reply(request, Format::asked(request).unwrap_or(Format::Xml), error.status, message))
    })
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
