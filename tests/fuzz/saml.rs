//! The Redirect binding, the checks on a Response, and metadata.

use std::{fs, io::Read, path::Path, slice, time::Duration};

use bergshamra::core::algorithm::{AES128_CBC, AES256_GCM};
use flate2::{Compression, read::DeflateEncoder};
use url::Url;

use super::Target;
use crate::{
    model::{Attributes, NameId, Time},
    pki::{self, Certificate, Digest, KeyPair},
    protocol::{
        base64, params,
        saml::{
            dialect::AttributeNames,
            metadata::{
                Acs, EncryptionKey, Endpoint, Entity, Idp, Keys, Publication, Schema, Selection, Sp,
            },
            *,
        },
    },
};

const PARTNER: &str = "urn:example:partner";
const US: &str = "urn:example:us";
const HERE: &str = "https://sso.example/saml";
const RELAY_STATE: &str = "a b&c";
const MINUTE: Duration = Duration::from_secs(60);
const NOW: Time = Time::from_timestamp_nanos(1_788_249_600_000_000_000);

const HEADING: Heading = Heading { issuer: PARTNER, destination: HERE, now: NOW };
const EXPECTED: Expected =
    Expected { issuer: PARTNER, destination: HERE, now: NOW, max_age: MINUTE, skew: MINUTE };

/// An input is a query, or XML that is put in one: few mutations would survive DEFLATE.
pub struct Redirects(Partner);

/// An input is a Response from anyone, or a bare assertion that the partner is made to sign.
pub struct Responses {
    partner: Partner,
    ours: KeyPair,
}

pub struct Metadata {
    partner: Partner,
    schema: Option<Schema>,
}

struct Partner(KeyPair);

impl Redirects {
    pub fn new(folder: &Path) -> Self {
        Self(Partner(key(folder, "partner")))
    }

    /// Whether the message is sound and says what the partner said.
    fn is_genuine(message: &Verified) -> Result<bool, Error> {
        Ok(match message.kind() {
            Kind::AuthnRequest => {
                let request = AuthnRequest::read(message)?;
                request.check(&EXPECTED)?;
                request.audience.as_deref() == Some(US) && request.acs_url.as_deref() == Some(HERE)
            }
            Kind::LogoutRequest => {
                let request = LogoutRequest::read(message, &[])?;
                request.check(&EXPECTED)?;
                request.name_id == subject() && request.session_indexes == ["_assertion"]
            }
            _ => {
                let response = LogoutResponse::read(message)?;
                response.check(&EXPECTED, "_request")?;
                response.is_complete()
            }
        })
    }
}

impl Target for Redirects {
    fn seeds(&self) -> Vec<Vec<u8>> {
        let (name_id, signer) = (&subject(), self.0.signer());
        let messages = [
            NewAuthnRequest { acs_url: Some(HERE), audience: Some(US), ..Default::default() }
                .write(&HEADING),
            NewLogoutRequest {
                name_id,
                session_indexes: &["_assertion"],
                not_on_or_after: None,
                qualifiers: None,
            }
            .write(&HEADING),
            NewLogoutResponse {
                in_response_to: Some("_request"),
                status: &Status::SUCCESS,
                qualifiers: None,
            }
            .write(&HEADING),
        ];
        let forms = |message: &Outbound| {
            let url = message.redirect(Some(RELAY_STATE), &signer).unwrap();
            let query = url.split_once('?').unwrap().1;
            [query.into(), Inbound::from_redirect(query).unwrap().xml().into()]
        };
        messages.iter().flat_map(forms).collect()
    }

    fn run(&self, input: &[u8]) -> bool {
        let mut query = String::from_utf8_lossy(input).into_owned();
        if query.starts_with('<') {
            let name = if query.contains("Response") { "SAMLResponse" } else { "SAMLRequest" };
            let mut deflated = Vec::new();
            DeflateEncoder::new(input, Compression::none()).read_to_end(&mut deflated).unwrap();
            query = format!("{name}={}", params::escape(&base64::encode(&deflated)));
        }
        let verify = |signature| Inbound::from_redirect(&query)?.verify(&self.0.trust(), signature);
        if let Ok(signed) = verify(Signature::Required) {
            assert_eq!(signed.relay_state(), Some(RELAY_STATE));
            assert_eq!(Self::is_genuine(&signed), Ok(true));
            return true;
        }
        verify(Signature::Optional).and_then(|unsigned| Self::is_genuine(&unsigned)).is_ok()
    }
}

