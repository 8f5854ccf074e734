//! Tests of XML encryption.

use bergshamra::core::algorithm::{
    AES128_CBC, AES128_GCM, AES256_GCM, RSA_OAEP, RSA_OAEP_ENC11, RSA_PKCS1, TRIPLEDES_CBC,
};

use super::*;
use crate::protocol::saml::encryption::{CIPHERS, encrypt};

/// An unsigned Response.
fn encrypted(plaintext: &str, cipher: &str) -> String {
    let data = encrypt(plaintext, &sp_encryption_key(&[cipher])).unwrap();
    response_with(&format!("<a:EncryptedAssertion>{data}</a:EncryptedAssertion>"))
}

#[test]
fn gcm_is_used_unless_only_cbc_is_offered() {
    let offers: [(&[&str], _); 4] = [
        (&[], [AES256_GCM, RSA_OAEP]),
        (&[AES128_CBC, AES128_GCM], [AES128_GCM, RSA_OAEP]),
        (&[TRIPLEDES_CBC, AES128_CBC, RSA_PKCS1], [AES128_CBC, RSA_OAEP]),
        (&[RSA_OAEP_ENC11], [AES256_GCM, RSA_OAEP_ENC11]),
    ];
    // With its quotes, since four letters turn up in base64 by chance.
    let name = "\"PAGM\"";
    for (offered, used) in offers {
        let xml = issue(&NewAssertion {
            encrypt_for: Some(&sp_encryption_key(offered)),
            ..new_assertion()
        });
        assert!(used.iter().all(|uri| xml.contains(uri)) && !xml.contains(name), "{xml}");
        let assertion = accept(&xml).unwrap();
        assert_eq!(assertion.attributes, *ATTRIBUTES);
        assert!(assertion.decrypted_xml.unwrap().contains(name));
    }
}

#[test]
fn a_signature_inside_the_ciphertext_is_enough() {
    for cipher in CIPHERS {
        assert_eq!(accept(&encrypted(&signed(ASSERTION), cipher)).unwrap().name_id.value, "alice");
    }
}

#[test]
fn plaintext_may_inherit_its_namespace_or_have_a_declaration() {
    let inheriting = edit(&signed(ASSERTION), &format!(r#" xmlns:a="{}""#, ns::ASSERTION), "");
    accept(&encrypted(&inheriting, AES128_GCM)).unwrap();
    accept(&encrypted(&format!("<?xml version='1.0'?>\n{inheriting}"), AES128_GCM)).unwrap();
}

#[test]
fn the_key_may_sit_beside_the_data() {
    let xml = encrypted(&signed(ASSERTION), AES128_GCM);
    let key = span(&xml, "<xenc:EncryptedKey>", "</xenc:EncryptedKey>");
    let declared = format!(
        r#"<xenc:EncryptedKey xmlns:xenc="{}" xmlns:ds="{}">"#,
        ns::ENCRYPTION,
        ns::SIGNATURE
    );
    let beside = format!("</xenc:EncryptedData>{}", edit(&key, "<xenc:EncryptedKey>", &declared));
    let without = edit(&xml, &key, r##"<ds:RetrievalMethod URI="#key"/>"##);
    accept(&edit(&without, "</xenc:EncryptedData>", &beside)).unwrap();
}

#[test]
fn every_failure_to_decrypt_has_the_same_error() {
    let genuine = signed(ASSERTION);
    let xml = encrypted(&genuine, AES128_CBC);
    let key = span(&xml, "<xenc:EncryptedKey>", "</xenc:EncryptedKey>");
    let bad_key = edit(&key, "<xenc:CipherValue>", "<xenc:CipherValue>AAAA");
    for xml in [
        edit(&xml, &key, &bad_key),
        edit(&xml, &key, &(bad_key.repeat(4) + &key)),
        edit(
            &xml,
            "</ds:KeyInfo><xenc:CipherData><xenc:CipherValue>",
            "</ds:KeyInfo><xenc:CipherData><xenc:CipherValue>AAAA",
        ),
        edit(&xml, AES128_CBC, AES256_GCM),
        edit(&xml, AES128_CBC, TRIPLEDES_CBC),
        encrypted("<not xml", AES128_CBC),
        encrypted("<a:NameID>alice</a:NameID>", AES128_CBC),
        encrypted(&genuine.repeat(2), AES128_CBC),
    ] {
        assert_eq!(refusal(&xml), Error::Decryption);
    }
    let other_key = Acceptance { decryption_keys: &[&STRANGER_KEY], ..acceptance() };
    let other = Error::OtherEncryptionKey(SP_KEY.certificate().fingerprint().into());
    assert_eq!(accept_with(&xml, &other_key).unwrap_err(), other);
}

#[test]
fn an_encrypted_assertion_must_be_signed_like_any_other() {
    let altered = edit(&signed(ASSERTION), "alice", "mallory");
    for (plaintext, cause) in [(ASSERTION, Error::Unsigned), (&*altered, Error::BadSignature)] {
        assert_eq!(refusal(&encrypted(plaintext, AES128_CBC)), Error::Decrypted(cause.into()));
    }
}

#[test]
fn weak_algorithms_and_cipher_references_are_refused() {
    let xml = encrypted(&signed(ASSERTION), AES128_CBC);
    assert_eq!(refusal(&edit(&xml, RSA_OAEP, RSA_PKCS1)), Error::Algorithm(RSA_PKCS1.into()));
    assert_eq!(refusal(&edit(&xml, AES128_CBC, "urn:rc4")), Error::Algorithm("urn:rc4".into()));
    let value = span(&xml, "<xenc:CipherValue>", "</xenc:CipherValue>");
    let reference = r#"<xenc:CipherReference URI="other.bin"/>"#;
    assert_eq!(refusal(&edit(&xml, &value, reference)), Error::Missing("CipherValue"));
}

#[test]
fn an_encrypted_id_is_read_from_a_signed_logout_only() {
    let request = requests::logout_request().write(&heading(IDP, ACS));
    let clear = name_id::to_xml(&NAME_ID).to_string();
    let data = encrypt(&clear, &sp_encryption_key(&[])).unwrap();
    let xml = edit(request.xml(), &clear, &format!("<saml:EncryptedID>{data}</saml:EncryptedID>"));
    let read = |xml: &str| {
        let message = posted("SAMLRequest", xml)?.verify(&trust(&IDP_KEY), Signature::Optional)?;
        LogoutRequest::read(&message, &*DECRYPTION_KEYS)
    };
    assert_eq!(read(&signed(&xml)).unwrap().name_id, *NAME_ID);
    assert_eq!(read(&xml).unwrap_err(), Error::Decryption);
}
