//! `portique partner add`: reads a partner's SAML metadata and writes its policy.

use std::{fmt, fs, io::Write, os::unix::fs::PermissionsExt, path::Path};

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

use super::{
    add_args::{Args, Kind},
    policy::{Draft, slug},
    tls_hosts,
};
use crate::{
    cli::check::{KeyNeeds, metadata_warnings},
    config::{POLICIES_FOLDER, Policies, Settings, values},
    metadata::{self, CertificateSummary, Http, Problem, Roles, SamlPartner},
    model::{MetadataSource, SamlPeer, Time},
    pki::{self, HostAuthority, Keys, Revoked},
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
    let tls_hosts = tls_hosts::chosen(args, &source)?;
    let authority = args.tls_authority.as_ref().map(|file| HostAuthority::load(file, &tls_hosts));
    let http = Http::new(keys.client_tls(authority.transpose()?.as_slice())?)?;
    let document = metadata::download(&source, &http, settings.metadata.timeout).await;
    let document = document.with_context(|| args.metadata.clone())?;
    let (partner, roles) = read(args, &source, &document, keys.revoked(), now)?;
    let entity = &partner.entity;
    refuse_unused_options(args, roles)?;

    let folder = settings.policies_dir();
    fs::create_dir_all(&folder).with_context(|| format!("cannot create {}", folder.display()))?;
    let stem = unused_file_stem(&folder, &slug(args.id.as_ref().unwrap_or(&entity.entity_id)))?;
    let mut files = Vec::new();
    let mut copy = |extension, content: Vec<u8>| {
        let name = format!("{POLICIES_FOLDER}/{stem}.{extension}");
        files.push((settings.dir.join(&name), content));
        name
    };
    let metadata = match &source {
        MetadataSource::Url(url) => url.to_string(),
        MetadataSource::File(_) => copy("xml", document.into()),
    };
    let signer = certificates_in(args.metadata_certificate.as_deref())?.map(|it| copy("pem", it));
    let tls_authority =
        certificates_in(args.tls_authority.as_deref())?.map(|it| copy("tls.pem", it));
    let (policies, _) = Policies::load_leniently(settings);
    let (our_name, policies) = (&*settings.name, &policies);
    let text = Draft {
        args,
        partner: &partner,
        metadata,
        signer,
        tls_authority,
        tls_hosts: &tls_hosts,
        our_name,
        policies,
    }
    .write();
    let policy = folder.join(format!("{stem}.toml"));
    if let Err(faults) = Policies::check_new_file(settings, &policy, &text) {
        let faults = Vec::from_iter(faults.iter().map(|it| format!("{}; {}", it.problem, it.hint)));
        bail!("nothing was written, as the policy would not load:\n{}", faults.join("\n"));
    }
    // Write the policy last, so that a reload never finds it without its files.
    files.push((policy.clone(), text.into()));
    for (path, content) in files {
        write_new(&folder, &path, &content)
            .with_context(|| format!("cannot write {}", path.display()))?;
    }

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

/// Returns the certificates of a PEM file, without any private key that it also holds.
fn certificates_in(file: Option<&Path>) -> Result<Option<Vec<u8>>> {
    let Some(file) = file else { return Ok(None) };
    let certificates = pki::Certificate::all_from_pem(fs::read(file)?)?;
    Ok(Some(String::from_iter(certificates.iter().map(|it| it.pem())).into()))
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
        entity_id: entity.entity_id,
        metadata: source.clone(),
        metadata_certificate: args.metadata_certificate.clone(),
        authority: None,
        revocation_list: None,
        allow_sha1: args.allow_sha1,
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

fn unused_file_stem(folder: &Path, slug: &str) -> Result<String> {
    let is_free = |stem: &String| {
        let files = ["toml", "xml", "pem", "tls.pem"].map(|it| folder.join(format!("{stem}.{it}")));
        files.iter().all(|file| file.symlink_metadata().is_err())
    };
    let mut stems = std::iter::once(slug.into()).chain((2..1000).map(|n| format!("{slug}-{n}")));
    stems.find(is_free).with_context(|| format!("policies/ has too many files named {slug}"))
}

/// Writes a new file atomically. It never replaces an existing file.
fn write_new(folder: &Path, path: &Path, content: &[u8]) -> std::io::Result<()> {
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(content)?;
    file.as_file().set_permissions(fs::Permissions::from_mode(0o644))?;
    pki::give_to_folder_owner(file.as_file(), folder)?;
    file.as_file().sync_all()?;
    file.persist_noclobber(path)?;
    fs::File::open(folder)?.sync_all()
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
