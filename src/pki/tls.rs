//! TLS 1.2 and 1.3 for the two listeners and for outgoing calls.

use std::sync::Arc;

use rustls::{
    ClientConfig, ServerConfig,
    client::danger::ServerCertVerifier,
    crypto::{CryptoProvider, aws_lc_rs},
    pki_types::{PrivateKeyDer, UnixTime},
    server::{WebPkiClientVerifier, danger::ClientCertVerifier},
    sign::{CertifiedKey, SingleCertAndKey},
};

use super::{Certificate, Error, Rejection, Time, files::Folder, pem};

const HTTP_1_1: &[u8] = b"http/1.1";

/// The three places where the appliance shows a TLS certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Endpoint {
    /// The public listener.
    Public,
    /// The mutual-TLS listener.
    Backchannel,
    /// Outgoing calls.
    Client,
}

/// An endpoint's key and chain.
#[derive(Debug)]
pub struct Identity {
    pub certificate: Certificate,
    key: Arc<SingleCertAndKey>,
}

impl Endpoint {
    pub const ALL: [Self; 3] = [Self::Public, Self::Backchannel, Self::Client];

    pub fn certificate_file(self) -> &'static str {
        match self {
            Self::Public => "tls.crt",
            Self::Backchannel => "backchannel.crt",
            Self::Client => "client.crt",
        }
    }

    pub fn key_file(self) -> &'static str {
        match self {
            Self::Public => "tls.key",
            Self::Backchannel => "backchannel.key",
            Self::Client => "client.key",
        }
    }
}

impl Identity {
    /// Reads an endpoint's key and certificate chain from `certs/`.
    pub fn load(folder: &Folder, endpoint: Endpoint) -> Result<Self, Error> {
        let key = PrivateKeyDer::Pkcs8(folder.read(endpoint.key_file(), pem::private_key)?.into());
        folder.read(endpoint.certificate_file(), |text| {
            let chain = Certificate::all_from_pem(text)?;
            let chain = chain.iter().map(|link| link.der().to_vec().into()).collect();
            let key = CertifiedKey::from_der(chain, key, &provider()).map_err(|cause| {
                Error::invalid(format!("cannot be used with {}: {cause}", endpoint.key_file()))
            })?;
            Ok(Self { certificate: Certificate::from_pem(text)?, key: Arc::new(key.into()) })
        })
    }

    /// A server configuration that asks for no client certificate.
    pub fn public_server(&self) -> Result<ServerConfig, Error> {
        let mut config = self.server(WebPkiClientVerifier::no_client_auth())?;
        // Users return for each resource, and session tickets resume TLS without using our memory.
        config.ticketer = aws_lc_rs::Ticketer::new()?;
        Ok(config)
    }

    /// A server configuration that checks client certificates with `clients`.
    pub fn server(&self, clients: Arc<dyn ClientCertVerifier>) -> Result<ServerConfig, Error> {
        let mut config = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(clients)
            .with_cert_resolver(self.key.clone());
        config.alpn_protocols = vec![HTTP_1_1.into()];
        Ok(config)
    }

    /// A client configuration that presents this certificate and checks servers with `servers`.
    pub fn client(
        &self,
        servers: impl ServerCertVerifier + 'static,
    ) -> Result<ClientConfig, Error> {
        let mut config = anonymous_client(servers)?;
        config.client_auth_cert_resolver = self.key.clone();
        Ok(config)
    }
}

/// A client configuration that presents no certificate, and checks servers with `servers`.
pub fn anonymous_client(servers: impl ServerCertVerifier + 'static) -> Result<ClientConfig, Error> {
    let mut config = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(servers))
        .with_no_client_auth();
    config.alpn_protocols = vec![HTTP_1_1.into()];
    Ok(config)
}

/// The cryptographic provider for all TLS.
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(aws_lc_rs::default_provider())
}

/// Parses the certificate that a TLS peer presented.
pub fn peer_certificate(der: &[u8]) -> Result<Certificate, Rejection> {
    Certificate::from_der(der).map_err(|cause| Rejection::Unusable(cause.to_string()))
}

/// Converts rustls's time to ours.
pub fn time(now: UnixTime) -> Result<Time, rustls::Error> {
    let seconds = i64::try_from(now.as_secs()).ok();
    seconds.and_then(Time::from_timestamp_secs).ok_or(rustls::Error::FailedToGetCurrentTime)
}
