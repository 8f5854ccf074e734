//! The partners that the policies declare: identity providers, platforms and operators. All file
//! paths in these types are absolute.

use std::{borrow::Cow, collections::BTreeMap, fmt, path::PathBuf, time::Duration};

use serde::Deserialize;
use url::Url;

use super::{Attributes, ClientAuth, JwsAlgorithm, NameId, PartnerId};

/// An identity provider to which Portique sends users to authenticate.
#[derive(Clone, Debug)]
pub struct IdentityProvider {
    /// For an ENT, its project code.
    pub id: String,
    pub name: String,
    pub kind: ProviderKind,
    pub protocol: ProviderProtocol,
    pub propagate_logout: bool,
    /// The authentication context class of its sign-ins, when it does not state one.
    pub authn_context: Option<String>,
    /// For an organism, maps our attribute names to the provider's.
    pub claims: BTreeMap<String, String>,
    /// Whether its resource lists are in XML when it asks for no format.
    pub xml_resource_list: bool,
    pub terms: Terms,
}

/// Whether a provider is an ENT, a guichet (the national education's provider) or an organism's
/// own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ProviderKind {
    Ent,
    Guichet,
    /// A member's own provider, whose people are in no export.
    Organism,
}

/// The protocol that an identity provider speaks, with its settings.
#[derive(Clone, Debug)]
pub enum ProviderProtocol {
    Saml(SamlPeer),
    Oidc(OidcUpstream),
    /// Only an organism's provider may speak it.
    Cas(CasUpstream),
}

/// An organism's CAS server.
#[derive(Clone, Debug)]
pub struct CasUpstream {
    /// The address that its endpoints are below. It has no query.
    pub server: Url,
}

/// Portique's registration as a client of an OpenID provider.
#[derive(Clone, Debug)]
pub struct OidcUpstream {
    pub well_known: Url,
    pub client_id: String,
    /// Absent only if neither `client_auth` nor `id_token_algorithms` needs it.
    pub client_secret: Option<Secret>,
    /// If it is unset, the provider's document decides how the secret is sent.
    pub client_auth: Option<ClientAuth>,
    /// What may sign its ID tokens, logout tokens and userinfo.
    pub id_token_algorithms: Vec<JwsAlgorithm>,
    pub scope: String,
    /// The classes of authentication to ask for, separated by spaces.
    pub acr_values: Option<String>,
    /// Maps its `acr` values to authentication context classes.
    pub acr_classes: BTreeMap<String, String>,
    /// Whether its codes come to `/rp/callback/ID`, so that no other provider can be mistaken for
    /// it.
    pub own_callback: bool,
}

/// An EduGAR project: its schools sign in through guichets, named by provider id.
#[derive(Clone, Debug)]
pub struct Academy {
    pub id: String,
    pub name: String,
    pub pupils: String,
    pub staff: String,
}

/// A publisher's platform (DTR).
#[derive(Clone, Debug)]
pub struct Platform {
    pub id: String,
    /// Defaults to the id.
    pub name: String,
    pub protocol: PlatformProtocol,
    /// CAS and OIDC; a SAML platform's is in its metadata.
    pub logout_url: Option<Url>,
    /// Whether to release the `ACCESS_TOKEN` attribute over CAS and SAML (GAR rule RG5).
    pub access_token: bool,
    pub without_session: WithoutSession,
    /// Accept redirect targets below a registered one, or with other parameters (GAR §3.3.13).
    pub allow_subpaths: bool,
    /// Default userinfo's `idRessource` and `access_mode` from the token.
    pub standard_userinfo: bool,
    /// Send an approved attribute that has no value as one empty value.
    pub empty_attributes: bool,
    /// Add the three attributes of CAS 3 that describe the authentication.
    pub protocol_attributes: bool,
    pub terms: Terms,
}

