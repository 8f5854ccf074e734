//! Refuses a partner's message that was received before.

use super::{
    context::RequestContext,
    refusal::{Code, Refusal},
};
use crate::{
    model::{PartnerId, Time},
    store::sessions::Ttl,
};

/// Records a message's id, or refuses the message if the id is known. The id is kept `until` the
/// message is too old to be accepted anyway.
pub async fn record_once(
    ctx: &RequestContext,
    sender: &PartnerId,
    id: &str,
    until: Time,
) -> Result<(), Refusal> {
    let is_new = ctx.sessions().claim(&key(sender, id), Ttl { now: ctx.now, until }).await?;
    is_new.then_some(()).ok_or_else(|| replayed(sender))
}

/// Refuses a logout message that was carried out before, without recording this one.
pub async fn refuse_if_done(
    ctx: &RequestContext,
    sender: &PartnerId,
    id: &str,
) -> Result<(), Refusal> {
    let is_done = ctx.sessions().is_claimed(&key(sender, id), ctx.now).await?;
    if is_done { Err(replayed(sender)) } else { Ok(()) }
}

/// Records a logout message once its sessions have ended, so that a message that met an outage
/// can be sent again. The logout goes on even if this fails.
pub async fn record_as_done(ctx: &RequestContext, sender: &PartnerId, id: &str, until: Time) {
    if let Err(error) = ctx.sessions().claim(&key(sender, id), Ttl { now: ctx.now, until }).await {
        ctx.log(&error.into());
    }
}

fn key(sender: &PartnerId, id: &str) -> String {
    format!("message\n{sender}\n{id}")
}

fn replayed(sender: &PartnerId) -> Refusal {
    Code::InvalidMessage.because(format_args!("{sender} replayed a message"))
}
