//! Traces each VI that claims to come from an authentication operator (Interops §4.2).

use crate::{
    broker::{context::RequestContext, refusal::Refusal},
    model::{PartnerId, PersonKey},
    protocol::saml::{Assertion, Inbound},
    saml_common::partner::{self, Role},
    trace::{Event, Kind},
};

/// Anyone can post a faulty VI, so the trace keeps only this much of one.
const FAULTY_VI_BYTES: usize = 16 << 10;

/// Starts the event from what the message says of itself, before its checks consume it.
pub fn start(ctx: &RequestContext, message: &Inbound) -> Event {
    let event = ctx.event(Kind::ViVerified).issuer(message.claimed_issuer());
    let event = message.claimed_assertion_id().into_iter().fold(event, Event::vi_id);
    let xml = message.xml();
    event.vi(xml.split_at(xml.floor_char_boundary(FAULTY_VI_BYTES)).0)
}

/// Keeps an accepted VI whole, followed by its assertion in clear if that came encrypted.
pub fn accepted(
    ctx: &RequestContext,
    event: Event,
    sender: &PartnerId,
    vi: &Assertion,
) -> Result<(), Refusal> {
    let xml = match &vi.decrypted_xml {
        Some(clear) => format!("{}\n{clear}", vi.xml),
        None => vi.xml.clone(),
    };
    let user = PersonKey::new(sender.name(), &vi.name_id.value);
    ctx.trace(event.user(&user).vi_id(&vi.id).service(&vi.audience).vi(xml))
}

/// Traces a VI that failed a check.
pub fn refused(ctx: &RequestContext, event: Event, refusal: &Refusal) {
    let is_kept = ctx.services.trace_limits.may_keep_faulty_vi(ctx.now);
    ctx.trace_anyway(if is_kept { event } else { event.without_vi() }.failed(refusal));
}

/// Traces a VI that is refused before any check, for example because its login has expired or its
/// issuer is unknown. An identity provider's assertion is no VI.
pub fn unread(ctx: &RequestContext, message: &Inbound, refusal: &Refusal) {
    let event = match partner::sender(ctx, Role::Sp, message.claimed_issuer()) {
        Ok(sender @ PartnerId::Operator(_)) => start(ctx, message).partner(&sender),
        Ok(_) => return,
        Err(_) => start(ctx, message),
    };
    refused(ctx, event, refusal);
}
