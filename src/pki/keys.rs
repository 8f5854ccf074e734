//! Loads the whole `certs/` folder for a server, at start-up and on each reload.

use std::{
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use chrono::TimeDelta;
use rustls::{ClientConfig, ServerConfig};

use super::{
    Authority, Certificate, ClientVerifier, Endpoint, Error, HostAuthority, Issuer, KeyPair,
    MasterSecret, Revoked, Step, Time,
    files::{self, Folder},
    issuer, pem, random,
    rollover::KeyRing,
    servers::Trusted,
    tls::{self, Identity},
};

const EXPIRY_WARNING: TimeDelta = TimeDelta::days(30);

/// All the appliance's keys and certificates, and its master secret.
#[derive(Debug)]
pub struct Keys {
    dir: PathBuf,
    secret: MasterSecret,
    ring: KeyRing,
    /// The current, next, previous and retired keys, in this order.
    decrypting: Vec<Arc<KeyPair>>,
    authority: Arc<Authority>,
    authority_certificate: Certificate,
    revoked: Arc<Revoked>,
    trusted: Trusted,
    public: Identity,
    backchannel: Identity,
    client: Identity,
}

/// One of the appliance's own certificates.
#[derive(Clone, Debug)]
pub struct OwnCertificate {
    /// Its name in `certs/`.
    pub file: &'static str,
    pub role: &'static str,
    pub certificate: Certificate,
}

impl Keys {
    /// Fills `dir` with fresh keys, and never overwrites one. The TLS certificates are for
    /// `hosts`, the first of which names the appliance; `bits` is the size of the RSA keys.
    pub fn create(dir: &Path, hosts: &[&str], bits: usize, now: Time) -> Result<Self, Error> {
        let host = hosts.first().ok_or_else(|| Error::invalid("a host name is needed"))?;
        // Check the names before writing anything: a half-filled folder would block the next
        // attempt.
        issuer::server_names(hosts)?;
        let signing = KeyPair::generate(bits, host, now)?;
        let public = [files::FORMAT, files::AUTHORITY, files::REVOCATIONS];
        let public = public.into_iter().chain(Endpoint::ALL.map(Endpoint::certificate_file));
        let folder = Folder::to_fill(dir, public.chain(private_files()))?;
        let secret = BASE64_STANDARD.encode(random::array::<64>());
        folder.write_private(files::SECRET, &(secret + "\n"))?;
        folder.write_private(files::CURRENT, &signing.pem())?;
        Issuer::establish(folder, host, hosts, bits, now)?.finish()?;
        Self::load(dir)
    }

    /// Reads all the files of a `certs/` folder.
    pub fn load(dir: &Path) -> Result<Self, Error> {
        let folder = Folder::to_read(dir)?;
        let ring = KeyRing::load(&folder)?;
        let others = [&ring.next, &ring.previous, &ring.retired].into_iter().flatten();
        let revocations = folder.path(files::REVOCATIONS);
        Ok(Self {
            dir: dir.into(),
            secret: folder.read(files::SECRET, read_secret)?,
            decrypting: [&ring.current].into_iter().chain(others).cloned().collect(),
            ring,
            authority: Authority::load(&folder.path(files::AUTHORITY), Some(&revocations))?.into(),
            authority_certificate: folder
                .read(files::AUTHORITY, |pem| Certificate::from_pem(pem))?,
            revoked: Revoked::load(&folder)?.into(),
            trusted: Trusted::load(&folder)?,
            public: Identity::load(&folder, Endpoint::Public)?,
            backchannel: Identity::load(&folder, Endpoint::Backchannel)?,
            client: Identity::load(&folder, Endpoint::Client)?,
        })
    }

    pub fn secret(&self) -> &MasterSecret {
        &self.secret
    }

    /// The key that signs, and the only one to offer for encryption.
    pub fn signing(&self) -> &Arc<KeyPair> {
        &self.ring.current
    }

    /// What metadata and the JWKS list as signing keys: the current one, then the next or previous.
    pub fn published(&self) -> &[Arc<KeyPair>] {
        match self.decrypting.split_last() {
            Some((_, published)) if self.ring.retired.is_some() => published,
            _ => &self.decrypting,
        }
    }

    /// The published keys and the last one retired, to which a slow partner may still encrypt.
    pub fn decrypting(&self) -> &[Arc<KeyPair>] {
        &self.decrypting
    }

    /// Finds, by fingerprint, the certificate of any key that has ever signed for this appliance.
    pub fn signer(&self, fingerprint: &str) -> Option<&Certificate> {
        self.signers().find(|certificate| certificate.fingerprint() == fingerprint)
    }

    /// The certificates of the signing keys, past ones included. One may come twice.
    pub fn signers(&self) -> impl Iterator<Item = &Certificate> {
        self.decrypting.iter().map(|pair| pair.certificate()).chain(&self.ring.history)
    }

    /// What `certs rotate` would do. `Publish` means that no rollover is under way.
    pub fn step_due(&self) -> Step {
        self.ring.step_due()
    }

    /// The certificates and keys that our authority has revoked.
    pub fn revoked(&self) -> &Arc<Revoked> {
        &self.revoked
    }

    /// The TLS configuration of the public listener.
    pub fn public_tls(&self) -> Result<ServerConfig, Error> {
        self.public.public_server()
    }

    /// Returns a verifier that accepts our authority's client certificates, and those with a
    /// `pinned` fingerprint.
    pub fn client_verifier(&self, pinned: impl IntoIterator<Item = String>) -> Arc<ClientVerifier> {
        let pinned = pinned.into_iter().collect();
        Arc::new(ClientVerifier::new(self.authority.clone(), self.revoked.clone(), pinned))
    }

    /// The TLS configuration of the mutual-TLS listener.
    pub fn backchannel_tls(&self, verifier: Arc<ClientVerifier>) -> Result<ServerConfig, Error> {
        self.backchannel.server(verifier)
    }

    /// The TLS configuration of outgoing calls, with our client certificate. It reads the system's
    /// authorities, so call it once per reload.
    pub fn client_tls(&self, partners: &[HostAuthority]) -> Result<ClientConfig, Error> {
        let servers = self.trusted.verifier(partners, self.revoked.clone())?;
        match self.client_certificate() {
            Some(_) => self.client.client(servers),
            None => tls::anonymous_client(servers),
        }
    }

    /// The certificate that we present to partners' servers, unless we have revoked it.
    pub fn client_certificate(&self) -> Option<&Certificate> {
        Some(&self.client.certificate).filter(|it| !self.revoked.has_certificate(it))
    }

    /// Our certificates that are in service.
    pub fn own_certificates(&self) -> Vec<OwnCertificate> {
        let endpoint = Endpoint::certificate_file;
        [
            (files::CURRENT, "signing", Some(self.ring.current.certificate())),
            (files::NEXT, "next signing", self.ring.next.as_deref().map(KeyPair::certificate)),
            (
                files::PREVIOUS,
                "previous signing",
                self.ring.previous.as_deref().map(KeyPair::certificate),
            ),
            (files::AUTHORITY, "authority", Some(&self.authority_certificate)),
            (endpoint(Endpoint::Public), "public listener", Some(&self.public.certificate)),
            (endpoint(Endpoint::Backchannel), "back channel", Some(&self.backchannel.certificate)),
            (endpoint(Endpoint::Client), "outgoing calls", Some(&self.client.certificate)),
        ]
        .into_iter()
        .filter_map(|(file, role, it)| {
            Some(OwnCertificate { file, role, certificate: it?.clone() })
        })
        .collect()
    }

    /// Lists what the administrator should correct, file by file.
    pub fn warnings(&self, now: Time) -> Vec<Warning> {
        let mut warnings = Vec::new();
        let mut warn = |file, problem, hint| {
            warnings.push(Warning { file: self.dir.join(file), problem, hint });
        };
        for OwnCertificate { file, certificate, .. } in self.own_certificates() {
            let end = certificate.not_after();
            if end - now < EXPIRY_WARNING {
                let verb = if end < now { "expired" } else { "expires" };
                let hint = match file {
                    files::CURRENT | files::NEXT | files::PREVIOUS => "run `portique certs rotate`",
                    files::AUTHORITY => "replace it, and issue the certificates again",
                    _ => "replace it, or run `portique certs renew`",
                };
                warn(file, format!("{verb} on {}", end.date_naive()), hint);
            }
            if certificate.is_signed_with_sha1() {
                warn(file, "is signed with SHA-1".into(), "replace it");
            }
        }
        for file in private_files() {
            if self.dir.join(file).metadata().is_ok_and(|it| it.permissions().mode() & 0o077 != 0) {
                warn(file, "is open to other accounts".into(), "run `chmod 600` on it");
            }
        }
        warnings
    }
}

/// A problem with a file of `certs/`, and a hint to correct it.
pub struct Warning {
    pub file: PathBuf,
    /// The problem, worded to follow the file's name.
    pub problem: String,
    pub hint: &'static str,
}

fn private_files() -> impl Iterator<Item = &'static str> {
    use files::{AUTHORITY_KEY, CURRENT, NEXT, PREVIOUS, RETIRED, SECRET};
    [SECRET, CURRENT, NEXT, PREVIOUS, RETIRED, AUTHORITY_KEY]
        .into_iter()
        .chain(Endpoint::ALL.map(Endpoint::key_file))
}

fn read_secret(text: &[u8]) -> Result<MasterSecret, Error> {
    let bytes = pem::decode_base64(&String::from_utf8_lossy(text)).ok();
    let bytes = bytes.and_then(|bytes| <[u8; 64]>::try_from(bytes).ok()).ok_or_else(|| {
        Error::invalid("expected 64 bytes in base64: restore it from a backup, as ids depend on it")
    })?;
    MasterSecret::new(&bytes)
}
