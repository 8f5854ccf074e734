//! Checks that SAML metadata is valid and usable (GAR §3.1.6 and §4.2.2).

use std::{path::Path, sync::LazyLock};

use super::{MetadataSigners, Problem, Roles, SamlPartner};
use crate::{
    config::values::{InvalidValue, web_url},
    model::{SamlPeer, Time},
    pki::{Certificate, Revoked},
    protocol::saml::{
        Binding, Trust,
        metadata::{self as saml, Endpoint, Entity, Schema, Selection, Warnings},
    },
};

const PROTECTED: &str = "on https:// (http:// is for loopback only)";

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
        let (entity_id, allow_sha1) = (Some(peer.entity_id.as_str()), peer.allow_sha1);
        let entity = parse(document, entity_id, Some(roles), signers.as_deref(), allow_sha1, now)?;
        Ok(Self::new(keep_protected(entity)?, peer, signers.unwrap_or_default(), revoked, now))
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
        let entity = keep_protected(saml::parse_roles(xml, &selection, Some(roles))?)?;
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
    parse(document, entity_id, None, signers.as_deref(), allow_sha1, now)
}

fn parse(
    document: &[u8],
    entity_id: Option<&str>,
    roles: Option<Roles>,
    signers: Option<&[Certificate]>,
    allow_sha1: bool,
    now: Time,
) -> Result<Entity, Problem> {
    let signed_by = signers.map(|certificates| Trust { certificates, allow_sha1 });
    let selection = Selection { entity_id, signed_by, schema: schema(), now };
    Ok(saml::parse_roles(document, &selection, roles)?)
}

/// The OASIS schema, where the system has it.
pub fn schema() -> Option<&'static Schema> {
    static SCHEMA: LazyLock<Option<Schema>> = LazyLock::new(|| {
        Schema::from_system().inspect_err(|error| tracing::warn!("{error}")).ok().flatten()
    });
    SCHEMA.as_ref()
}

/// Drops the endpoints that would carry people's data in the clear.
fn keep_protected(mut entity: Entity) -> Result<Entity, Problem> {
    let lacks = |field| Problem::invalid(field, format!("the metadata has no {field} {PROTECTED}"));
    let warnings = &mut entity.warnings;
    if let Some(idp) = &mut entity.idp {
        idp.sso.retain(|it| is_usable("IDPSSODescriptor/SingleSignOnService", it, warnings));
        idp.slo.retain(|it| is_usable("IDPSSODescriptor/SingleLogoutService", it, warnings));
        Endpoint::pick(&idp.sso, &[Binding::Redirect, Binding::Post])
            .ok_or_else(|| lacks("SingleSignOnService"))?;
    }
    if let Some(sp) = &mut entity.sp {
        let acs = "SPSSODescriptor/AssertionConsumerService";
        sp.acs.retain(|it| is_protected(acs, &it.location, warnings));
        sp.slo.retain(|it| is_usable("SPSSODescriptor/SingleLogoutService", it, warnings));
        let discovery = "SPSSODescriptor/Extensions/DiscoveryResponse";
        sp.discovery_responses.retain(|url| is_protected(discovery, url, warnings));
        sp.default_acs().ok_or_else(|| lacks("AssertionConsumerService"))?;
    }
    Ok(entity)
}

fn is_usable(element: &str, endpoint: &Endpoint, warnings: &mut Warnings) -> bool {
    is_protected(element, &endpoint.location, warnings)
        && is_protected(element, endpoint.response_url(), warnings)
}

fn is_protected(element: &str, url: &str, warnings: &mut Warnings) -> bool {
    let skip = |why: &InvalidValue| {
        warnings.add(format_args!("{element} is skipped: its URL {}", why.problem));
    };
    web_url(url).inspect_err(skip).is_ok()
}
