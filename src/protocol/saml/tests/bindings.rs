//! Tests of the SAML bindings.

use std::io::Write;

use bergshamra::core::algorithm::RSA_SHA256;
use flate2::{Compression, write::DeflateEncoder};
use proptest::{prelude::*, test_runner::RngSeed};

use super::*;
use crate::protocol::xml;

fn request() -> Outbound {
    requests::authn_request().write(&heading(SP, SSO))
}

fn query(relay_state: Option<&str>, signer: &Signer<'_>) -> String {
    request().redirect(relay_state, signer).unwrap().split_once('?').unwrap().1.to_owned()
}

fn receive(query: &str, signature: Signature) -> Result<Verified, Error> {
    Inbound::from_redirect(query)?.verify(&trust(&SP_KEY), signature)
}

fn deflated(xml: &str) -> String {
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(xml.as_bytes()).unwrap();
    base64::encode(&encoder.finish().unwrap())
}

#[test]
fn a_redirect_is_verified_however_the_partner_escapes_and_orders() {
    let escapes: [fn(&str) -> String; 4] = [
        |text| url::form_urlencoded::byte_serialize(text.as_bytes()).collect(),
        |text| text.bytes().map(|byte| format!("%{byte:02x}")).collect(),
        |text| text.replace(' ', "%20").replace('#', "%23"),
        |text| text.replace(' ', "+").replace('#', "%23").replace('=', "%3D"),
    ];
    for escape in escapes {
        let [message, relay_state, algorithm] =
            [&deflated(request().xml()), "https://r.example/~a b?grain=*", RSA_SHA256].map(escape);
        let signed = format!("SAMLRequest={message}&RelayState={relay_state}&SigAlg={algorithm}");
        let signature = escape(&signer(&SP_KEY).sign_detached(signed.as_bytes()).unwrap());
        let query = format!(
            "Signature={signature}&x&SigAlg={algorithm}&RelayState={relay_state}&SAMLRequest={message}"
        );
        let message = receive(&query, Signature::Required).unwrap();
        assert_eq!(message.relay_state(), Some("https://r.example/~a b?grain=*"));
    }
}

#[test]
fn a_wrong_redirect_signature_fails_even_when_optional() {
    let good = query(Some("state"), &signer(&SP_KEY));
    for query in [
        edit(&good, "RelayState=state", "RelayState=other"),
        edit(&good, "&RelayState=state", ""),
        query(None, &signer(&SP_KEY)) + "&RelayState=added",
        query(None, &signer(&STRANGER_KEY)),
    ] {
        assert_eq!(receive(&query, Signature::Optional).err(), Some(Error::BadSignature));
    }
    let no_keys = Trust { certificates: &[], allow_sha1: false };
    let verified = Inbound::from_redirect(&good).unwrap().verify(&no_keys, Signature::Optional);
    assert_eq!(verified.err(), Some(Error::NoTrustedKey));
}

#[test]
fn a_redirect_is_signed_by_its_query_only() {
    let embedded = signer(&SP_KEY).sign_enveloped(request().xml()).unwrap();
    for xml in [request().xml(), &embedded] {
        let query = format!("SAMLRequest={}", deflated(xml));
        assert!(!receive(&query, Signature::Optional).unwrap().is_signed());
        assert_eq!(receive(&query, Signature::Required).err(), Some(Error::Unsigned));
    }
}

#[test]
fn sha1_in_a_redirect_needs_the_partners_opt_in() {
    let query = query(None, &Signer { key: &SP_KEY, digest: Digest::Sha1 });
    assert_eq!(receive(&query, Signature::Required).err(), Some(Error::Sha1));
    let trust = Trust { allow_sha1: true, ..trust(&SP_KEY) };
    Inbound::from_redirect(&query).unwrap().verify(&trust, Signature::Required).unwrap();
}

#[test]
fn a_malformed_query_is_refused_by_name() {
    let good = query(Some("state"), &signer(&SP_KEY));
    let either = "SAMLRequest or SAMLResponse";
    let too_large = || Error::Xml(xml::Error::TooLarge(xml::Limits::MESSAGE.bytes));
    for (query, error) in [
        (format!("{good}&SAMLRequest=x"), Error::Repeated("SAMLRequest")),
        (format!("RelayState=x&{good}"), Error::Repeated("RelayState")),
        (format!("{good}&SigAlg"), Error::Repeated("SigAlg")),
        (format!("{good}&Signature=x"), Error::Repeated("Signature")),
        (format!("{good}&SAMLResponse=x"), Error::Repeated(either)),
        (String::new(), Error::Missing(either)),
        (edit(&good, "SigAlg=", "x="), Error::Missing("SigAlg")),
        (edit(&good, "Signature=", "x="), Error::Missing("Signature")),
        (edit(&good, "SAMLRequest", "SAMLResponse"), Error::Invalid("SAMLResponse")),
        (edit(&good, "=state", "=%ff"), Error::Invalid("RelayState")),
        (edit(&good, "=state", &format!("={}", "x".repeat(2049))), Error::RelayStateTooLong(2048)),
        ("SAMLRequest=!".into(), Error::Invalid("SAMLRequest")),
        ("SAMLRequest=////".into(), Error::Invalid("SAMLRequest")),
        (
            format!("SAMLRequest={}", deflated("<a/>")),
            Error::Missing("a SAML 2.0 sign-on or logout message"),
        ),
        (format!("SAMLRequest={}", deflated(&" ".repeat(1 << 20))), too_large()),
        ("x".repeat(1 << 20), too_large()),
    ] {
        assert_eq!(Inbound::from_redirect(&query).err(), Some(error));
    }
}

