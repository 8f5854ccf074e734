//! Verifies the TLS certificates of the servers that we call.

use std::{path::Path, sync::Arc};

use rustls::{
    CertificateError, DigitallySignedStruct, RootCertStore, SignatureScheme,
    client::{
        WebPkiServerVerifier,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    },
    pki_types::{CertificateDer, CertificateRevocationListDer, ServerName, UnixTime},
    server::ParsedCertificate,
};

use super::{
    Certificate, Error, Rejection, Revoked,
    authority::{check_alone, revocation_list},
    files::{self, Folder},
    pem, tls,
};

/// The certificates trusted for any host: our authority and the content of `certs/trusted/`.
#[derive(Debug, Default)]
pub struct Trusted {
    certificates: Vec<Certificate>,
    revocations: Vec<CertificateRevocationListDer<'static>>,
}

/// A partner's authorities or self-signed certificates, trusted for the listed hosts only.
#[derive(Debug)]
pub struct HostAuthority {
    certificates: Vec<Certificate>,
    /// The revocation lists in the same file.
    revocations: Vec<CertificateRevocationListDer<'static>>,
    hosts: Vec<ServerName<'static>>,
}

/// Verifies a server's certificate against the authorities that are trusted for its host.
#[derive(Debug)]
pub struct ServerVerifier {
    revoked: Arc<Revoked>,
    any_host: Anchors,
    by_host: Vec<(Vec<ServerName<'static>>, Anchors)>,
}

#[derive(Debug)]
struct Anchors {
    chained: Arc<WebPkiServerVerifier>,
    self_signed: Vec<Certificate>,
}

impl HostAuthority {
    pub fn load(file: &Path, hosts: &[String]) -> Result<Self, Error> {
        let name = |host: &String| {
            ServerName::try_from(host.trim_matches(['[', ']']).to_owned())
                .map_err(|_| Error::invalid(format!("{host:?} is not a host name")))
        };
        files::read(file, |text| {
            let certificates = Certificate::all_from_pem(text)?;
            let lists = pem::decode(pem::REVOCATION_LIST, text)?.into_iter();
            let revocations = Vec::from_iter(lists.map(CertificateRevocationListDer::from));
            // Tried here, so that the error names the file.
            Anchors::new(RootCertStore::empty(), &certificates, &revocations)?;
            let hosts = hosts.iter().map(name).collect::<Result<_, _>>()?;
            Ok(Self { certificates, revocations, hosts })
        })
    }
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

    /// Builds the verifier from these certificates, the partners' and the system's authorities.
    pub fn verifier(
        &self,
        partners: &[HostAuthority],
        revoked: Arc<Revoked>,
    ) -> Result<ServerVerifier, Error> {
        let mut system = RootCertStore::empty();
        system.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        let for_hosts = |it: &HostAuthority| {
            let revocations = [self.revocations.as_slice(), it.revocations.as_slice()].concat();
            let anchors = Anchors::new(RootCertStore::empty(), &it.certificates, &revocations);
            Ok((it.hosts.clone(), anchors?))
        };
        Ok(ServerVerifier {
            revoked,
            any_host: Anchors::new(system, &self.certificates, &self.revocations)?,
            by_host: partners.iter().map(for_hosts).collect::<Result<_, Error>>()?,
        })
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

impl Anchors {
    fn new(
        mut roots: RootCertStore,
        certificates: &[Certificate],
        revocations: &[CertificateRevocationListDer<'static>],
    ) -> Result<Self, Error> {
        for certificate in certificates {
            roots.add(certificate.der().into())?;
        }
        let chained = WebPkiServerVerifier::builder_with_provider(roots.into(), tls::provider())
            .with_crls(revocations.to_vec())
            // We have no revocation lists for public authorities. Where there is a list, it is
            // applied.
            .allow_unknown_revocation_status()
            .enforce_revocation_expiration()
            .build()
            .map_err(|cause| Error::invalid(cause.to_string()))?;
        let self_signed = certificates.iter().filter(|it| it.claims_issuer(it)).cloned();
        Ok(Self { chained, self_signed: self_signed.collect() })
    }

    fn verify(
        &self,
        certificate: &Certificate,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let der = CertificateDer::from(certificate.der());
        if !self.self_signed.contains(certificate) {
            return self.chained.verify_server_cert(&der, intermediates, name, &[], now);
        }
        // `openssl req -x509` marks its certificates as authorities, which webpki refuses of a server.
        if !certificate.extensions().may_be_server {
            return Err(Rejection::WrongUsage.into());
        }
        rustls::client::verify_server_name(&ParsedCertificate::try_from(&der)?, name)?;
        Ok(ServerCertVerified::assertion())
    }
}

impl ServerCertVerifier for ServerVerifier {
    fn verify_server_cert(
        &self,
        der: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        use rustls::Error::InvalidCertificate;
        let certificate = tls::peer_certificate(der)?;
        check_alone(&certificate, tls::time(now)?)?;
        if self.revoked.has_certificate(&certificate) {
            return Err(Rejection::Revoked.into());
        }
        let partners = self.by_host.iter().filter(|(hosts, _)| hosts.iter().any(|it| it == name));
        let mut error = Rejection::Foreign.into();
        for anchors in std::iter::once(&self.any_host).chain(partners.map(|it| &it.1)) {
            match anchors.verify(&certificate, intermediates, name, now) {
                // Another authority may know this certificate, but none can undo a revocation.
                Err(InvalidCertificate(CertificateError::UnknownIssuer)) => {}
                Err(other) if other != Rejection::Revoked.into() => error = other,
                verdict => return verdict,
            }
        }
        Err(error)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.any_host.chained.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.any_host.chained.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.any_host.chained.supported_verify_schemes()
    }
}
