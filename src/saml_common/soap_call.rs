//! Posts a SOAP message to a partner, over mutual TLS if it is a member with a back channel.

use http::Method;
use url::Url;

use super::partner::Party;
use crate::{
    broker::{
        context::RequestContext,
        logout::back_channel,
        refusal::{Code, Refusal},
    },
    model::at_origin,
};

/// Posts to a partner's endpoint, and gives the body of the answer.
///
/// When the convention names the member's back channel, nothing else is tried. One that only its
/// metadata names may not know our certificate, so it comes after the public listener.
pub(super) async fn post(
    ctx: &RequestContext,
    party: &Party<'_>,
    endpoint: &Url,
    message: String,
) -> Result<Vec<u8>, Refusal> {
    let Some(operator) = party.operator else { return post_to(ctx, endpoint, message).await };
    if let Some(agreed) = &operator.peer.backchannel {
        return post_to(ctx, &at_origin(agreed, endpoint), message).await;
    }
    let Some(published) = party.metadata.entity.backchannel() else {
        return post_to(ctx, endpoint, message).await;
    };
    let first = match post_to(ctx, endpoint, message.clone()).await {
        Ok(answer) => return Ok(answer),
        Err(refusal) => refusal.cause,
    };
    post_to(ctx, &at_origin(published, endpoint), message).await.map_err(|second| {
        let second = second.cause;
        Code::PartnerUnavailable.because(format_args!("{first}; on its back channel: {second}"))
    })
}

async fn post_to(ctx: &RequestContext, url: &Url, message: String) -> Result<Vec<u8>, Refusal> {
    let request = (ctx.snapshot.http.request(Method::POST, url))
        .header("content-type", "text/xml; charset=utf-8")
        .header("soapaction", "\"http://www.oasis-open.org/committees/security\"")
        .body(message);
    back_channel::post(ctx, request).await
}
