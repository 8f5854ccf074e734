//! Tests of XML signatures.

use bergshamra::core::algorithm::{ENVELOPED_SIGNATURE, EXC_C14N, RSA_SHA256, SHA1, SHA256};

use super::*;

fn forged() -> String {
    edit(ASSERTION, "alice", "mallory")
}

#[test]
fn the_response_the_assertion_or_both_may_be_signed() {
    let assertion_only = response_with(&signed(ASSERTION));
    for xml in [&signed(&response_with(ASSERTION)), &assertion_only, &signed(&assertion_only)] {
        assert_eq!(accept(xml).unwrap().name_id.value, "alice");
    }
    assert_eq!(refusal(&response_with(ASSERTION)), Error::Unsigned);

    let strict = Acceptance { response_signature: Signature::Required, ..acceptance() };
    assert_eq!(accept_with(&assertion_only, &strict).unwrap_err(), Error::Unsigned);
    accept_with(&signed(&response_with(ASSERTION)), &strict).unwrap();
}

#[test]
fn an_unsigned_response_may_lack_issuer_and_destination() {
    let xml = edit(&response_with(&signed(ASSERTION)), &format!("<a:Issuer>{IDP}</a:Issuer>"), "");
    accept(&edit(&xml, "Destination=", "Consent=")).unwrap();
}

