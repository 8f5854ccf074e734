//! `portique partner add`: from a partner's metadata to its policy.

use std::{
    fmt, fs,
    io::Write,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

use super::{
    policy::{Draft, slug},
    tls_hosts,
};
use crate::{
    cli::check::metadata_doubts,
    config::{POLICIES_FOLDER, Policies, Settings, values},
    metadata::{self, CertificateSummary, Http, Problem, Roles, SamlPartner},
    model::{MetadataSource, SamlPeer, Time},
    pki::{self, HostAuthority, Keys, Revoked},
};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Its SAML metadata. A URL is fetched again every day; a file is copied
    #[arg(value_name = "URL|FILE")]
    metadata: String,
    /// What it is to us
    #[arg(long = "as", value_enum, default_value_t = Kind::Operator)]
    pub kind: Kind,
    /// The entity to pick from an aggregate
    #[arg(long)]
    entity_id: Option<String>,
    /// A platform's or a provider's id. For an ENT, its project code
    #[arg(long, required_if_eq("kind", "ent"))]
    pub id: Option<String>,
    /// The name that users see [default: as in the metadata]
    #[arg(long)]
    pub name: Option<String>,
    /// The URL of an operator's service; may be repeated [default: the origin of its ACS]
    #[arg(long = "service", value_name = "URL")]
    pub services: Vec<String>,
    /// The audience of each service, in the same order [default: the service's URL]
    #[arg(long = "audience", value_name = "AUDIENCE")]
    pub audiences: Vec<String>,
    /// The attributes that its services receive, such as NOM,PRE [default: none]
    #[arg(long, value_delimiter = ',')]
    pub attributes: Vec<String>,
    /// A PAGM for everyone, or for some profiles; may be repeated
    #[arg(long, value_name = "PAGM[=PROFILE,...]")]
    pub pagm: Vec<String>,
    /// An operator's dialect: saml2 is for stock SAML software [default: interops-s]
    #[arg(long, value_parser = ["interops-s", "saml2"])]
    pub dialect: Option<String>,
    /// An address to tell when its metadata cannot be fetched; may be repeated
    #[arg(long = "contact", value_name = "ADDRESS")]
    pub contacts: Vec<String>,
    /// The certificate that must have signed the metadata, now and at each refresh
    #[arg(long, value_name = "FILE")]
    metadata_certificate: Option<PathBuf>,
    /// The private authority, or the self-signed certificate, of its HTTPS servers. It is trusted
    /// only for the hosts of the metadata's URL, of --service and of --tls-host
    #[arg(long, value_name = "FILE")]
    pub tls_authority: Option<PathBuf>,
    /// A further host for --tls-authority; may be repeated
    #[arg(long = "tls-host", value_name = "HOST", requires = "tls_authority")]
    pub tls_hosts: Vec<String>,
    /// Accept its SHA-1 signatures
    #[arg(long)]
    pub allow_sha1: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Kind {
    /// A member of the sphere, in the roles that its metadata shows
    Operator,
    /// A publisher's platform
    Platform,
    /// An ENT
    Ent,
    /// Our organism's own identity provider
    Organism,
}

#[derive(Debug, Serialize)]
pub struct Added {
    entity_id: String,
    policy: String,
    certificates: Vec<CertificateSummary>,
    /// The hosts for which its TLS authority is trusted.
    tls_hosts: Vec<String>,
    warnings: Vec<String>,
    /// Our metadata, which the partner must register in turn.
    our_metadata: Vec<String>,
}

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
    refuse_idle_options(args, roles)?;

    let folder = settings.policies_dir();
    fs::create_dir_all(&folder).with_context(|| format!("cannot create {}", folder.display()))?;
    let stem = free_stem(&folder, &slug(args.id.as_ref().unwrap_or(&entity.entity_id)))?;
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
    // The policy comes last, so that a reload never meets it without its files.
    files.push((policy.clone(), text.into()));
    for (path, content) in files {
        write_new(&folder, &path, &content)
            .with_context(|| format!("cannot write {}", path.display()))?;
    }

    let ours = [(roles.sp, "/idp/metadata"), (roles.idp, "/sp/metadata")].into_iter();
    let doubts = metadata_doubts(&partner, now).into_iter().map(|doubt| doubt.problem);
    Ok(Added {
        entity_id: entity.entity_id.clone(),
        policy: policy.display().to_string(),
        certificates: partner.certificates().iter().map(Into::into).collect(),
        warnings: doubts.chain(tls_hosts::warnings(&partner, &tls_hosts)).collect(),
        tls_hosts,
        our_metadata: ours.filter(|it| it.0).map(|(_, path)| settings.address(path)).collect(),
    })
}

/// The certificates alone, should the file hold a key too.
fn certificates_in(file: Option<&Path>) -> Result<Option<Vec<u8>>> {
    let Some(file) = file else { return Ok(None) };
    let certificates = pki::Certificate::all_from_pem(fs::read(file)?)?;
    Ok(Some(String::from_iter(certificates.iter().map(|it| it.pem())).into()))
}

/// With the checks that the cache will make.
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

/// An option that would change nothing is a misunderstanding.
fn refuse_idle_options(args: &Args, roles: Roles) -> Result<()> {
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

fn free_stem(folder: &Path, slug: &str) -> Result<String> {
    let is_free = |stem: &String| {
        let files = ["toml", "xml", "pem", "tls.pem"].map(|it| folder.join(format!("{stem}.{it}")));
        files.iter().all(|file| file.symlink_metadata().is_err())
    };
    let mut stems = std::iter::once(slug.into()).chain((2..1000).map(|n| format!("{slug}-{n}")));
    stems.find(is_free).with_context(|| format!("policies/ has too many files named {slug}"))
}

/// Whole or not at all, and never over another file.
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
