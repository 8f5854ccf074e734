//! What the policies let each partner do.

use std::borrow::Cow;

use super::{
    context::{Channel, RequestContext},
    refusal::{Code, Refusal},
};
use crate::{
    config::Policies,
    model::{Identity, IdentityProvider, Operator, PartnerId, ProviderKind},
};

/// The policy of a partner that is an identity provider.
pub fn provider<'a>(ctx: &'a RequestContext, partner: &PartnerId) -> Option<&'a IdentityProvider> {
    let PartnerId::Provider(id) = partner else { return None };
    ctx.policies().provider(id)
}

/// The convention with a partner that is another member of the sphere.
pub fn operator<'a>(ctx: &'a RequestContext, partner: &PartnerId) -> Option<&'a Operator> {
    let PartnerId::Operator(entity_id) = partner else { return None };
    ctx.policies().operator(entity_id)
}

/// Our name as a partner's identity provider: our entity id, with the version of our agreement.
pub fn our_issuer<'a>(ctx: &'a RequestContext, partner: &PartnerId) -> Cow<'a, str> {
    let entity_id = ctx.settings().entity_id.as_str();
    operator(ctx, partner).map_or(entity_id.into(), |operator| operator.versioned(entity_id))
}

/// The name that users see for a partner, or its id if it has left the policies.
pub fn display_name(ctx: &RequestContext, partner: &PartnerId) -> String {
    ctx.policies().name_of(partner).unwrap_or(partner.name()).to_owned()
}

/// Whether a call from a server may act as this partner, given the listener that it came through.
pub fn may_act_as(ctx: &RequestContext, partner: &PartnerId) -> bool {
    match &ctx.channel {
        Channel::Mutual(caller) => caller == partner,
        Channel::Public => ctx.policies().terms(partner).is_some_and(|terms| !terms.require_mtls),
    }
}

/// Refuses a call that may not act as this partner.
pub fn check_caller(ctx: &RequestContext, partner: &PartnerId) -> Result<(), Refusal> {
    let refusal =
        || Code::NotAuthorised.because(format_args!("this needs {partner}'s client certificate"));
    may_act_as(ctx, partner).then_some(()).ok_or_else(refusal)
}

/// Whether a provider may name the people of a project. An ENT speaks for its own project, and a
/// guichet for the academies that list it.
pub fn speaks_for(ctx: &RequestContext, provider: &str, project: &str) -> bool {
    match ctx.policies().provider(provider).map(|provider| provider.kind) {
        Some(ProviderKind::Ent) => provider == project,
        Some(ProviderKind::Guichet) => (ctx.policies().academy(project))
            .is_some_and(|academy| academy.pupils == provider || academy.staff == provider),
        Some(ProviderKind::Organism) | None => false,
    }
}

/// Whether the provider or the operator that authenticated a person may still speak for them.
pub(super) fn trusts(ctx: &RequestContext, identity: &Identity) -> bool {
    let partner = &identity.upstream.partner;
    match provider(ctx, partner) {
        Some(provider) if identity.asserted.is_some() => provider.kind == ProviderKind::Organism,
        Some(provider) => speaks_for(ctx, &provider.id, &identity.person.project),
        None => operator(ctx, partner).is_some_and(|operator| operator.is_authentication),
    }
}

/// Whether sessions may come from an authentication operator or from an organism's provider.
pub(super) fn has_upstream_in_sphere(ctx: &RequestContext) -> bool {
    ctx.policies().operators().any(|operator| operator.is_authentication)
        || ctx.policies().providers().any(|provider| provider.kind == ProviderKind::Organism)
}

/// Whether new policies stop trusting a provider or an operator for some of its people.
pub(super) fn withdraws_an_upstream(former: &Policies, new: &Policies) -> bool {
    let guichets = |policies: &Policies, id: &str| {
        policies.academy(id).map(|academy| (academy.pupils.clone(), academy.staff.clone()))
    };
    former.providers().any(|old| new.provider(&old.id).is_none_or(|new| new.kind != old.kind))
        || former.academies().any(|old| guichets(former, &old.id) != guichets(new, &old.id))
        || former.operators().any(|old| {
            old.is_authentication
                && !new.operator(&old.peer.entity_id).is_some_and(|new| new.is_authentication)
        })
}
