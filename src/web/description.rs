//! Publishes what other members need to join this one, signed by our authority.

use std::time::Duration;

use anyhow::Result;

use crate::{
    broker::{
        adapters::FlowContext,
        context::RequestContext,
        paths,
        refusal::{Code, Refusal},
        snapshot::SignedText,
    },
    config::{Policies, Settings},
    discovery,
    endpoint::{GET_OR_HEAD, HttpRequest, Reply, Routes, at, routes},
    model::{Application, Time},
    pki::{Digest, Keys, OwnAuthority},
    protocol::{
        base64,
        member::{self, AuthenticationRole, Description, OfferedApplication, ServiceRole},
        saml::{Signer, metadata::aggregate},
    },
    saml_common::metadata,
};

const METADATA: &str = "/sphere/member/metadata";
/// Just over the 30 days under which `partner probe` warns that metadata will expire.
const METADATA_LIFETIME: Duration = Duration::from_hours(32 * 24);
/// How long a signed document is served again. Anyone may ask for it, and signing is slow.
const REUSE: Duration = Duration::from_mins(5);

pub fn document_routes() -> Routes {
    routes! {
        GET_OR_HEAD, at(member::PATH) => description;
        GET_OR_HEAD, at(METADATA) => own_metadata;
    }
}

/// Describes this appliance. It is an authentication operator if it has an identity provider, and
/// a service operator if it has an application.
pub fn describe(
    settings: &Settings,
    policies: &Policies,
    keys: &Keys,
    authority: &OwnAuthority,
    now: Time,
) -> Result<Description> {
    let address = |path: &str| settings.url.join(path);
    let authentication = AuthenticationRole {
        entity_id: settings.entity_id.clone(),
        pixel: address(paths::KEEPALIVE)?,
        portal: address(paths::PORTAL)?,
    };
    let is_open = |it: &&Application| it.accept.as_ref().is_none_or(|accept| !accept.is_empty());
    let service = ServiceRole {
        entity_id: settings.sp_entity_id.clone(),
        applications: policies.applications().filter(is_open).map(offered).collect(),
    };
    let own_discovery = settings.discovery.read.then_some(address(discovery::READ)?);
    Ok(Description {
        name: settings.name.clone(),
        url: settings.url.clone(),
        metadata: address(METADATA)?,
        discovery: settings.discovery.read_url.clone().or(own_discovery),
        authentication: policies.providers().next().map(|_| authentication),
        service: policies.applications().next().map(|_| service),
        backchannel: settings.backchannel.as_ref().map(|it| it.url.clone()),
        client_certificates: Vec::from_iter(
            keys.client_certificate().map(|it| it.fingerprint().to_owned()),
        ),
        revocation_list: base64::encode(&authority.revocation_list),
        signed_at: now,
    })
}

fn offered(application: &Application) -> OfferedApplication {
    OfferedApplication {
        audience: application.audience.clone(),
        name: application.name.clone(),
        url: application.url.clone(),
        require_pagm: application.require_pagm.clone(),
    }
}

async fn description(ctx: &FlowContext, _: &HttpRequest) -> Result<Reply, Refusal> {
    let (snapshot, now) = (ctx.snapshot.clone(), ctx.now);
    let sign = move |authority: OwnAuthority| -> Result<String> {
        let (settings, keys) = (&snapshot.settings, &snapshot.keys);
        Ok(describe(settings, &snapshot.policies, keys, &authority, now)?.sign(&authority.key)?)
    };
    Ok(Reply::new("application/json", signed(ctx, &ctx.snapshot.description, sign).await?))
}

/// Members that have confirmed our authority follow a change of signing key through this document.
async fn own_metadata(ctx: &FlowContext, _: &HttpRequest) -> Result<Reply, Refusal> {
    let (name, entities) = (ctx.url(METADATA), metadata::own_entities(ctx));
    let until = ctx.now + METADATA_LIFETIME;
    let sign = move |authority: OwnAuthority| -> Result<String> {
        let signer = Signer { key: &authority.key, digest: Digest::Sha256 };
        Ok(aggregate(&name, entities.iter().map(String::as_str), until, &signer)?)
    };
    Ok(Reply::new(metadata::CONTENT_TYPE, signed(ctx, &ctx.snapshot.own_metadata, sign).await?))
}

/// Gives the document as it was last signed, or signs it again.
async fn signed(
    ctx: &RequestContext,
    latest: &SignedText,
    sign: impl FnOnce(OwnAuthority) -> Result<String> + Send + 'static,
) -> Result<String, Refusal> {
    let mut latest = latest.lock().await;
    if let Some((signed_at, text)) = latest.as_ref()
        && ctx.now < *signed_at + REUSE
    {
        return Ok(text.clone());
    }
    let certs = ctx.settings().certs_dir();
    let text = ctx.compute(move || sign(OwnAuthority::load(&certs)?)).await?;
    let text = text.map_err(|error| Code::Unavailable.because(error))?;
    *latest = Some((ctx.now, text.clone()));
    Ok(text)
}
