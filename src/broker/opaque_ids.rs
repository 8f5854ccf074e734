//! Identifiers that tell a partner nothing about a person, and that two partners cannot match.

use super::context::RequestContext;
use crate::{
    model::{PartnerId, PersonKey},
    rate_limit::Subscriber,
};

/// The attribute `IDO`. Publishers keep pupils' work under it, so it must never change.
pub fn ido(ctx: &RequestContext, person: &PersonKey, resource: &str) -> String {
    hex::encode(ctx.snapshot.keys.secret().mac("ido", &[&person.project, &person.id, resource]))
}

/// A lasting name for a person, for one audience alone. It must never change either.
pub fn pseudonym(ctx: &RequestContext, person: &PersonKey, audience: &str) -> String {
    short_mac(ctx, "pseudonym", &[&person.project, &person.id, audience])
}

/// The name under which one partner knows a session.
pub fn session_alias(ctx: &RequestContext, session: &str, partner: &PartnerId) -> String {
    short_mac(ctx, "session", &[session, &partner.to_string()])
}

pub(super) fn client_alias(ctx: &RequestContext, client: Subscriber) -> String {
    short_mac(ctx, "client", &[&client.to_string()])
}

fn short_mac(ctx: &RequestContext, purpose: &str, parts: &[&str]) -> String {
    hex::encode(&ctx.snapshot.keys.secret().mac(purpose, parts)[..20])
}