#[test]
fn an_assertion_may_inherit_its_namespace() {
    let declaration = format!(r#" xmlns:a="{}""#, ns::ASSERTION);
    accept(&response_with(&edit(&signed(ASSERTION), &declaration, ""))).unwrap();
}

#[test]
fn altered_content_is_refused_whichever_signature_covers_it() {
    let altered = edit(&signed(ASSERTION), "alice", "mallory");
    for xml in [
        edit(&signed(&response_with(ASSERTION)), "alice", "mallory"),
        response_with(&altered),
        signed(&response_with(&altered)),
        edit(&signed(&response_with(&signed(ASSERTION))), "08:00:00", "08:00:01"),
    ] {
        assert_eq!(refusal(&xml), Error::BadSignature);
    }
}

#[test]
fn only_the_partners_keys_count_and_all_of_them_do() {
    let xml = signer(&STRANGER_KEY).sign_enveloped(&response_with(ASSERTION)).unwrap();
    assert!(xml.contains(&STRANGER_KEY.certificate().base64()));
    assert_eq!(refusal(&xml), Error::UnknownKey(STRANGER_KEY.certificate().fingerprint().into()));

    let trusting = |certificates| {
        accept_with(
            &xml,
            &Acceptance { trust: Trust { certificates, allow_sha1: false }, ..acceptance() },
        )
    };
    let both = [IDP_KEY.certificate().clone(), STRANGER_KEY.certificate().clone()];
    trusting(&both).unwrap();
    assert_eq!(trusting(&[]).unwrap_err(), Error::NoTrustedKey);
}

#[test]
fn sha1_needs_the_partners_opt_in() {
    let sign = |digest| {
        Signer { key: &IDP_KEY, digest }.sign_enveloped(&response_with(ASSERTION)).unwrap()
    };
    assert_eq!(refusal(&sign(Digest::Sha1)), Error::Sha1);
    assert_eq!(refusal(&edit(&sign(Digest::Sha256), SHA256, SHA1)), Error::Sha1);
    let trust = Trust { allow_sha1: true, ..trust(&IDP_KEY) };
    accept_with(&sign(Digest::Sha1), &Acceptance { trust, ..acceptance() }).unwrap();
    accept(&sign(Digest::Sha384)).unwrap();
    accept(&sign(Digest::Sha512)).unwrap();
}

#[test]
fn a_comment_does_not_shorten_a_signed_name() {
    let xml = signed(&response_with(&edit(ASSERTION, "alice", "alice.martin")));
    let name_id = accept(&edit(&xml, "alice", "alice<!---->")).unwrap().name_id;
    assert_eq!(name_id.value, "alice.martin");
}

#[test]
fn a_wrapped_assertion_is_refused() {
    let genuine = signed(ASSERTION);
    let signature = signature_of(&genuine);
    let inside =
        |xml: &str, content: &str| edit(xml, "</a:Issuer>", &format!("</a:Issuer>{content}"));
    let in_object = edit(
        &signature,
        "</ds:Signature>",
        &format!("<ds:Object>{ASSERTION}</ds:Object></ds:Signature>"),
    );
    for content in [
        format!("{}{genuine}", forged()),
        format!("{genuine}{}", forged()),
        format!("{genuine}<a:EncryptedAssertion/>"),
        format!("<p:Extensions>{genuine}</p:Extensions>{}", forged()),
        format!("<p:Extensions>{genuine}</p:Extensions>"),
        inside(&forged(), &format!("<a:Advice>{genuine}</a:Advice>")),
        inside(&forged(), &in_object),
    ] {
        assert_eq!(refusal(&response_with(&content)), Error::AssertionCount, "{content}");
    }
    assert_eq!(refusal(&response_with(&inside(&forged(), &signature))), Error::BadSignature);
}

#[test]
fn a_wrapped_response_is_refused() {
    // A signed refusal has no assertion, so counting assertions does not catch this.
    let bare = response_with("");
    let signature = signature_of(&signed(&bare));
    let wrapper = |id: &str, content: &str| {
        let outer = edit(&response_with(&forged()), "_response", id);
        edit(&outer, "<p:Status>", &format!("{content}<p:Status>"))
    };
    let moved = format!("{signature}<p:Extensions>{bare}</p:Extensions>");
    let elsewhere = Error::SignatureForm("its reference must be to its parent");
    assert_eq!(refusal(&wrapper("_forged", &moved)), elsewhere);
    assert_eq!(refusal(&wrapper("_response", &moved)), Error::BadSignature);

    let nested = format!("<p:Extensions>{}</p:Extensions>", signed(&bare));
    assert_eq!(refusal(&wrapper("_forged", &nested)), Error::Unsigned);
    let decoy = nested + &edit(&signature, "#_response", "#_forged");
    let not_first = Error::SignatureForm("another signature comes before it");
    assert_eq!(refusal(&wrapper("_forged", &decoy)), not_first);
}

#[test]
fn what_is_slipped_into_a_signature_is_never_read() {
    let hidden = r#"<a:AttributeStatement><a:Attribute Name="PAGM"><a:AttributeValue>admin</a:AttributeValue>
        </a:Attribute></a:AttributeStatement></ds:Signature>"#;
    let xml = response_with(&edit(&signed(ASSERTION), "</ds:Signature>", hidden));
    assert_eq!(accept(&xml).unwrap().attributes, Attributes::new());
}

#[test]
fn a_signature_of_another_form_is_refused_before_it_is_run() {
    let xml = signed(&response_with(ASSERTION));
    let (signature, reference) =
        (signature_of(&xml), span(&xml, "<ds:Reference", "</ds:Reference>"));
    let uri = r##"URI="#_response""##;
    let elsewhere = || Error::SignatureForm("its reference must be to its parent");
    let transforms = || Error::SignatureForm("transforms must be enveloped, then at most c14n");
    let also = |uri| format!(r#"<ds:Transform Algorithm="{uri}"/></ds:Transforms>"#);
    let (xpath, xslt) = (
        "http://www.w3.org/TR/1999/REC-xpath-19991116",
        "http://www.w3.org/TR/1999/REC-xslt-19991116",
    );
    let hmac = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256";
    let md5 = "http://www.w3.org/2001/04/xmldsig-more#md5";
    let twin = format!(r#"<ds:Transform ds:Algorithm="{xslt}" "#);
    let prefixes =
        format!(r#"<InclusiveNamespaces PrefixList="{}"/></ds:Transform>"#, "p ".repeat(65));
    for (from, to, error) in [
        (uri, r#"URI="other.xml""#, elsewhere()),
        (uri, r#"URI="cid:part""#, elsewhere()),
        (uri, r#"URI="""#, elsewhere()),
        (uri, "", elsewhere()),
        (uri, r##"URI=" #_response""##, elsewhere()),
        (uri, r##"URI="#_assertion""##, elsewhere()),
        (uri, r##"URI="#xpointer(/)""##, elsewhere()),
        (uri, r##"ds:URI="other.xml" URI="#_response""##, elsewhere()),
        ("</ds:Transforms>", &also(xpath), transforms()),
        ("</ds:Transforms>", &also(xslt), transforms()),
        (ENVELOPED_SIGNATURE, xpath, transforms()),
        ("<ds:Transform ", &twin, transforms()),
        ("</ds:Transform>", &prefixes, Error::SignatureForm("its prefix list is too long")),
        (EXC_C14N, xslt, Error::Algorithm(xslt.into())),
        (RSA_SHA256, hmac, Error::Algorithm(hmac.into())),
        (SHA256, md5, Error::Algorithm(md5.into())),
        (&reference, &reference.repeat(2), Error::Repeated("Reference")),
        (&reference, "", Error::Missing("Reference")),
        (&signature, &signature.repeat(2), Error::Repeated("Signature")),
    ] {
        assert_eq!(refusal(&edit(&xml, from, to)), error, "{to}");
    }
}