impl Responses {
    pub fn new(folder: &Path) -> Self {
        Self { partner: Partner(key(folder, "partner")), ours: key(folder, "ours") }
    }

    /// Issues a signed Response.
    fn issue(&self, signs_assertion: bool, cipher: Option<&str>) -> String {
        let certificate = self.ours.certificate().clone();
        let key = cipher.map(|cipher| EncryptionKey { certificate, methods: vec![cipher.into()] });
        let assertion = NewAssertion {
            id: "_assertion",
            in_response_to: Some("_request"),
            name_id: &subject(),
            audience: US,
            recipient: HERE,
            lifetime: MINUTE,
            skew: MINUTE,
            authn_instant: NOW,
            authn_class: None,
            session_not_on_or_after: Some(NOW + MINUTE),
            attributes: &attributes(),
            attribute_names: AttributeNames::Gar,
            signer: signs_assertion.then(|| self.partner.signer()),
            encrypt_for: key.as_ref(),
        };
        let response = response::success(&HEADING, &assertion).unwrap();
        let form = response.post(None, &self.partner.signer()).unwrap();
        String::from_utf8(base64::decode(&form.fields[0].1).unwrap()).unwrap()
    }

    fn accept(&self, xml: &[u8]) -> Result<Assertion, Error> {
        let acceptance = Acceptance {
            expected: EXPECTED,
            trust: self.partner.trust(),
            response_signature: Signature::Optional,
            decryption_keys: &[&self.ours],
            audiences: &[US],
            recipients: &[HERE],
            in_response_to: Some("_request"),
        };
        response::accept(Inbound::from_post([("SAMLResponse", base64::encode(xml))])?, &acceptance)
    }

    /// Reaches the readers that a signature keeps everyone but a partner from.
    fn accept_from_partner(&self, assertion: &str) -> Result<Assertion, Error> {
        let unsigned = format!(
            "<Response xmlns='urn:oasis:names:tc:SAML:2.0:protocol' ID='_response' Version='2.0' \
             IssueInstant='{NOW:?}' Destination='{HERE}' InResponseTo='_request'>\
             <Issuer xmlns='urn:oasis:names:tc:SAML:2.0:assertion'>{PARTNER}</Issuer><Status>\
             <StatusCode Value='urn:oasis:names:tc:SAML:2.0:status:Success'/></Status>\
             {assertion}</Response>"
        );
        self.accept(self.partner.signer().sign_enveloped(&unsigned)?.as_bytes())
    }
}

impl Target for Responses {
    fn seeds(&self) -> Vec<Vec<u8>> {
        let plain = self.issue(false, None);
        let mut seeds = vec![span(&plain, "<saml:Assertion ", "</saml:Assertion>")];
        for cipher in [None, Some(AES256_GCM), Some(AES128_CBC)] {
            let both = self.issue(true, cipher);
            let inner = both.replacen(&span(&both, "<ds:Signature ", "</ds:Signature>"), "", 1);
            seeds.extend([self.issue(false, cipher), inner, both]);
        }
        seeds.into_iter().map(Vec::from).collect()
    }

    fn run(&self, input: &[u8]) -> bool {
        if input.starts_with(b"<saml:Assertion ") {
            let accepted = self.accept_from_partner(&String::from_utf8_lossy(input));
            return accepted.inspect(|it| assert!(!it.name_id.value.is_empty())).is_ok();
        }
        let Ok(assertion) = self.accept(input) else { return false };
        assert_eq!((assertion.name_id, assertion.attributes), (subject(), attributes()));
        assert_eq!((&*assertion.id, assertion.authn_instant), ("_assertion", NOW));
        assert_eq!(assertion.session_not_on_or_after, Some(NOW + MINUTE));
        true
    }
}

