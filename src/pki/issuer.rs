//! The appliance's small certificate authority. Its whole state is `issued/` and its revocation list.

use std::{collections::BTreeMap, path::Path};

use chrono::TimeDelta;
use openssl::{pkey::Id, x509::X509Req};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, ExtendedKeyUsagePurpose,
    IsCa, KeyIdMethod, KeyUsagePurpose, PublicKeyData, RevokedCertParams, SanType,
    SubjectPublicKeyInfo,
};
use rustls::pki_types::ServerName;
use x509_parser::prelude::{CertificateRevocationList, FromDer};

use super::{
    Certificate, Endpoint, Error, PublicKeyId, Revoked, Time,
    files::{self, Folder},
    key_pair::generate_rsa,
    pem, random, template,
};

const AUTHORITY_DAYS: u32 = 7305;
/// The longest validity that Apple's systems accept for a server certificate.
const ENDPOINT_DAYS: u32 = 825;
const NOT_IN_URI: &AsciiSet = &CONTROLS.add(b' ').add(b'%');

/// Issues and revokes certificates. It locks `certs/` while it lives, so drop it before calling
/// `Keys::load`.
pub struct Issuer {
    folder: Folder,
    certificate: Certificate,
    signer: rcgen::Issuer<'static, rcgen::KeyPair>,
}

/// What a certificate is for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Profile {
    /// Calling the back channel.
    Client,
    /// Signing and decrypting SAML messages.
    Signing,
    /// Serving TLS under these host names or addresses.
    Server(Vec<String>),
}

/// A certificate that our authority has issued, with its revocation status.
#[derive(Clone, Debug)]
pub struct Issued {
    pub certificate: Certificate,
    pub revoked: Option<Time>,
    /// It is revoked, or its key was revoked with another certificate.
    pub is_refused: bool,
}

#[derive(Default)]
struct Revocations {
    number: u64,
    /// The date of each revocation, by serial number in hex.
    dates: BTreeMap<String, Time>,
}

impl Issuer {
    pub fn open(dir: &Path) -> Result<Self, Error> {
        Self::in_folder(Folder::to_change(dir)?)
    }

    /// Lists the issued certificates, oldest first. It does not need the authority's key.
    pub fn list(dir: &Path) -> Result<Vec<Issued>, Error> {
        issued(&Folder::to_read(dir)?)
    }

    /// Issues a certificate for a new key. The key is returned in PEM and is not kept.
    pub fn issue(
        &self,
        partner: &str,
        profile: &Profile,
        days: u32,
        now: Time,
    ) -> Result<(Certificate, String), Error> {
        let key = match profile {
            Profile::Signing => generate_rsa(3072)?,
            Profile::Client | Profile::Server(_) => rcgen::KeyPair::generate()?,
        };
        Ok((self.sign(partner_leaf(partner, profile, days, now)?, &key)?, key.serialize_pem()))
    }

    /// Issues a certificate for the key of a PKCS #10 request. The names and usages that it asks
    /// for are ignored.
    pub fn issue_for_request(
        &self,
        request: &[u8],
        partner: &str,
        profile: &Profile,
        days: u32,
        now: Time,
    ) -> Result<Certificate, Error> {
        let key = requested_key(request)?;
        if Revoked::load(&self.folder)?.has_key(PublicKeyId::from_bytes(key.der_bytes())) {
            return Err(Error::invalid("the request's key was revoked: ask for a new key"));
        }
        self.sign(partner_leaf(partner, profile, days, now)?, &key)
    }

    /// Renews the certificate of one of our own endpoints. Its key is kept, unless it was
    /// revoked: whoever took that key could use the new certificate too.
    pub fn renew(
        &self,
        endpoint: Endpoint,
        hosts: &[String],
        now: Time,
    ) -> Result<Certificate, Error> {
        let name = hosts.first().ok_or_else(|| Error::invalid("a host name is needed"))?;
        let profile = match endpoint {
            Endpoint::Public | Endpoint::Backchannel => Profile::Server(hosts.to_vec()),
            Endpoint::Client => Profile::Client,
        };
        let mut key = self.folder.read(endpoint.key_file(), read_key)?;
        if Revoked::load(&self.folder)?.has_key(PublicKeyId::from_bytes(key.der_bytes())) {
            key = rcgen::KeyPair::generate()?;
            self.folder.write_private(endpoint.key_file(), &key.serialize_pem())?;
        }
        let certificate = self.sign(leaf(name, &profile, ENDPOINT_DAYS, now)?, &key)?;
        self.folder.write_public(endpoint.certificate_file(), &certificate.pem())?;
        Ok(certificate)
    }