#[test]
fn a_destination_keeps_its_own_query() {
    let request =
        requests::authn_request().write(&heading(SP, "https://idp.example/sso?tenant=1#top"));
    let url = request.redirect(None, &signer(&SP_KEY)).unwrap();
    assert!(url.starts_with("https://idp.example/sso?tenant=1&SAMLRequest=") && !url.contains('#'));
}

#[test]
fn a_form_comes_back_even_wrapped_or_deflated() {
    let form = request().post(Some("a b+c"), &signer(&SP_KEY)).unwrap();
    assert_eq!(form.action, SSO);
    let wrapped = form.fields[0].1.replace('A', "\r\nA");
    for value in [form.fields[0].1.clone(), wrapped, deflated(&xml_in(&form))] {
        let message = Inbound::from_post([("SAMLRequest", value), form.fields[1].clone()]).unwrap();
        assert_eq!((message.kind(), message.claimed_issuer()), (Kind::AuthnRequest, SP));
        let message = message.verify(&trust(&SP_KEY), Signature::Required).unwrap();
        assert_eq!((message.relay_state(), message.xml()), (Some("a b+c"), &*xml_in(&form)));
    }
    let twice = Inbound::from_post([form.fields.clone(), form.fields].concat());
    assert_eq!(twice.err(), Some(Error::Repeated("SAMLRequest")));
}

#[test]
fn soap_carries_one_message_that_needs_no_destination() {
    let request = requests::logout_request().write(&heading(IDP, ACS));
    let envelope = request.soap(&signer(&IDP_KEY)).unwrap();
    let message = span(&envelope, "<samlp:LogoutRequest", "</samlp:LogoutRequest>");
    let with = |body: &str| Inbound::from_soap(edit(&envelope, &message, body).as_bytes());

    for body in [&message, &signed(&edit(request.xml(), "Destination=", "Consent="))] {
        let verified = with(body).unwrap().verify(&trust(&IDP_KEY), Signature::Required).unwrap();
        LogoutRequest::read(&verified, &[]).unwrap().check(&expected(IDP, ACS)).unwrap();
    }
    assert_eq!(with(&message.repeat(2)).err(), Some(Error::Invalid("the SOAP Body")));
    assert_eq!(with("<soap:Fault/>").err(), Some(Error::Malformed("it is a SOAP fault".into())));
    assert_eq!(
        Inbound::from_soap(message.as_bytes()).err(),
        Some(Error::Missing("the SOAP 1.1 Envelope"))
    );
}

/// RUSTSEC-2026-0194 and RUSTSEC-2026-0195: samael reads a `Verified`, and none can be made.
#[test]
fn no_binding_lets_a_crowded_element_reach_samael() {
    for (name, error) in
        [("a", xml::Error::TooManyAttributes), ("xmlns:a", xml::Error::TooManyNamespaces)]
    {
        let crowd: String = (0..5000).map(|n| format!("{name}{n}='u' ")).collect();
        let xml = edit(request().xml(), "AllowCreate", &(crowd + "AllowCreate"));
        for message in [
            posted("SAMLRequest", &xml),
            Inbound::from_redirect(&format!("SAMLRequest={}", deflated(&xml))),
            Inbound::from_soap(xml.as_bytes()),
        ] {
            assert_eq!(message.err(), Some(Error::Xml(error.clone())));
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn any_relay_state_comes_back_untouched(relay_state in r"[\x00-\x7fé\u{1f600}]{1,80}") {
        let message = receive(&query(Some(&relay_state), &signer(&SP_KEY)), Signature::Required)?;
        prop_assert_eq!(message.relay_state(), Some(&*relay_state));
    }

    #[test]
    fn no_change_to_the_signed_part_of_a_query_passes(place: prop::sample::Index, byte in 0..128_u8) {
        let query = query(Some("state"), &signer(&SP_KEY));
        let place = place.index(query.find("&Signature=").unwrap());
        let mut bytes = query.into_bytes();
        bytes[place] = if bytes[place] == byte { byte ^ 1 } else { byte };
        prop_assert!(receive(str::from_utf8(&bytes)?, Signature::Required).is_err());
    }
}
