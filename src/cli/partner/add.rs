//! `portique partner add`: reads a partner's SAML metadata and writes its policy.

use std::fmt;

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

use super::{
    add_args::{Args, Kind},
    policy::Draft,
    tls_hosts::{self, certificates_in},
};
use crate::{
    cli::{
        check::{KeyNeeds, metadata_warnings},
        policy_file::NewPolicy,
    },
    config::{Policies, Settings, values},
    metadata::{self, CertificateSummary, Problem, Roles, SamlPartner},
    model::{MetadataSource, SamlPeer, Time},
    pki::{Keys, Revoked},
};

/// The report of `partner add`.
#[derive(Debug, Serialize)]
pub struct Added {
    entity_id: String,
    policy: String,
    certificates: Vec<CertificateSummary>,
    /// The hosts for which its TLS authority is trusted.
    tls_hosts: Vec<String>,
    warnings: Vec<String>,
    /// The URLs of our metadata, which the partner must register on its side.
    our_metadata: Vec<String>,
}

/// Downloads and checks the metadata, then writes the policy and the files that it names.
pub async fn add(args: &Args, settings: &Settings, keys: &Keys, now: Time) -> Result<Added> {
    let source =
        values::metadata_source("".as_ref())(&args.metadata).context("the metadata's URL")?;
    let (http, tls_hosts) = tls_hosts::client(args, &source, keys)?;
    let document = metadata::download(&source, &http, settings.metadata.timeout).await;
    let document = document.with_context(|| args.metadata.clone());
    let is_base_url = matches!(&source, MetadataSource::Url(url) if url.path() == "/");
    let with_hint = |error: anyhow::Error| match is_base_url {
        true => error.context("to join another Portique by its base URL, give --fingerprint"),
        false => error,
    };
    let document = document.map_err(with_hint)?;
    let (partner, roles) =
        read(args, &source, &document, keys.revoked(), now).map_err(with_hint)?;
    let entity = &partner.entity;
    refuse_unused_options(args, roles)?;

    let mut policy = NewPolicy::named(settings, args.id.as_ref().unwrap_or(&entity.entity_id))?;
    let metadata = match &source {
        MetadataSource::Url(url) => url.to_string(),
        MetadataSource::File(_) => policy.attach("xml", document),
    };
    let signer = certificates_in(args.metadata_certificate.as_deref())?;
    let signer = signer.map(|it| policy.attach("pem", it));
    let tls_authority = certificates_in(args.tls_authority.as_deref())?;
    let tls_authority = tls_authority.map(|it| policy.attach("tls.pem", it));
    let (policies, _) = Policies::load_leniently(settings);
    let (our_name, policies) = (&*settings.name, &policies);
    let text = Draft {
        args,
        partner: &partner,
        metadata,
        signer,
        tls_authority,
        tls_hosts: &tls_hosts,
        claims: args.claims()?,
        our_name,
        policies,
    }
    .write();
    let policy = policy.write(&text)?;

    let ours = [(roles.sp, "/idp/metadata"), (roles.idp, "/sp/metadata")].into_iter();
    let warnings = metadata_warnings(&partner, now).into_iter().map(|warning| warning.problem);
    let warnings = warnings.chain(entity.warnings.lines().iter().cloned());
    let is_platform = args.kind == Kind::Platform;
    let needs = KeyNeeds { is_platform, encrypt: is_platform };
    let faults = needs.faults(&partner).into_iter().chain(needs.cipher_warning(&partner));
    let warnings =
        warnings.chain(faults.map(|it| it.problem)).chain(needs.dual_use_warning(&partner));
    Ok(Added {
        entity_id: entity.entity_id.clone(),
        policy: policy.display().to_string(),
        certificates: partner.certificates().iter().map(Into::into).collect(),
        warnings: warnings.chain(tls_hosts::warnings(&partner, &tls_hosts)).collect(),
        tls_hosts,
        our_metadata: ours.filter(|it| it.0).map(|(_, path)| settings.address(path)).collect(),
    })
}

/// Parses the metadata, with the same checks as the server's metadata cache.
fn read(
    args: &Args,
    source: &MetadataSource,
    document: &[u8],
    revoked: &Revoked,
    now: Time,
) -> Result<(SamlPartner, Roles)> {
    let (wanted, signer) = (args.entity_id.as_deref(), args.metadata_certificate.as_deref());
    let entity =
        match metadata::read_entity(document, wanted, signer, args.allow_sha1, revoked, now) {
            Err(problem @ Problem::Invalid { field: "entityID", .. }) if wanted.is_none() => {
                bail!("{problem}: pick it with --entity-id")
            }
            entity => entity?,
        };
    let roles = match args.kind {
        Kind::Operator => Roles { idp: entity.idp.is_some(), sp: entity.sp.is_some() },
        Kind::Platform => Roles { idp: false, sp: true },
        Kind::Ent | Kind::Organism => Roles { idp: true, sp: false },
    };
    let peer = SamlPeer {
        metadata_certificate: args.metadata_certificate.clone(),
        allow_sha1: args.allow_sha1,
        ..SamlPeer::new(entity.entity_id, source.clone())
    };
    let partner = SamlPartner::read(document, &peer, roles, revoked, now)?;
    if let Some(cause) = partner.distrust() {
        bail!("{cause}");
    }
    ensure!(
        args.kind != Kind::Operator || !partner.trust().certificates.is_empty(),
        "the metadata has no signing certificate, and an operator must sign its requests"
    );
    Ok((partner, roles))
}

/// Refuses options that have no effect for this kind of partner, since they show a mistake.
fn refuse_unused_options(args: &Args, roles: Roles) -> Result<()> {
    let is_operator = args.kind == Kind::Operator;
    let for_services = [&args.services, &args.audiences, &args.attributes, &args.pagm];
    ensure!(
        (is_operator && roles.sp) || for_services.iter().all(|option| option.is_empty()),
        "--service, --audience, --attributes and --pagm are for an operator that has services"
    );
    ensure!(is_operator || args.dialect.is_none(), "--dialect is for an operator");
    ensure!(!is_operator || args.id.is_none(), "an operator has no --id: its entity id names it");
    ensure!(
        args.audiences.len() <= args.services.len().max(1),
        "give one --service for each --audience"
    );
    Ok(())
}

impl fmt::Display for Added {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Joined {}, in {}.\n", self.entity_id, self.policy)?;
        if !self.certificates.is_empty() {
            writeln!(
                f,
                "Confirm these SHA-256 fingerprints with the partner, by another channel:"
            )?;
        }
        for CertificateSummary { fingerprint, subject, not_after } in &self.certificates {
            writeln!(f, "  {fingerprint}\n    {subject}, until {}", not_after.date_naive())?;
        }
        if !self.tls_hosts.is_empty() {
            writeln!(f, "Its TLS authority is trusted for {} only.", self.tls_hosts.join(", "))?;
        }
        self.warnings.iter().try_for_each(|warning| writeln!(f, "warning: {warning}"))?;
        writeln!(f, "\nThe partner must register {} in turn.", self.our_metadata.join(" and "))
    }
}
