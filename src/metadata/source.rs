//! Where a partner's metadata comes from, and what it yields once checked.

use std::{borrow::Cow, fmt, fs, sync::Arc, time::Duration};

use serde::Serialize;
use url::Url;

use super::{
    Http, MetadataSigners, OidcProvider, Owner, Problem, Roles, SamlPartner,
    download::{Download, download, download_keys, download_via},
    without_query,
};
use crate::{
    config::Policies,
    model::{MetadataSource, PartnerId, ProviderProtocol, SamlPeer, Time},
    pki::{self, Revoked},
    protocol::oidc::ProviderConfiguration,
};

/// All that a policy says about a partner's metadata.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source<'a> {
    Saml(Cow<'a, SamlPeer>, Roles),
    /// An OpenID provider, known by its `.well-known` URL.
    Oidc(Cow<'a, Url>),
}

/// The protocol that a metadata document describes.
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

impl<'a> Source<'a> {
    /// Returns the source that the policies give, or `None` for a partner that has no metadata.
    pub fn of(policies: &'a Policies, partner: &PartnerId) -> Option<Self> {
        Self::of_owner(policies, &partner.into())
    }

    /// Works like [`of`](Self::of), for a platform's further SPs too.
    pub fn of_owner(policies: &'a Policies, owner: &Owner) -> Option<Self> {
        let roles = match &owner.partner {
            PartnerId::Provider(id) => match &policies.provider(id)?.protocol {
                ProviderProtocol::Oidc(it) => {
                    return Some(Self::Oidc(Cow::Borrowed(&it.well_known)));
                }
                ProviderProtocol::Saml(_) => Roles { idp: true, sp: false },
                ProviderProtocol::Cas(_) => return None,
            },
            PartnerId::Platform(_) => Roles { idp: false, sp: true },
            PartnerId::Distributor(_) => return None,
            PartnerId::Operator(id) => {
                let operator = policies.operator(id)?;
                Roles { idp: operator.is_authentication, sp: operator.is_service }
            }
        };
        Some(Self::Saml(Cow::Borrowed(owner.saml_peer(policies)?), roles))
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

    /// Fetches and checks the metadata without touching the cache.
    pub async fn fetch(
        &self,
        http: &Http,
        timeout: Duration,
        revoked: &Arc<Revoked>,
        now: Time,
    ) -> Result<Content, Problem> {
        let (content, _) =
            self.fetch_sharing(&Download::new(), http, timeout, revoked, now).await?;
        Ok(content.without_revoked(revoked))
    }

    /// Fetches through a shared download, and also returns the documents that
    /// [`restore`](Self::restore) needs.
    pub(super) async fn fetch_sharing(
        &self,
        shared: &Download,
        http: &Http,
        timeout: Duration,
        revoked: &Arc<Revoked>,
        now: Time,
    ) -> Result<(Content, Vec<Vec<u8>>), Problem> {
        let location = self.location();
        let backchannel =
            if let Self::Saml(peer, _) = self { peer.backchannel.as_deref() } else { None };
        let document = shared.get_or_init(|| download_via(backchannel, &location, http, timeout));
        let document = document.await.clone()?;
        match self {
            Self::Saml(peer, roles) => {
                let (peer, roles, revoked) = (SamlPeer::clone(peer), *roles, revoked.clone());
                // An aggregate takes seconds to parse and verify.
                let read = move || SamlPartner::read(&document, &peer, roles, &revoked, now);
                let read = tokio::task::spawn_blocking(read).await;
                let partner = read.map_err(|error| Problem::invalid("XML", error))??;
                let xml = partner.entity.xml.clone().into();
                Ok((Content::Saml(partner.into()), vec![xml]))
            }
            Self::Oidc(well_known) => {
                let configuration = ProviderConfiguration::parse(&document, well_known)?;
                let keys = download_keys(&configuration, http, timeout).await?;
                let provider = OidcProvider::read(configuration, &keys)?;
                Ok((Content::Oidc(provider.into()), vec![document.into(), keys]))
            }
        }
    }

    /// Fetches an OpenID provider's configuration too, because its keys may have moved. If that
    /// fails, they are fetched from where they were.
    pub(super) async fn fetch_keys(
        &self,
        known: &ProviderConfiguration,
        http: &Http,
        timeout: Duration,
    ) -> Result<OidcProvider, Problem> {
        let current = match (self, download(&self.location(), http, timeout).await) {
            (Self::Oidc(url), Ok(document)) => ProviderConfiguration::parse(&document, url).ok(),
            _ => None,
        };
        let configuration = current.unwrap_or_else(|| known.clone());
        let keys = download_keys(&configuration, http, timeout).await?;
        Ok(OidcProvider::read(configuration, &keys)?)
    }

    /// Reads documents that were valid when they were fetched. Whether they still are is for the
    /// caller to say.
    pub(super) fn restore(
        &self,
        documents: &[Vec<u8>],
        revoked: &Revoked,
        now: Time,
    ) -> Result<Content, Problem> {
        match (self, documents) {
            (Self::Saml(peer, roles), [xml]) => {
                Ok(Content::Saml(SamlPartner::restore(xml, peer, *roles, revoked, now)?.into()))
            }
            (Self::Oidc(well_known), [configuration, keys]) => {
                let configuration = ProviderConfiguration::parse(configuration, well_known)?;
                Ok(Content::Oidc(OidcProvider::read(configuration, keys)?.into()))
            }
            _ => Err(Problem::invalid("XML", "the stored copy is of another protocol")),
        }
    }

    /// Hashes the location, the entity and the signer. A stored copy is used only while this hash
    /// is the same.
    pub(super) fn digest(&self, revoked: &Revoked) -> [u8; 32] {
        let mut facts = self.address().into_bytes();
        if let Self::Saml(peer, _) = self {
            facts.extend(format!("\n{}\n", peer.entity_id).bytes());
            if let Some(signer) = &peer.metadata_certificate {
                facts.push(peer.allow_sha1.into());
                facts.extend(fs::read(signer).unwrap_or_default());
                // A certificate that may no longer sign could have signed an earlier copy.
                let signers = MetadataSigners::load(signer, revoked).unwrap_or_default();
                for refused in signers.revoked.iter().chain(&signers.authorities) {
                    facts.extend(refused.fingerprint().bytes());
                }
            }
        }
        pki::sha256(&facts)
    }

    /// The location with its query, which `Display` leaves out.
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

impl Content {
    /// The faults in the document that do not stop the partner.
    pub fn warnings(&self) -> &[String] {
        match self {
            Self::Saml(partner) => partner.entity.warnings.lines(),
            Self::Oidc(provider) => &provider.configuration.warnings,
        }
    }

    /// Removes the keys that we have revoked. Nothing is copied if there are none, which is the
    /// usual case.
    pub(super) fn without_revoked(mut self, revoked: &Revoked) -> Self {
        match &mut self {
            Self::Saml(partner) if partner.depends_on(revoked) => {
                Arc::make_mut(partner).remove_revoked(revoked);
            }
            Self::Oidc(provider) if provider.keys.key_ids().any(|key| revoked.has_key(key)) => {
                Arc::make_mut(provider).remove_revoked(revoked);
            }
            _ => {}
        }
        self
    }
}
