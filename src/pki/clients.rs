//! Identifies a caller on the back channel from its TLS client certificate (Interops §3.2.3).

use std::{collections::HashSet, sync::Arc};

use rustls::{
    DigitallySignedStruct, DistinguishedName, SignatureScheme,
    client::danger::HandshakeSignatureValid,
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, UnixTime},
    server::danger::{ClientCertVerified, ClientCertVerifier},
};

use super::{Authority, Rejection, Revoked, Time, authority::check_alone, tls};

/// id-kp-clientAuth, 1.3.6.1.5.5.7.3.2.
const CLIENT_AUTH: &[u8] = &[0x2b, 6, 1, 5, 5, 7, 3, 2];

/// Verifies client certificates, at the handshake and again at each request.
#[derive(Debug)]
pub struct ClientVerifier {
    authority: Arc<Authority>,
    revoked: Arc<Revoked>,
    pinned: HashSet<String>,
    algorithms: WebPkiSupportedAlgorithms,
}

/// Who a verified client certificate belongs to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Caller {
    /// The id for which our authority issued the certificate, such as `platform:nord`.
    Partner(String),
    /// The fingerprint of a certificate that a policy pins.
    Pinned(String),
}

impl ClientVerifier {
    pub(super) fn new(
        authority: Arc<Authority>,
        revoked: Arc<Revoked>,
        pinned: HashSet<String>,
    ) -> Self {
        let algorithms = tls::provider().signature_verification_algorithms;
        Self { authority, revoked, pinned, algorithms }
    }

    /// Verifies a connection's first peer certificate and says whose it is. Call it at each request
    /// with the latest configuration, because a connection can outlive a revocation, an expiry or a
    /// pin.
    pub fn identify(&self, der: &[u8], now: Time) -> Result<Caller, Rejection> {
        let certificate = tls::peer_certificate(der)?;
        if self.revoked.has_certificate(&certificate) {
            return Err(Rejection::Revoked);
        }
        let pinned = self.pinned.get(certificate.fingerprint()).cloned().map(Caller::Pinned);
        // Check our own certificates first, so that a pin cannot bypass our authority's checks.
        if self.authority.is_named_by(&certificate) {
            // Required, not just allowed: the signing certificates that we issue name a partner too.
            self.authority.check(&certificate, webpki::KeyUsage::required(CLIENT_AUTH), now)?;
            let partner = certificate.partner().map(|id| Caller::Partner(id.into()));
            return partner.or(pinned).ok_or(Rejection::Anonymous);
        }
        let caller = pinned.ok_or(Rejection::Foreign)?;
        check_alone(&certificate, now)?;
        certificate.extensions().may_be_client.then_some(caller).ok_or(Rejection::WrongUsage)
    }
}

impl ClientCertVerifier for ClientVerifier {
    /// Names no authority, because Java and Go clients would then withhold a pinned certificate.
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        self.identify(certificate, tls::time(now)?)?;
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