/// The protocol that a platform speaks, with its settings.
#[derive(Clone, Debug)]
pub enum PlatformProtocol {
    Cas,
    Saml {
        peer: SamlPeer,
        /// Its other SPs, which usually serve one resource each (GAR §4.4.3.1).
        further_sps: Vec<SamlPeer>,
        encrypt: bool,
    },
    Oidc(OidcWebClient),
}

/// A platform's registration as a confidential OIDC client.
#[derive(Clone, Debug)]
pub struct OidcWebClient {
    pub client_id: String,
    pub client_secret: Secret,
    pub redirect_uris: Vec<Url>,
}

/// What a CAS or SAML request gets when the browser has no session.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum WithoutSession {
    /// The request is refused, as GAR §4.4.7 requires.
    #[default]
    Refuse,
    Discover,
}

/// An Interops-S operator of another member of the sphere, as our convention with it describes it.
#[derive(Clone, Debug)]
pub struct Operator {
    pub name: String,
    /// Its `entity_id` names the operator.
    pub peer: SamlPeer,
    pub is_service: bool,
    pub is_authentication: bool,
    /// Never [`Dialect::Gar`].
    pub dialect: Dialect,
    /// Hosts, with their subdomains, that discovery may return to beside those in the metadata.
    pub return_domains: Vec<String>,
    /// Where discovery returns when the request does not say.
    pub default_return: Option<Url>,
    pub services: Vec<super::Service>,
    pub name_id: NameIdPolicy,
    /// Refuse a request for another NameID format, even one that software asks for by default.
    pub strict_name_id: bool,
    /// The NameID format that we ask this authentication operator for, and that its VIs must have.
    pub require_name_id: Option<String>,
    /// The version of the agreement, which the authentication operator's Issuer carries.
    pub version: Option<String>,
    /// How old its requests may be, if this overrides the settings.
    pub request_lifetime: Option<Duration>,
    pub encrypt: bool,
    /// Sign with RSA-SHA1 toward this member. Needs `peer.allow_sha1`.
    pub sign_sha1: bool,
    /// How long the assertions that we issue to it are valid, if this overrides the settings.
    pub assertion_lifetime: Option<Duration>,
    /// Whether to accept unsolicited assertions.
    pub allow_unsolicited: bool,
    /// Whether our assertions carry a keep-alive URL with a token, for browsers that withhold
    /// third-party cookies.
    pub keepalive_token: bool,
    /// This authentication operator's keep-alive URL, used when its assertion carries none.
    pub keepalive_url: Option<Url>,
    /// Send logout by SOAP even when a browser is present. `saml2` dialect only.
    pub logout_by_soap: bool,
    pub terms: Terms,
}

/// The variant of SAML that a partner speaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Gar,
    InteropsS,
    Saml2,
}

/// How the NameID that we issue to an operator is formed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum NameIdPolicy {
    #[default]
    Transient,
    Persistent,
    /// The value of this attribute is the federation key (Interops §2).
    Attribute(String),
}

/// A SAML partner's identity, the source of its metadata, and how its keys are trusted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SamlPeer {
    pub entity_id: String,
    pub metadata: MetadataSource,
    /// The certificate that must have signed the metadata.
    pub metadata_certificate: Option<PathBuf>,
    /// The certificate authority that must have issued its signing certificates. If it is unset,
    /// the certificates in the metadata are trusted as they are.
    pub authority: Option<PathBuf>,
    /// That authority's revocation list.
    pub revocation_list: Option<PathBuf>,
    pub allow_sha1: bool,
    /// The origin of a member's mutual-TLS listener, where we send what its server must read.
    /// It is boxed because most peers have none.
    pub backchannel: Option<Box<Url>>,
}

/// The URL or the file from which a partner's metadata is read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MetadataSource {
    File(PathBuf),
    Url(Url),
}

