//! Where a partner's metadata comes from, and what makes it valid (GAR §3.1.6 and §4.2.2).

use std::{
    borrow::Cow,
    fmt,
    fs::{self, File},
    io::Read,
    path::Path,
    sync::{Arc, LazyLock},
    time::Duration,
};

use bytes::Bytes;
use http::{Method, StatusCode};
use serde::Serialize;
use tokio::sync::OnceCell;
use url::Url;

use super::{Http, HttpError, OidcProvider, Roles, SamlPartner, without_query};
use crate::{
    config::{MetadataSchedule, Policies, Settings, values::web_url},
    model::{MetadataSource, PartnerId, ProviderProtocol, SamlPeer, Time},
    pki::{self, Certificate},
    protocol::{
        oidc::{KeySet, OidcError, ProviderConfiguration},
        saml::{
            Binding, Trust,
            metadata::{self as saml, Endpoint, Entity, MAX_BYTES, Schema, Selection},
        },
    },
};

/// All that a policy says about a partner's metadata.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source<'a> {
    Saml(Cow<'a, SamlPeer>, Roles),
    /// By its `.well-known` URL.
    Oidc(Cow<'a, Url>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Protocol {
    Saml,
    Oidc,
}

/// Metadata that has passed every check.
#[derive(Clone, Debug)]
pub enum Content {
    Saml(Arc<SamlPartner>),
    Oidc(Arc<OidcProvider>),
}

/// Why metadata cannot be cached.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Problem {
    #[error("the URL cannot be reached: {0}")]
    Http(#[from] HttpError),
    #[error("the server answered {0}")]
    Status(StatusCode),
    #[error("the file cannot be read: {0}")]
    File(String),
    #[error("{cause}")]
    Invalid { field: &'static str, cause: String },
}

/// One document, for all the partners that an aggregate describes.
pub(super) type Download = OnceCell<Result<Bytes, Problem>>;

impl<'a> Source<'a> {
    /// `None` for a partner that has no metadata.
    pub fn of(policies: &'a Policies, partner: &PartnerId) -> Option<Self> {
        let roles = match partner {
            PartnerId::Provider(id) => match &policies.provider(id)?.protocol {
                ProviderProtocol::Oidc(it) => {
                    return Some(Self::Oidc(Cow::Borrowed(&it.well_known)));
                }
                ProviderProtocol::Saml(_) => Roles { idp: true, sp: false },
            },
            PartnerId::Platform(_) => Roles { idp: false, sp: true },
            PartnerId::Operator(id) => {
                let operator = policies.operator(id)?;
                Roles { idp: operator.is_authentication, sp: operator.is_service }
            }
        };
        Some(Self::Saml(Cow::Borrowed(policies.saml_peer(partner)?), roles))
    }

    pub fn protocol(&self) -> Protocol {
        match self {
            Self::Saml(..) => Protocol::Saml,
            Self::Oidc(_) => Protocol::Oidc,
        }
    }

    pub fn location(&self) -> MetadataSource {
        match self {
            Self::Saml(peer, _) => peer.metadata.clone(),
            Self::Oidc(url) => MetadataSource::Url(Url::clone(url)),
        }
    }

    /// Fetches and checks, leaving the cache alone.
    pub async fn fetch(
        &self,
        http: &Http,
        timeout: Duration,
        now: Time,
    ) -> Result<Content, Problem> {
        Ok(self.fetch_sharing(&Download::new(), http, timeout, now).await?.0)
    }

    /// Also returns the documents that [`restore`](Self::restore) needs.
    pub(super) async fn fetch_sharing(
        &self,
        shared: &Download,
        http: &Http,
        timeout: Duration,
        now: Time,
    ) -> Result<(Content, Vec<Vec<u8>>), Problem> {
        let location = self.location();
        let document = shared.get_or_init(|| download(&location, http, timeout)).await.clone()?;
        match self {
            Self::Saml(peer, roles) => {
                let (peer, roles) = (SamlPeer::clone(peer), *roles);
                // An aggregate takes seconds to parse and verify.
                let read = move || SamlPartner::read(&document, &peer, roles, now);
                let read = tokio::task::spawn_blocking(read).await;
                let partner = read.map_err(|error| Problem::invalid("XML", error))??;
                let xml = partner.entity.xml.clone().into();
                Ok((Content::Saml(partner.into()), vec![xml]))
            }
            Self::Oidc(well_known) => {
                let configuration = ProviderConfiguration::parse(&document, well_known)?;
                let keys = download_keys(&configuration, http, timeout).await?;
                let provider = OidcProvider { keys: KeySet::parse(&keys)?, configuration };
                Ok((Content::Oidc(provider.into()), vec![document.into(), keys]))
            }
        }
    }

    /// Reads documents that were valid when they were fetched. Whether they still are is for the
    /// caller to say.
    pub(super) fn restore(&self, documents: &[Vec<u8>], now: Time) -> Result<Content, Problem> {
        match (self, documents) {
            (Self::Saml(peer, roles), [xml]) => {
                let entity_id = Some(peer.entity_id.as_str());
                let selection =
                    Selection { entity_id, signed_by: None, schema: None, now: Time::MIN_UTC };
                let entity = keep_usable(saml::parse(xml, &selection)?, *roles)?;
                Ok(Content::Saml(SamlPartner::new(entity, peer, now).into()))
            }
            (Self::Oidc(well_known), [configuration, keys]) => {
                let configuration = ProviderConfiguration::parse(configuration, well_known)?;
                Ok(Content::Oidc(OidcProvider { configuration, keys: KeySet::parse(keys)? }.into()))
            }
            _ => Err(Problem::invalid("XML", "the stored copy is of another protocol")),
        }
    }

    /// A copy is good only for the location, the entity and the signer that it was checked for.
    pub(super) fn digest(&self) -> [u8; 32] {
        let mut facts = self.address().into_bytes();
        if let Self::Saml(peer, _) = self {
            facts.extend(format!("\n{}\n", peer.entity_id).bytes());
            if let Some(signer) = &peer.metadata_certificate {
                facts.push(peer.allow_sha1.into());
                facts.extend(fs::read(signer).unwrap_or_default());
            }
        }
        pki::sha256(&facts)
    }

    /// With its query, unlike `Display`.
    pub(super) fn address(&self) -> String {
        match self.location() {
            MetadataSource::Url(url) => url.into(),
            MetadataSource::File(path) => path.display().to_string(),
        }
    }

    pub(super) fn into_owned(self) -> Source<'static> {
        match self {
            Self::Saml(peer, roles) => Source::Saml(Cow::Owned(peer.into_owned()), roles),
            Self::Oidc(url) => Source::Oidc(Cow::Owned(url.into_owned())),
        }
    }
}

impl SamlPartner {
    /// Checks a metadata document against a policy.
    pub fn read(
        document: &[u8],
        peer: &SamlPeer,
        roles: Roles,
        now: Time,
    ) -> Result<Self, Problem> {
        let signer = peer.metadata_certificate.as_deref();
        let entity = read_entity(document, Some(&peer.entity_id), signer, peer.allow_sha1, now)?;
        Ok(Self::new(keep_usable(entity, roles)?, peer, now))
    }
}

/// The OASIS schema, where the system has it.
pub fn schema() -> Option<&'static Schema> {
    static SCHEMA: LazyLock<Option<Schema>> = LazyLock::new(|| {
        Schema::from_system().inspect_err(|error| tracing::warn!("{error}")).ok().flatten()
    });
    SCHEMA.as_ref()
}

