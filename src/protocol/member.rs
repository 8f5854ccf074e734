//! The description that a member publishes so that others can join it. Its authority signs it.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use url::Url;

use super::base64;
use crate::{
    model::Time,
    pki::{self, Certificate, Digest, KeyPair},
};

/// Where a member serves its description.
pub const PATH: &str = "/sphere/member";

/// It changes only when an earlier reader would misread a description. New fields do not change it.
const VERSION: u32 = 1;
/// Starts the signed bytes, so that this signature cannot pass for any other by the same key.
const PURPOSE: &str = "Portique member description 1\n";
/// An older description could bring back a certificate that has been revoked since.
const MAX_AGE: TimeDelta = TimeDelta::hours(1);

/// All that another member needs in order to write its conventions with this one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Description {
    pub name: String,
    pub url: Url,
    /// The SAML metadata of its roles, which its authority signs too.
    pub metadata: Url,
    /// The discovery service that it reads.
    pub discovery: Option<Url>,
    pub authentication: Option<AuthenticationRole>,
    pub service: Option<ServiceRole>,
    pub backchannel: Option<Url>,
    /// The SHA-256 fingerprints of the certificates with which it calls back channels.
    pub client_certificates: Vec<String>,
    /// Its authority's revocation list, as DER in base64.
    pub revocation_list: String,
    pub signed_at: Time,
}

/// A member as an authentication operator.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AuthenticationRole {
    pub entity_id: String,
    pub pixel: Url,
    pub portal: Url,
}

/// A member as a service operator.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ServiceRole {
    pub entity_id: String,
    pub applications: Vec<OfferedApplication>,
}

/// An application that a member opens to the people of others.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OfferedApplication {
    pub audience: String,
    pub name: String,
    pub url: Url,
    pub require_pagm: Vec<String>,
}

/// A description whose signature is that of the expected authority.
#[derive(Debug)]
pub struct Verified {
    pub description: Description,
    pub authority: Certificate,
}

/// Why a document is not accepted as a member's description.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("this is not a whole description of a member: {}", .0.escape_debug())]
    Malformed(String),
    #[error("the description is of version {0}, and this Portique reads version {VERSION}")]
    Version(u32),
    // The fingerprint that was served is not shown: it would be copied without being confirmed.
    #[error("its authority does not have this fingerprint")]
    OtherAuthority,
    #[error("the description is not signed by its authority")]
    Signature,
    #[error("the description was signed at {0}, over an hour from now: compare the two clocks")]
    Stale(Time),
}

#[derive(Serialize, Deserialize)]
struct Envelope {
    version: u32,
    /// The authority's certificate, in base64.
    authority: String,
    /// The description as JSON text, so that the signed bytes need no canonical form.
    content: String,
    /// RSA PKCS #1 v1.5 with SHA-256, in base64.
    signature: String,
}

#[derive(Deserialize)]
struct Versioned {
    version: u32,
}

impl Description {
    /// Writes the document that is served.
    pub fn sign(&self, authority: &KeyPair) -> Result<String, pki::Error> {
        let unwritable = |error: serde_json::Error| pki::Error::Invalid(error.to_string());
        let content = serde_json::to_string(self).map_err(unwritable)?;
        let signature = authority.sign(Digest::Sha256, &signed_bytes(&content))?;
        let (authority, signature) = (authority.certificate().base64(), base64::encode(&signature));
        serde_json::to_string_pretty(&Envelope { version: VERSION, authority, content, signature })
            .map_err(unwritable)
    }

    /// Reads a document, which the authority with this fingerprint must have signed lately.
    pub fn verify(document: &[u8], fingerprint: &str, now: Time) -> Result<Verified, Error> {
        let Versioned { version } = serde_json::from_slice(document).map_err(malformed)?;
        if version != VERSION {
            return Err(Error::Version(version));
        }
        let envelope: Envelope = serde_json::from_slice(document).map_err(malformed)?;
        let authority = base64::decode(&envelope.authority).unwrap_or_default();
        let authority = Certificate::from_der(&authority).map_err(malformed)?;
        if authority.fingerprint() != fingerprint {
            return Err(Error::OtherAuthority);
        }
        let signature = base64::decode(&envelope.signature).unwrap_or_default();
        if !authority.verify(Digest::Sha256, &signed_bytes(&envelope.content), &signature) {
            return Err(Error::Signature);
        }
        let description: Self = serde_json::from_str(&envelope.content).map_err(malformed)?;
        if (now - description.signed_at).abs() > MAX_AGE {
            return Err(Error::Stale(description.signed_at));
        }
        Ok(Verified { description, authority })
    }

    /// The entity id of each of its roles.
    pub fn entity_ids(&self) -> impl Iterator<Item = &str> {
        let authentication = self.authentication.iter().map(|role| &*role.entity_id);
        authentication.chain(self.service.iter().map(|role| &*role.entity_id))
    }

    pub fn applications(&self) -> impl Iterator<Item = &OfferedApplication> {
        self.service.iter().flat_map(|role| &role.applications)
    }
}

fn signed_bytes(content: &str) -> Vec<u8> {
    [PURPOSE, content].concat().into_bytes()
}

fn malformed(cause: impl ToString) -> Error {
    Error::Malformed(cause.to_string())
}