    /// Returns an endpoint's certificate, unless the administrator installed one from another
    /// authority.
    pub fn own(&self, endpoint: Endpoint) -> Result<Option<Certificate>, Error> {
        let held =
            self.folder.read(endpoint.certificate_file(), |pem| Certificate::from_pem(pem))?;
        Ok(held.claims_issuer(&self.certificate).then_some(held))
    }

    /// Adds certificates to the revocation list. One that is already there keeps its date.
    pub fn revoke(&self, certificates: &[Certificate], now: Time) -> Result<(), Error> {
        let mut revocations = self.folder.read(files::REVOCATIONS, Revocations::parse)?;
        for certificate in certificates {
            revocations.dates.entry(certificate.serial().into()).or_insert(now);
        }
        self.publish(&revocations, now)
    }

    /// Makes the authority, then the keys and certificates of our three endpoints.
    pub(super) fn establish(
        folder: Folder,
        name: &str,
        hosts: &[&str],
        bits: usize,
        now: Time,
    ) -> Result<Folder, Error> {
        // Chains and lists are matched by name, and two appliances may share a host name.
        let name = format!("Portique authority {} for {name}", random::hex(4));
        let mut params = template::certificate(&name, now, AUTHORITY_DAYS)?;
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        let key = generate_rsa(bits)?;
        folder.write_private(files::AUTHORITY_KEY, &key.serialize_pem())?;
        folder.write_public(files::AUTHORITY, &params.self_signed(&key)?.pem())?;

        let issuer = Self::in_folder(folder)?;
        issuer.publish(&Revocations::default(), now)?;
        let hosts: Vec<_> = hosts.iter().map(ToString::to_string).collect();
        for endpoint in Endpoint::ALL {
            let key = rcgen::KeyPair::generate()?;
            issuer.folder.write_private(endpoint.key_file(), &key.serialize_pem())?;
            issuer.renew(endpoint, &hosts, now)?;
        }
        Ok(issuer.folder)
    }

    fn in_folder(folder: Folder) -> Result<Self, Error> {
        let certificate = folder.read(files::AUTHORITY, |text| Certificate::from_pem(text))?;
        let key = folder.read(files::AUTHORITY_KEY, read_key)?;
        if key.subject_public_key_info() != certificate.public_key_der() {
            return Err(Error::file(
                folder.path(files::AUTHORITY_KEY),
                "is another authority's key",
            ));
        }
        let signer = rcgen::Issuer::from_ca_cert_der(&certificate.der().into(), key)?;
        Ok(Self { folder, certificate, signer })
    }

    fn sign(
        &self,
        mut params: CertificateParams,
        key: &impl PublicKeyData,
    ) -> Result<Certificate, Error> {
        params.not_after = params.not_after.min(self.end()?);
        if params.not_after <= params.not_before {
            return Err(Error::file(self.folder.path(files::AUTHORITY), "has expired"));
        }
        let certificate = Certificate::from_der(params.signed_by(key, &self.signer)?.der())?;
        let name = format!("{}/{}.crt", files::ISSUED, certificate.serial());
        self.folder.write_public(&name, &certificate.pem())?;
        Ok(certificate)
    }

    /// Writes the revocation list. It is valid as long as the authority, so it is rewritten only
    /// when it changes.
    fn publish(&self, revocations: &Revocations, now: Time) -> Result<(), Error> {
        let entry = |(serial, date): (&String, &Time)| {
            Ok(RevokedCertParams {
                serial_number: hex::decode(serial)
                    .map_err(|_| Error::Crypto("read a serial"))?
                    .into(),
                revocation_time: template::date(*date, TimeDelta::zero())?,
                reason_code: None,
                invalidity_date: None,
            })
        };
        let params = CertificateRevocationListParams {
            this_update: template::date(now, TimeDelta::zero())?,
            next_update: self.end()?,
            crl_number: revocations.number.saturating_add(1).into(),
            issuing_distribution_point: None,
            revoked_certs: revocations.dates.iter().map(entry).collect::<Result<_, Error>>()?,
            key_identifier_method: KeyIdMethod::Sha256,
        };
        self.folder.write_public(files::REVOCATIONS, &params.signed_by(&self.signer)?.pem()?)
    }

    fn end(&self) -> Result<time::OffsetDateTime, Error> {
        template::date(self.certificate.not_after(), TimeDelta::zero())
    }
}

impl Issued {
    /// The partner that it was issued to, or `None` for one of our own endpoints.
    pub fn partner(&self) -> Option<&str> {
        self.certificate.partner()
    }

    /// What the certificate is for.
    pub fn profile(&self) -> Profile {
        let extensions = self.certificate.extensions();
        match (extensions.may_be_client, extensions.may_be_server) {
            (true, false) => Profile::Client,
            (false, true) => Profile::Server(extensions.hosts.clone()),
            _ => Profile::Signing,
        }
    }
}