pub async fn download(
    location: &MetadataSource,
    http: &Http,
    timeout: Duration,
) -> Result<Bytes, Problem> {
    match location {
        MetadataSource::Url(url) => get(url, http, timeout, MAX_BYTES).await.map(Into::into),
        MetadataSource::File(path) => read_file(path).map(Into::into),
    }
}

/// Stops one byte past the parser's limit, which then refuses the document.
pub fn read_file(path: &Path) -> Result<Vec<u8>, Problem> {
    let mut bytes = Vec::new();
    let read =
        File::open(path).and_then(|it| it.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes));
    read.map(|_| bytes).map_err(|error| Problem::File(error.to_string()))
}

/// The entity that `entity_id` names, or else the only one, signed by `signer` if there is one.
pub fn read_entity(
    document: &[u8],
    entity_id: Option<&str>,
    signer: Option<&Path>,
    allow_sha1: bool,
    now: Time,
) -> Result<Entity, Problem> {
    let read_signer = |path| {
        let pem = fs::read(path).map_err(|error| error.to_string())?;
        Certificate::all_from_pem(pem).map_err(|error| error.to_string())
    };
    let signers = signer.map(read_signer).transpose().map_err(|cause| {
        Problem::invalid("Signature", format!("`metadata_certificate` cannot be read: {cause}"))
    })?;
    let signed_by = signers.as_deref().map(|certificates| Trust { certificates, allow_sha1 });
    Ok(saml::parse(document, &Selection { entity_id, signed_by, schema: schema(), now })?)
}

pub(super) async fn download_keys(
    configuration: &ProviderConfiguration,
    http: &Http,
    timeout: Duration,
) -> Result<Vec<u8>, Problem> {
    let keys = get(&configuration.jwks_uri, http, timeout, 1 << 20).await;
    keys.map_err(|problem| Problem::invalid("jwks_uri", format!("`jwks_uri`: {problem}")))
}

async fn get(url: &Url, http: &Http, timeout: Duration, limit: usize) -> Result<Vec<u8>, Problem> {
    let answer = http.send_within(http.request(Method::GET, url).timeout(timeout), limit).await?;
    if answer.status == StatusCode::OK {
        Ok(answer.body)
    } else {
        Err(Problem::Status(answer.status))
    }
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

impl Protocol {
    pub(super) fn schedule(self, settings: &Settings) -> &MetadataSchedule {
        match self {
            Self::Saml => &settings.metadata.saml,
            Self::Oidc => &settings.metadata.oidc,
        }
    }
}

impl Problem {
    fn invalid(field: &'static str, cause: impl ToString) -> Self {
        Self::Invalid { field, cause: cause.to_string().replace(char::is_control, " ") }
    }
}

impl From<saml::Error> for Problem {
    fn from(error: saml::Error) -> Self {
        use saml::Error::{Expired, NotFound, NotOne, Signature, WrongEntity, Xml};
        let field = match error {
            Xml(_) => "XML",
            Signature(_) => "Signature",
            WrongEntity { .. } | NotFound(_) | NotOne(_) => "entityID",
            Expired(_) => "validUntil",
            _ => "EntityDescriptor",
        };
        Self::invalid(field, error)
    }
}

impl From<OidcError> for Problem {
    fn from(error: OidcError) -> Self {
        Self::invalid(if let OidcError::Field(field) = error { field } else { "JSON" }, error)
    }
}

impl fmt::Display for Source<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.location() {
            MetadataSource::Url(url) => f.write_str(&without_query(&url)),
            MetadataSource::File(path) => path.display().fmt(f),
        }
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Saml { "SAML" } else { "OIDC" })
    }
}
