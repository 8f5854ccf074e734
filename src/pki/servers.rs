//! Which servers our outgoing calls believe.

use std::sync::Arc;

use rustls::{
    DigitallySignedStruct, RootCertStore, SignatureScheme,
    client::{
        WebPkiServerVerifier,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    },
    pki_types::{CertificateDer, CertificateRevocationListDer, ServerName, UnixTime},
    server::ParsedCertificate,
};

use super::{
    Certificate, Error, Rejection,
    authority::{check_alone, revocation_list},
    files::{self, Folder},
    pem, tls,
};

/// Our authority and the content of `certs/trusted/`.
#[derive(Debug, Default)]
pub struct Trusted {
    certificates: Vec<Certificate>,
    revocations: Vec<CertificateRevocationListDer<'static>>,
}

#[derive(Debug)]
pub struct ServerGate {
    chained: Arc<WebPkiServerVerifier>,
    self_signed: Vec<Certificate>,
}

impl Trusted {
    pub fn load(folder: &Folder) -> Result<Self, Error> {
        let mut trusted = Self::default();
        let ours = [files::AUTHORITY, files::REVOCATIONS].map(|name| folder.path(name));
        for path in ours.into_iter().chain(folder.list(files::TRUSTED)?) {
            files::read(&path, |bytes| trusted.add(bytes))?;
        }
        Ok(trusted)
    }

    /// Adds the system's authorities.
    pub fn gate(&self) -> Result<ServerGate, Error> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        for certificate in &self.certificates {
            roots.add(certificate.der().into())?;
        }
        let chained = WebPkiServerVerifier::builder_with_provider(roots.into(), tls::provider())
            .with_crls(self.revocations.clone())
            // Public authorities come with no list here. One that has a list is held to it.
            .allow_unknown_revocation_status()
            .enforce_revocation_expiration()
            .build()
            .map_err(|cause| Error::invalid(cause.to_string()))?;
        let self_signed = self.certificates.iter().filter(|it| it.claims_issuer(it)).cloned();
        Ok(ServerGate { chained, self_signed: self_signed.collect() })
    }

    fn add(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let mut blocks = pem::decode(pem::REVOCATION_LIST, bytes)?;
        blocks.extend(pem::decode_or_der(pem::CERTIFICATE, bytes)?);
        if blocks.is_empty() {
            return Err(Error::invalid("holds neither a certificate nor a revocation list"));
        }
        for der in blocks {
            match (Certificate::from_der(&der), revocation_list(&der)) {
                (Ok(certificate), _) => self.certificates.push(certificate),
                (_, Ok(_)) => self.revocations.push(der.into()),
                (Err(first), Err(second)) => {
                    return Err(Error::invalid(format!("{first}; {second}")));
                }
            }
        }
        Ok(())
    }
}

impl ServerCertVerifier for ServerGate {
    fn verify_server_cert(
        &self,
        der: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let certificate = tls::peer_certificate(der)?;
        check_alone(&certificate, tls::time(now)?)?;
        if !self.self_signed.contains(&certificate) {
            return self.chained.verify_server_cert(der, intermediates, name, ocsp, now);
        }
        // `openssl req -x509` marks its certificates as authorities, which webpki refuses of a server.
        if !certificate.extensions().may_be_server {
            return Err(Rejection::WrongUsage.into());
        }
        rustls::client::verify_server_name(&ParsedCertificate::try_from(der)?, name)?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.chained.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.chained.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.chained.supported_verify_schemes()
    }
}
