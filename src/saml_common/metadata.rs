//! Publishes our SAML metadata, and that of the whole sphere.

use std::time::Duration;

use super::{
    partner::{Party, Role},
    saml_paths,
};
use crate::{
    broker::{
        adapters::FlowContext,
        context::RequestContext,
        paths,
        refusal::{Code, Refusal},
        snapshot::SignedDocument,
    },
    endpoint::{GET_OR_HEAD, HttpRequest, Reply, Routes, at, routes},
    pki::Digest,
    protocol::saml::{
        Binding, Signer,
        metadata::{self, Acs, EncryptionKey, Endpoint, Idp, Keys, Publication, Sp},
    },
};

pub const CONTENT_TYPE: &str = "application/samlmetadata+xml";
const AGGREGATE_LIFETIME: Duration = Duration::from_secs(14 * 24 * 3600);
/// How long a signed aggregate is served again, as long as its parts do not change.
const AGGREGATE_REUSE: Duration = Duration::from_secs(3600);

/// The documents that anyone may read.
pub fn document_routes() -> Routes {
    routes! {
        GET_OR_HEAD, at(saml_paths::IDP_METADATA) => async |ctx: &FlowContext, _| Ok(Reply::new(CONTENT_TYPE, as_idp(ctx)));
        GET_OR_HEAD, at(saml_paths::SP_METADATA) => async |ctx: &FlowContext, _| Ok(Reply::new(CONTENT_TYPE, as_sp(ctx)));
        GET_OR_HEAD, at(saml_paths::SPHERE_METADATA) => of_the_sphere;
    }
}

/// The metadata of our two roles.
pub fn own_entities(ctx: &RequestContext) -> Vec<String> {
    vec![as_idp(ctx), as_sp(ctx)]
}

fn as_idp(ctx: &RequestContext) -> String {
    let endpoint = |binding, path| Endpoint::new(binding, ctx.url(path));
    let idp = Idp {
        keys: published_keys(ctx),
        sso: vec![
            endpoint(Binding::Redirect, saml_paths::IDP_SSO_REDIRECT),
            endpoint(Binding::Post, saml_paths::IDP_SSO_POST),
        ],
        slo: vec![
            endpoint(Binding::Redirect, saml_paths::IDP_SLO_REDIRECT),
            endpoint(Binding::Post, saml_paths::IDP_SLO_POST),
            soap_endpoint(ctx, saml_paths::IDP_SLO_SOAP),
        ],
        // Members must sign their requests but publishers need not, and both read this document.
        want_authn_requests_signed: false,
    };
    let (entity_id, display_name) = (Role::Idp.entity_id(ctx), &ctx.settings().name);
    Publication { entity_id, display_name, idp: Some(&idp), sp: None }.to_xml()
}

fn as_sp(ctx: &RequestContext) -> String {
    let endpoint = |binding, path| Endpoint::new(binding, ctx.url(path));
    let sp = Sp {
        keys: published_keys(ctx),
        acs: vec![Acs { location: ctx.url(saml_paths::SP_ACS), index: 0, is_default: Some(true) }],
        slo: vec![
            endpoint(Binding::Redirect, saml_paths::SP_SLO),
            endpoint(Binding::Post, saml_paths::SP_SLO),
            soap_endpoint(ctx, saml_paths::SP_SLO_SOAP),
        ],
        discovery_responses: vec![ctx.url(paths::DISCOVERY_RESPONSE)],
        authn_requests_signed: true,
        // A signature on the whole Response is accepted too.
        want_assertions_signed: false,
        ..Sp::default()
    };
    let (entity_id, display_name) = (Role::Sp.entity_id(ctx), &ctx.settings().name);
    Publication { entity_id, display_name, idp: None, sp: Some(&sp) }.to_xml()
}

/// Our own metadata and that of every member that we have it for, in one signed document.
async fn of_the_sphere(ctx: &FlowContext, _: &HttpRequest) -> Result<Reply, Refusal> {
    let mut parts = own_entities(ctx);
    for operator in ctx.policies().operators() {
        // Our signature must not make others trust a key that we have revoked.
        if let Ok(member) = Party::load(ctx, &operator.partner()).await
            && member.metadata.revoked.is_empty()
        {
            parts.push(member.metadata.entity.xml.clone());
        }
    }
    let mut latest = ctx.snapshot.sphere_metadata.lock().await;
    if let Some(signed) = latest.as_ref()
        && signed.parts == parts
        && ctx.now < signed.signed_at + AGGREGATE_REUSE
    {
        return Ok(Reply::new(CONTENT_TYPE, signed.text.clone()));
    }
    let (name, until) = (ctx.url(saml_paths::SPHERE_METADATA), ctx.now + AGGREGATE_LIFETIME);
    let key = ctx.snapshot.keys.signing().clone();
    let sign = move || {
        let signer = Signer { key: &key, digest: Digest::Sha256 };
        let xml = metadata::aggregate(&name, parts.iter().map(String::as_str), until, &signer);
        (parts, xml)
    };
    let (parts, xml) = ctx.compute(sign).await?;
    let text = xml.map_err(|error| Code::Internal.because(error))?;
    Ok(Reply::new(
        CONTENT_TYPE,
        latest.insert(SignedDocument { parts, signed_at: ctx.now, text }).text.clone(),
    ))
}

fn soap_endpoint(ctx: &RequestContext, path: &str) -> Endpoint {
    let backchannel = ctx.settings().backchannel.as_ref().map(|it| it.url.clone());
    Endpoint { backchannel, ..Endpoint::new(Binding::Soap, ctx.url(path)) }
}

fn published_keys(ctx: &RequestContext) -> Keys {
    let keys = &ctx.snapshot.keys;
    Keys {
        signing: keys.published().iter().map(|key| key.certificate().clone()).collect(),
        encryption: vec![EncryptionKey::ours(keys.signing().certificate().clone())],
    }
}
