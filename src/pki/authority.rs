//! Checks a certificate's dates, chain, revocation and key usage (Interops §3.2.1).

use std::{path::Path, time::Duration};

use rustls::pki_types::{CertificateDer, TrustAnchor, UnixTime};
use webpki::{
    CertRevocationList, EndEntityCert, ExpirationPolicy, ExtendedKeyUsageValidator,
    KeyPurposeIdIter, OwnedCertRevocationList, RevocationCheckDepth, RevocationOptionsBuilder,
};

use super::{Certificate, Error, Time, files, pem};

/// A certificate authority that we trust, ours or a partner's.
#[derive(Debug)]
pub struct Authority {
    anchors: Vec<(Certificate, TrustAnchor<'static>)>,
    revocations: Vec<CertRevocationList<'static>>,
}

/// Why a certificate is not accepted.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Rejection {
    #[error("the certificate has expired")]
    Expired,
    #[error("the certificate is not valid yet")]
    NotYetValid,
    #[error("the certificate is revoked")]
    Revoked,
    #[error("the certificate does not come from a trusted authority")]
    Foreign,
    #[error("the certificate is not meant for this use")]
    WrongUsage,
    #[error("the certificate names no partner")]
    Anonymous,
    #[error("the authority's revocation list is out of date, or is another authority's")]
    RevocationUnknown,
    #[error("the certificate cannot be checked: {0}")]
    Unusable(String),
}

impl Authority {
    /// Loads an authority. Every certificate in the file is trusted to issue, so intermediate
    /// authorities go there too.
    pub fn load(certificates: &Path, revocation_list: Option<&Path>) -> Result<Self, Error> {
        Ok(Self {
            anchors: files::read(certificates, anchors)?,
            revocations: match revocation_list {
                Some(path) => files::read(path, revocations)?,
                None => Vec::new(),
            },
        })
    }

    /// Whether a partner may sign messages with this certificate.
    pub fn check_signing(&self, certificate: &Certificate, now: Time) -> Result<(), Rejection> {
        self.check(certificate, AnyPurpose, now)
    }

    /// Checks that this authority issued the certificate, and that it is valid now for this
    /// purpose.
    pub(super) fn check(
        &self,
        certificate: &Certificate,
        purpose: impl ExtendedKeyUsageValidator,
        now: Time,
    ) -> Result<(), Rejection> {
        check_alone(certificate, now)?;
        // Also keeps the cause plain for a version 1 or CA-flagged self-signed certificate.
        if !self.is_named_by(certificate) {
            return Err(Rejection::Foreign);
        }
        // webpki ignores the dates of trust anchors.
        let anchors: Vec<_> = (self.anchors.iter())
            .filter(|(authority, _)| check_dates(authority, now).is_ok())
            .map(|(_, anchor)| anchor.clone())
            .collect();
        let lists: Vec<_> = self.revocations.iter().collect();
        let revocation = RevocationOptionsBuilder::new(&lists).ok().map(|options| {
            options
                .with_depth(RevocationCheckDepth::EndEntity)
                .with_expiration_policy(ExpirationPolicy::Enforce)
                .build()
        });
        let seconds = now.timestamp().try_into().unwrap_or(0);
        let time = UnixTime::since_unix_epoch(Duration::from_secs(seconds));
        let der = CertificateDer::from(certificate.der());
        let algorithms = webpki::ALL_VERIFICATION_ALGS;
        EndEntityCert::try_from(&der)?.verify_for_usage(
            algorithms,
            &anchors,
            &[],
            time,
            purpose,
            revocation,
            None,
        )?;
        Ok(())
    }

    pub(super) fn is_named_by(&self, certificate: &Certificate) -> bool {
        self.anchors.iter().any(|(authority, _)| certificate.claims_issuer(authority))
    }
}

/// Checks what needs no authority: the dates, and a key usage that allows signatures.
pub(super) fn check_alone(certificate: &Certificate, now: Time) -> Result<(), Rejection> {
    check_dates(certificate, now)?;
    certificate.extensions().may_sign.then_some(()).ok_or(Rejection::WrongUsage)
}

fn check_dates(certificate: &Certificate, now: Time) -> Result<(), Rejection> {
    if now < certificate.not_before() {
        Err(Rejection::NotYetValid)
    } else if now > certificate.not_after() {
        Err(Rejection::Expired)
    } else {
        Ok(())
    }
}

fn anchors(text: &[u8]) -> Result<Vec<(Certificate, TrustAnchor<'static>)>, Error> {
    let anchor = |certificate: Certificate| {
        let anchor = webpki::anchor_from_trusted_cert(&certificate.der().into())
            .map_err(|cause| Error::invalid(format!("not usable as an authority: {cause}")))?
            .to_owned();
        Ok((certificate, anchor))
    };
    Certificate::all_from_pem(text)?.into_iter().map(anchor).collect()
}

fn revocations(text: &[u8]) -> Result<Vec<CertRevocationList<'static>>, Error> {
    let lists = pem::decode_or_der(pem::REVOCATION_LIST, text)?;
    if lists.is_empty() {
        return Err(Error::invalid("no revocation list found: expected -----BEGIN X509 CRL-----"));
    }
    lists.iter().map(|der| revocation_list(der)).collect()
}

pub(super) fn revocation_list(der: &[u8]) -> Result<CertRevocationList<'static>, Error> {
    OwnedCertRevocationList::from_der(der)
        .map(Into::into)
        .map_err(|cause| Error::invalid(format!("not a version 2 revocation list: {cause}")))
}

/// Accepts any extended key usage, because none is defined for XML signatures.
struct AnyPurpose;

impl ExtendedKeyUsageValidator for AnyPurpose {
    fn validate(&self, _: KeyPurposeIdIter<'_, '_>) -> Result<(), webpki::Error> {
        Ok(())
    }
}

impl From<webpki::Error> for Rejection {
    fn from(error: webpki::Error) -> Self {
        use webpki::Error as E;
        match error {
            E::CertRevoked => Self::Revoked,
            E::UnknownIssuer | E::InvalidSignatureForPublicKey => Self::Foreign,
            E::RequiredEkuNotFoundContext(_) | E::CaUsedAsEndEntity => Self::WrongUsage,
            E::CrlExpired { .. }
            | E::UnknownRevocationStatus
            | E::InvalidCrlSignatureForPublicKey => Self::RevocationUnknown,
            other => Self::Unusable(other.to_string()),
        }
    }
}

/// Chooses the TLS alert that the peer gets.
impl From<Rejection> for rustls::Error {
    fn from(rejection: Rejection) -> Self {
        use rustls::CertificateError as E;
        Self::InvalidCertificate(match rejection {
            Rejection::Expired => E::Expired,
            Rejection::NotYetValid => E::NotValidYet,
            Rejection::Revoked => E::Revoked,
            Rejection::Foreign => E::UnknownIssuer,
            Rejection::WrongUsage => E::InvalidPurpose,
            Rejection::Anonymous => E::ApplicationVerificationFailure,
            Rejection::RevocationUnknown => E::UnknownRevocationStatus,
            Rejection::Unusable(_) => E::BadEncoding,
        })
    }
}