impl Metadata {
    pub fn new(folder: &Path) -> Self {
        Self { partner: Partner(key(folder, "partner")), schema: Schema::from_system().unwrap() }
    }

    fn parse(&self, bytes: &[u8], signed_by: Option<Trust>) -> Result<Entity, metadata::Error> {
        let schema = self.schema.as_ref();
        metadata::parse(bytes, &Selection { entity_id: Some(PARTNER), signed_by, schema, now: NOW })
    }

    fn keys(&self) -> Keys {
        let certificate = self.partner.0.certificate().clone();
        Keys {
            signing: vec![certificate.clone()],
            encryption: vec![EncryptionKey::ours(certificate)],
        }
    }
}

impl Target for Metadata {
    fn seeds(&self) -> Vec<Vec<u8>> {
        let at = || vec![Endpoint::new(Binding::Redirect, HERE)];
        let idp = Idp { keys: self.keys(), sso: at(), slo: at(), ..Idp::default() };
        let sp = Sp {
            acs: vec![Acs { location: HERE.into(), index: 0, is_default: Some(true) }],
            discovery_responses: vec![HERE.into()],
            ..Sp::default()
        };
        let publish = |entity_id, idp| {
            Publication { entity_id, display_name: "É", idp, sp: Some(&sp) }.to_xml()
        };
        let (wanted, other) = (publish(PARTNER, Some(&idp)), publish(US, None));
        let signed =
            metadata::aggregate(HERE, [&*other, &wanted], NOW + MINUTE, &self.partner.signer());
        vec![signed.unwrap().into(), wanted.into()]
    }

    fn run(&self, input: &[u8]) -> bool {
        let Ok(entity) = self.parse(input, None) else { return false };
        assert_eq!(entity.entity_id, PARTNER);
        for location in entity.locations() {
            assert!(matches!(Url::parse(location).unwrap().scheme(), "http" | "https"));
        }
        assert!(entity.idp.is_none_or(|idp| !idp.keys.signing.is_empty()));

        if let Ok(signed) = self.parse(input, Some(self.partner.trust())) {
            assert!(signed.locations().all(|location| location == HERE));
            assert_eq!(signed.valid_until, Some(NOW + MINUTE));
            assert_eq!(signed.idp.unwrap().keys.signing, self.keys().signing);
            assert_eq!(signed.sp.unwrap().keys.signing, []);
        }
        true
    }
}

impl Partner {
    fn signer(&self) -> Signer<'_> {
        Signer { key: &self.0, digest: Digest::Sha256 }
    }

    fn trust(&self) -> Trust<'_> {
        Trust { certificates: slice::from_ref(self.0.certificate()), allow_sha1: false }
    }
}

fn subject() -> NameId {
    NameId {
        value: "alice & co".into(),
        format: Some(name_id::TRANSIENT.into()),
        ..NameId::default()
    }
}

fn attributes() -> Attributes {
    Attributes::from([
        ("GARPersonIdentifiant".into(), vec!["elv-1".into()]),
        ("PAGM".into(), vec!["lire".into(), "écrire".into()]),
    ])
}

/// Made on first use.
fn key(folder: &Path, name: &str) -> KeyPair {
    let [private, public] = ["key", "crt"].map(|kind| folder.join(format!("{name}.{kind}")));
    if !private.exists() {
        let pair = KeyPair::generate(2048, name, NOW).unwrap();
        fs::write(&public, pair.certificate().der()).unwrap();
        pki::write_private(&private, pair.pkcs8_der()).unwrap();
    }
    let certificate = Certificate::from_der(&fs::read(public).unwrap()).unwrap();
    KeyPair::new(fs::read(private).unwrap(), certificate).unwrap()
}

/// Returns the text from the first `start` to the next `end`, both included.
fn span(xml: &str, start: &str, end: &str) -> String {
    let inside = xml.split_once(start).unwrap().1.split_once(end).unwrap().0;
    format!("{start}{inside}{end}")
}
