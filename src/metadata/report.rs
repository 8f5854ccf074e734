//! The cache's state, for commands, the console and metrics.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Content, Protocol, slot::Slot};
use crate::{
    model::Time,
    pki::{Certificate, Revoked},
};

/// The state of one partner's metadata on this node.
#[derive(Clone, Debug, Serialize)]
pub struct Status {
    /// The partner, written `kind:id`.
    pub partner: String,
    /// The entity id, for a platform's further SP.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sp: Option<String>,
    pub protocol: Protocol,
    /// A path, or a URL without its query.
    pub source: String,
    /// Whether sign-ons with this partner can go ahead.
    pub usable: bool,
    pub fetched_at: Option<Time>,
    pub expires_at: Option<Time>,
    /// Why this node's last fetch failed, or why the certificates are not trusted.
    pub last_error: Option<String>,
    pub certificates: Vec<CertificateSummary>,
}

/// What reports show of a partner's certificate.
#[derive(Clone, Debug, Serialize)]
pub struct CertificateSummary {
    /// SHA-256, in lower-case hex.
    pub fingerprint: String,
    pub subject: String,
    pub not_after: Time,
}

/// The result of one fetch.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outcome {
    /// The partner, written `kind:id`.
    pub partner: String,
    /// The entity id, for a platform's further SP.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sp: Option<String>,
    pub error: Option<String>,
    /// When the copy now in use expires, whether it is new or old. `None` if there is no copy.
    pub usable_until: Option<Time>,
}

impl Slot {
    pub fn status(&self, revoked: &Revoked, now: Time) -> Status {
        let state = self.state.read();
        let snapshot = state.current(now);
        let content = snapshot.map(|snapshot| snapshot.content.clone().without_revoked(revoked));
        let (distrust, certificates) = match content {
            Some(Content::Saml(partner)) => (partner.distrust(), partner.certificates()),
            Some(Content::Oidc(provider)) => (provider.distrust(), Vec::new()),
            None => (None, Vec::new()),
        };
        Status {
            partner: self.owner.partner.to_string(),
            sp: self.owner.sp.clone(),
            protocol: self.source.protocol(),
            source: self.source.to_string(),
            usable: snapshot.is_some() && distrust.is_none(),
            fetched_at: snapshot.map(|snapshot| snapshot.fetched_at),
            expires_at: snapshot.map(|snapshot| snapshot.expires_at),
            last_error: distrust.or(state.problem.as_ref().map(ToString::to_string)),
            certificates: certificates.iter().map(Into::into).collect(),
        }
    }
}

impl From<&Certificate> for CertificateSummary {
    fn from(certificate: &Certificate) -> Self {
        Self {
            fingerprint: certificate.fingerprint().into(),
            subject: certificate.subject().replace(char::is_control, " "),
            not_after: certificate.not_after(),
        }
    }
}

impl From<Status> for Outcome {
    fn from(status: Status) -> Self {
        let usable_until = status.expires_at.filter(|_| status.usable);
        Self { partner: status.partner, sp: status.sp, error: status.last_error, usable_until }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sp = self.sp.as_ref().map(|sp| format!(" (SP {sp})"));
        let partner = format!("{}{}", self.partner, sp.unwrap_or_default());
        match (&self.error, self.usable_until.map(|end| end.format("%Y-%m-%d %H:%M UTC"))) {
            (None, Some(end)) => write!(f, "{partner}: refreshed, and good until {end}"),
            (Some(error), Some(end)) => {
                write!(f, "{partner}: {error}; the last good copy serves until {end}")
            }
            (Some(error), None) => write!(f, "{partner}: {error}"),
            (None, None) => write!(f, "{partner}: no usable copy"),
        }
    }
}