/// The settings that every kind of partner has.
#[derive(Clone, Debug, Default)]
pub struct Terms {
    pub contacts: Vec<String>,
    /// How often a failed back-channel logout notice is sent again.
    pub logout_retries: u32,
    /// Refuse this partner's server-to-server calls on the public listener.
    pub require_mtls: bool,
    /// SHA-256 fingerprints, in lower-case hex, of pinned client certificates. Certificates
    /// from our own authority name their partner and need none.
    pub client_certificates: Vec<String>,
    pub tls_authority: Option<TlsAuthority>,
}

/// A private certificate authority that is trusted for one partner's servers only.
#[derive(Clone, Debug)]
pub struct TlsAuthority {
    pub file: PathBuf,
    /// Exact names or addresses, on any port.
    pub hosts: Vec<String>,
}

/// A password or a key. `Debug` hides it, so that it cannot reach the logs.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(String);

impl IdentityProvider {
    pub fn partner(&self) -> PartnerId {
        PartnerId::Provider(self.id.clone())
    }

    /// The class to assume for a sign-in that gave none. If the policy tells `acr` values apart,
    /// nothing is assumed of one that it did not expect, which may be weaker.
    pub fn assumed_authn_context(&self, stated: &Attributes) -> Option<String> {
        if let (ProviderProtocol::Oidc(client), Some(acr)) = (&self.protocol, stated.get("acr"))
            && (client.acr_values.is_some() || !client.acr_classes.is_empty())
            && acr.as_slice() != client.acr_values.as_slice()
        {
            return None;
        }
        self.authn_context.clone()
    }
}

impl Platform {
    /// Whether a user may start at the platform, without an ENT's link (GAR §4.4.7, §4.5.3.1).
    pub fn takes_users_without_link(&self) -> bool {
        matches!(self.protocol, PlatformProtocol::Oidc(_))
            || self.without_session == WithoutSession::Discover
    }
}

impl CasUpstream {
    /// The address of one of the server's endpoints, such as `login`.
    pub fn endpoint(&self, name: &str) -> Url {
        let mut url = self.server.clone();
        url.set_path(&format!("{}/{name}", self.server.path().trim_end_matches('/')));
        url
    }
}

impl Operator {
    pub fn partner(&self) -> PartnerId {
        PartnerId::Operator(self.peer.entity_id.clone())
    }

    /// The Issuer of an authentication operator, ours or theirs, under this agreement
    /// (Interops §3.6.1.1). The agreement's version replaces the one that an Interops id ends with.
    pub fn versioned<'a>(&self, entity_id: &'a str) -> Cow<'a, str> {
        let Some(version) = &self.version else { return entity_id.into() };
        // The form is urn:interops:SIREN:idp:NAME:VERSION.
        let has_version =
            entity_id.starts_with("urn:interops:") && entity_id.split(':').count() > 5;
        let unversioned = entity_id.rsplit_once(':').filter(|(_, last)| {
            has_version && last.trim_start_matches('v').starts_with(|c: char| c.is_ascii_digit())
        });
        format!("{}:{version}", unversioned.map_or(entity_id, |(start, _)| start)).into()
    }

    /// The Issuer that this operator's VIs must have.
    pub fn issuer(&self) -> Cow<'_, str> {
        self.versioned(&self.peer.entity_id)
    }

    /// The operator's service that has this audience.
    pub fn service(&self, audience: &str) -> Option<&super::Service> {
        self.services.iter().find(|service| service.audience == audience)
    }
}

impl NameIdPolicy {
    pub fn format(&self) -> &'static str {
        match self {
            Self::Transient => NameId::TRANSIENT,
            Self::Persistent => NameId::PERSISTENT,
            Self::Attribute(_) => NameId::UNSPECIFIED,
        }
    }
}

impl SamlPeer {
    /// A peer whose metadata is trusted as it comes.
    pub fn new(entity_id: String, metadata: MetadataSource) -> Self {
        Self {
            entity_id,
            metadata,
            metadata_certificate: None,
            authority: None,
            revocation_list: None,
            allow_sha1: false,
            backchannel: None,
        }
    }
}

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    /// Returns the secret in clear text.
    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}