impl Revocations {
    fn parse(text: &[u8]) -> Result<Self, Error> {
        let damaged = || Error::invalid("not a revocation list");
        let der = pem::decode(pem::REVOCATION_LIST, text)?.pop().ok_or_else(damaged)?;
        let (_, list) = CertificateRevocationList::from_der(&der).map_err(|_| damaged())?;
        let dates = list.iter_revoked_certificates().map(|entry| {
            let date = Time::from_timestamp_secs(entry.revocation_date.timestamp());
            Ok((hex::encode(entry.raw_serial()), date.ok_or_else(damaged)?))
        });
        let number = list.crl_number().and_then(|number| number.try_into().ok());
        Ok(Self {
            number: number.ok_or_else(damaged)?,
            dates: dates.collect::<Result<_, Error>>()?,
        })
    }
}

fn issued(folder: &Folder) -> Result<Vec<Issued>, Error> {
    let revocations = folder.read(files::REVOCATIONS, Revocations::parse)?;
    let revoked_keys = Revoked::load(folder)?;
    let mut issued = Vec::new();
    for path in folder.list(files::ISSUED)? {
        let certificate = files::read(&path, |text| Certificate::from_pem(text))?;
        let revoked = revocations.dates.get(certificate.serial()).copied();
        let is_refused = revoked_keys.has_certificate(&certificate);
        issued.push(Issued { certificate, revoked, is_refused });
    }
    issued.sort_by_key(|issued| issued.certificate.not_before());
    Ok(issued)
}

fn leaf(name: &str, profile: &Profile, days: u32, now: Time) -> Result<CertificateParams, Error> {
    let mut params = template::certificate(name, now, days)?;
    params.is_ca = IsCa::ExplicitNoCa;
    params.use_authority_key_identifier_extension = true;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    match profile {
        Profile::Client => params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth],
        Profile::Signing => params.key_usages.push(KeyUsagePurpose::KeyEncipherment),
        Profile::Server(hosts) => {
            params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
            params.subject_alt_names = server_names(hosts)?;
        }
    }
    Ok(params)
}

/// A common name holds 64 characters, and an entity id may be longer: the URI is what counts.
fn partner_leaf(
    partner: &str,
    profile: &Profile,
    days: u32,
    now: Time,
) -> Result<CertificateParams, Error> {
    let mut params = leaf(partner, profile, days, now)?;
    let uri = utf8_percent_encode(partner, NOT_IN_URI).to_string();
    params.subject_alt_names.push(SanType::URI(uri.try_into()?));
    Ok(params)
}

pub(super) fn server_names(hosts: &[impl AsRef<str>]) -> Result<Vec<SanType>, Error> {
    hosts.iter().map(|host| server_name(host.as_ref())).collect()
}

fn server_name(text: &str) -> Result<SanType, Error> {
    if let Ok(address) = text.trim_matches(['[', ']']).parse() {
        return Ok(SanType::IpAddress(address));
    }
    match ServerName::try_from(text.strip_prefix("*.").unwrap_or(text)) {
        Ok(ServerName::DnsName(_)) => Ok(SanType::DnsName(text.try_into()?)),
        _ => Err(Error::invalid(format!("{text:?} is neither a host name nor an IP address"))),
    }
}

fn read_key(text: &[u8]) -> Result<rcgen::KeyPair, Error> {
    Ok(rcgen::KeyPair::try_from(pem::private_key(text)?)?)
}

fn requested_key(bytes: &[u8]) -> Result<SubjectPublicKeyInfo, Error> {
    // Java's keytool writes the second label.
    let mut blocks = pem::decode_or_der("CERTIFICATE REQUEST", bytes)?;
    blocks.extend(pem::decode("NEW CERTIFICATE REQUEST", bytes)?);
    let request = blocks.first().and_then(|der| X509Req::from_der(der).ok());
    let request = request.ok_or_else(|| Error::invalid("not a certificate request (PKCS #10)"))?;
    let unsupported =
        || Error::invalid("the request's key is neither RSA, P-256, P-384 nor Ed25519");
    let key = request.public_key().map_err(|_| unsupported())?;
    if !request.verify(&key).unwrap_or(false) {
        return Err(Error::invalid("the request is not signed by the key that it holds"));
    }
    if key.id() == Id::RSA && key.bits() < 2048 {
        return Err(Error::invalid(format!(
            "the request's key has {} bits: 2048 are needed",
            key.bits()
        )));
    }
    let der = key.public_key_to_der().map_err(|_| unsupported())?;
    SubjectPublicKeyInfo::from_der(&der).map_err(|_| unsupported())
}
