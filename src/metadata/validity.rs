//! Checks that SAML metadata is valid and usable (GAR §3.1.6 and §4.2.2).

use std::{path::Path, sync::LazyLock};

use super::{MetadataSigners, Problem, Roles, SamlPartner};
use crate::{
    config::values::web_url,
    model::{SamlPeer, Time},
    pki::{Certificate, Revoked},
    protocol::saml::{
        Binding, Trust,
        metadata::{self as saml, Endpoint, Entity, Schema, Selection},
    },
};

impl SamlPartner {
    /// Checks a metadata document against a policy.
    pub fn read(
        document: &[u8],
        peer: &SamlPeer,
        roles: Roles,
        revoked: &Revoked,
        now: Time,
    ) -> Result<Self, Problem> {
        let signers = MetadataSigners::required(peer.metadata_certificate.as_deref(), revoked)?;
        let entity =
            parse(document, Some(&peer.entity_id), signers.as_deref(), peer.allow_sha1, now)?;
        Ok(Self::new(keep_usable(entity, roles)?, peer, signers.unwrap_or_default(), revoked, now))
    }

    /// Reads a stored copy. Its signature, schema and dates were checked when it was fetched.
    pub(super) fn restore(
        xml: &[u8],
        peer: &SamlPeer,
        roles: Roles,
        revoked: &Revoked,
        now: Time,
    ) -> Result<Self, Problem> {
        let signers = MetadataSigners::required(peer.metadata_certificate.as_deref(), revoked)?;
        let entity_id = Some(peer.entity_id.as_str());
        let selection = Selection { entity_id, signed_by: None, schema: None, now: Time::MIN_UTC };
        let entity = keep_usable(saml::parse(xml, &selection)?, roles)?;
        Ok(Self::new(entity, peer, signers.unwrap_or_default(), revoked, now))
    }
}

/// Reads the entity that `entity_id` names, or else the only one. The signature is checked if a
/// signer is given.
pub fn read_entity(
    document: &[u8],
    entity_id: Option<&str>,
    signer: Option<&Path>,
    allow_sha1: bool,
    revoked: &Revoked,
    now: Time,
) -> Result<Entity, Problem> {
    let signers = MetadataSigners::required(signer, revoked)?;
    parse(document, entity_id, signers.as_deref(), allow_sha1, now)
}

fn parse(
    document: &[u8],
    entity_id: Option<&str>,
    signers: Option<&[Certificate]>,
    allow_sha1: bool,
    now: Time,
) -> Result<Entity, Problem> {
    let signed_by = signers.map(|certificates| Trust { certificates, allow_sha1 });
    Ok(saml::parse(document, &Selection { entity_id, signed_by, schema: schema(), now })?)
}

/// The OASIS schema, where the system has it.
pub fn schema() -> Option<&'static Schema> {
    static SCHEMA: LazyLock<Option<Schema>> = LazyLock::new(|| {
        Schema::from_system().inspect_err(|error| tracing::warn!("{error}")).ok().flatten()
    });
    SCHEMA.as_ref()
}

/// Drops the roles that the policy does not grant, and endpoints that would carry people's data
/// in the clear.
fn keep_usable(mut entity: Entity, roles: Roles) -> Result<Entity, Problem> {
    let is_protected = |url: &str| web_url(url).is_ok();
    let is_usable = |it: &Endpoint| is_protected(&it.location) && is_protected(it.response_url());
    let lacks = |field, what| Problem::invalid(field, format!("the metadata has no {field}{what}"));
    const PROTECTED: &str = " on https:// (http:// is for loopback only)";

    entity.idp = entity.idp.filter(|_| roles.idp);
    entity.sp = entity.sp.filter(|_| roles.sp);
    if roles.idp {
        let idp = entity.idp.as_mut().ok_or_else(|| lacks("IDPSSODescriptor", ""))?;
        idp.sso.retain(is_usable);
        idp.slo.retain(is_usable);
        Endpoint::pick(&idp.sso, &[Binding::Redirect, Binding::Post])
            .ok_or_else(|| lacks("SingleSignOnService", PROTECTED))?;
    }
    if roles.sp {
        let sp = entity.sp.as_mut().ok_or_else(|| lacks("SPSSODescriptor", ""))?;
        sp.acs.retain(|acs| is_protected(&acs.location));
        sp.slo.retain(is_usable);
        sp.discovery_responses.retain(|url| is_protected(url));
        sp.default_acs().ok_or_else(|| lacks("AssertionConsumerService", PROTECTED))?;
    }
    Ok(entity)
}
