//! The arguments of `portique partner add`.

use std::{collections::BTreeMap, path::PathBuf};

use anyhow::{Context, Result, ensure};

/// The arguments of `portique partner add`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Another Portique's base URL, an OpenID provider's .well-known URL, a CAS server's URL, or
    /// SAML metadata. A metadata URL is fetched again every day; a file is copied
    #[arg(value_name = "URL|FILE")]
    pub metadata: String,
    /// For another Portique: its authority's fingerprint, from its `partner invite`
    #[arg(long, value_name = "SHA256", group = "private_authority", conflicts_with_all = [
        "entity_id", "id", "services", "audiences", "dialect", "metadata_certificate",
        "tls_authority", "allow_sha1", "client_id", "claims",
    ])]
    pub fingerprint: Option<String>,
    /// What it is to us
    #[arg(long = "as", value_enum, default_value_t = Kind::Operator)]
    pub kind: Kind,
    /// The entity to pick from an aggregate
    #[arg(long)]
    pub entity_id: Option<String>,
    /// A platform's or a provider's id. For an ENT, its project code
    #[arg(long, required_if_eq("kind", "ent"))]
    pub id: Option<String>,
    /// The client id that an OpenID provider issued to us
    #[arg(long, value_name = "ID", requires_all = ["id", "client_secret_file"])]
    pub client_id: Option<String>,
    /// The file that holds our secret at that provider. It is copied
    #[arg(long, value_name = "FILE", requires = "client_id")]
    pub client_secret_file: Option<PathBuf>,
    /// An attribute of ours, and its name at an organism's provider; may be repeated
    #[arg(long = "claim", value_name = "NOM=family_name")]
    pub claims: Vec<String>,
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
    pub metadata_certificate: Option<PathBuf>,
    /// The private authority, or the self-signed certificate, of its HTTPS servers. It is trusted
    /// only for the hosts of the metadata's URL, of --service and of --tls-host
    #[arg(long, value_name = "FILE", group = "private_authority")]
    pub tls_authority: Option<PathBuf>,
    /// A further host for --tls-authority, or for a member's back channel; may be repeated
    #[arg(long = "tls-host", value_name = "HOST", requires = "private_authority")]
    pub tls_hosts: Vec<String>,
    /// Accept its SHA-1 signatures
    #[arg(long)]
    pub allow_sha1: bool,
}

/// The kind of partner to add.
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

impl Args {
    /// The value of the key `claims`.
    pub fn claims(&self) -> Result<BTreeMap<String, String>> {
        ensure!(
            self.claims.is_empty() || self.kind == Kind::Organism,
            "--claim goes with --as organism"
        );
        let mut claims = BTreeMap::new();
        for option in &self.claims {
            let pair = option.split_once('=').filter(|it| !it.0.is_empty() && !it.1.is_empty());
            let (ours, theirs) = pair.with_context(|| {
                format!("--claim {option:?} is refused: write it like NOM=family_name")
            })?;
            let earlier = claims.insert(ours.trim().to_owned(), theirs.trim().to_owned());
            ensure!(earlier.is_none(), "--claim gives {ours} twice");
        }
        Ok(claims)
    }

    /// Refuses the options that only SAML uses, since they show a mistake.
    pub fn refuse_options_of_saml(&self) -> Result<()> {
        let lists = [&self.services, &self.audiences, &self.attributes, &self.pagm];
        ensure!(
            lists.iter().all(|option| option.is_empty())
                && self.entity_id.is_none()
                && self.dialect.is_none()
                && self.metadata_certificate.is_none()
                && !self.allow_sha1,
            "--service, --audience, --attributes, --pagm, --entity-id, --dialect, \
             --metadata-certificate and --allow-sha1 are for SAML partners"
        );
        Ok(())
    }
}
