//! Invented partners and messages, shared by the tests of this module.

mod assertion_parts;
mod bindings;
mod encryption;
mod key_transport;
mod metadata;
mod outside_tools;
mod requests;
mod responses;
mod signature_methods;
mod signatures;

use std::{
    slice,
    sync::{Arc, LazyLock},
    time::Duration,
};

use super::{dialect::AttributeNames, metadata::EncryptionKey, *};
use crate::{
    model::{Attributes, NameId, Time},
    pki::{Digest, KeyPair, testing::key_pair},
    protocol::base64,
};

const IDP: &str = "urn:example:idp";
const SP: &str = "urn:example:sp";
const ACS: &str = "https://sp.example/acs";
const SSO: &str = "https://idp.example/sso";
const MINUTE: Duration = Duration::from_secs(60);

static IDP_KEY: LazyLock<Arc<KeyPair>> = LazyLock::new(|| key_pair(0));
static SP_KEY: LazyLock<Arc<KeyPair>> = LazyLock::new(|| key_pair(1));
static STRANGER_KEY: LazyLock<Arc<KeyPair>> = LazyLock::new(|| key_pair(2));
/// The key in use is the second, as in a rollover.
static DECRYPTION_KEYS: LazyLock<[&KeyPair; 2]> = LazyLock::new(|| [&IDP_KEY, &SP_KEY]);

static NAME_ID: LazyLock<NameId> = LazyLock::new(|| NameId {
    value: "pupil<1>".into(),
    format: Some(name_id::TRANSIENT.into()),
    name_qualifier: Some(IDP.into()),
    sp_name_qualifier: Some(SP.into()),
    sp_provided_id: None,
});
static ATTRIBUTES: LazyLock<Attributes> = LazyLock::new(|| {
    Attributes::from([
        ("NOM".into(), vec!["D'Été & <fils>\r\n\"2\"".into()]),
        ("PAGM".into(), vec!["read".into(), "write".into()]),
    ])
});

/// Written out, so that reading is not tested on our own writing alone.
const ASSERTION: &str = r#"<a:Assertion xmlns:a="urn:oasis:names:tc:SAML:2.0:assertion" ID="_assertion" Version="2.0" IssueInstant="2026-09-01T08:00:00Z"><a:Issuer>urn:example:idp</a:Issuer>
  <a:Subject><a:NameID>alice</a:NameID>
    <a:SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer"><a:SubjectConfirmationData InResponseTo="_request" NotOnOrAfter="2026-09-01T08:04:00Z" Recipient="https://sp.example/acs"/></a:SubjectConfirmation>
  </a:Subject>
  <a:Conditions NotBefore="2026-09-01T07:59:00Z" NotOnOrAfter="2026-09-01T08:05:00Z"><a:AudienceRestriction><a:Audience>urn:example:sp</a:Audience></a:AudienceRestriction></a:Conditions>
  <a:AuthnStatement AuthnInstant="2026-09-01T07:30:00Z" SessionNotOnOrAfter="2026-09-01T14:00:00Z"><a:AuthnContext><a:AuthnContextClassRef>urn:example:password</a:AuthnContextClassRef></a:AuthnContext></a:AuthnStatement>
</a:Assertion>"#;

/// A successful, unsigned Response around `content`.
fn response_with(content: &str) -> String {
    format!(
        r#"<p:Response xmlns:p="urn:oasis:names:tc:SAML:2.0:protocol" xmlns:a="urn:oasis:names:tc:SAML:2.0:assertion" ID="_response" Version="2.0" IssueInstant="2026-09-01T08:00:00Z" Destination="{ACS}" InResponseTo="_request"><a:Issuer>{IDP}</a:Issuer><p:Status><p:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Success"/></p:Status>{content}</p:Response>"#
    )
}

fn at(time_of_day: &str) -> Time {
    format!("2026-09-01T{time_of_day}Z").parse().unwrap()
}

fn now() -> Time {
    at("08:00:00")
}

fn heading<'a>(issuer: &'a str, destination: &'a str) -> Heading<'a> {
    Heading { issuer, destination, now: now() }
}

fn expected<'a>(issuer: &'a str, destination: &'a str) -> Expected<'a> {
    Expected { issuer, destination, now: now(), max_age: 5 * MINUTE, skew: MINUTE }
}

fn signer(key: &KeyPair) -> Signer<'_> {
    Signer { key, digest: Digest::Sha256 }
}

fn trust(key: &KeyPair) -> Trust<'_> {
    Trust { certificates: slice::from_ref(key.certificate()), allow_sha1: false }
}

/// Signs the XML as the identity provider.
fn signed(xml: &str) -> String {
    signer(&IDP_KEY).sign_enveloped(xml).unwrap()
}

fn sp_encryption_key(methods: &[&str]) -> EncryptionKey {
    let methods = methods.iter().map(|&uri| uri.into()).collect();
    EncryptionKey { certificate: SP_KEY.certificate().clone(), methods }
}

fn new_assertion() -> NewAssertion<'static> {
    NewAssertion {
        id: "_assertion",
        in_response_to: Some("_request"),
        name_id: &NAME_ID,
        audience: SP,
        recipient: ACS,
        lifetime: 5 * MINUTE,
        skew: MINUTE,
        authn_instant: at("07:30:00"),
        authn_class: None,
        session_not_on_or_after: Some(at("14:00:00")),
        attributes: &ATTRIBUTES,
        attribute_names: AttributeNames::Gar,
        signer: None,
        encrypt_for: None,
    }
}

/// The signed Response.
fn issue(assertion: &NewAssertion<'_>) -> String {
    let response = response::success(&heading(IDP, ACS), assertion).unwrap();
    xml_in(&response.post(None, &signer(&IDP_KEY)).unwrap())
}

fn xml_in(form: &Form) -> String {
    String::from_utf8(base64::decode(&form.fields[0].1).unwrap()).unwrap()
}

fn acceptance() -> Acceptance<'static> {
    Acceptance {
        expected: expected(IDP, ACS),
        trust: trust(&IDP_KEY),
        response_signature: Signature::Optional,
        decryption_keys: &*DECRYPTION_KEYS,
        audiences: &["urn:example:service", SP],
        recipients: &[ACS, SP],
        in_response_to: Some("_request"),
    }
}

fn posted(parameter: &str, xml: &str) -> Result<Inbound, Error> {
    Inbound::from_post([(parameter, base64::encode(xml.as_bytes()))])
}

fn accept_with(xml: &str, acceptance: &Acceptance<'_>) -> Result<Assertion, Error> {
    response::accept(posted("SAMLResponse", xml)?, acceptance)
}

fn accept(xml: &str) -> Result<Assertion, Error> {
    accept_with(xml, &acceptance())
}

#[track_caller]
fn refusal(xml: &str) -> Error {
    accept(xml).unwrap_err()
}

/// Replaces the first `from`, which must be there.
#[track_caller]
fn edit(xml: &str, from: &str, to: &str) -> String {
    assert!(xml.contains(from), "no {from} in {xml}");
    xml.replacen(from, to, 1)
}

/// Returns the text from the first `start` to the next `end`, both included.
#[track_caller]
fn span(xml: &str, start: &str, end: &str) -> String {
    let inside = xml.split_once(start).unwrap().1.split_once(end).unwrap().0;
    format!("{start}{inside}{end}")
}

fn signature_of(xml: &str) -> String {
    span(xml, "<ds:Signature ", "</ds:Signature>")
}
