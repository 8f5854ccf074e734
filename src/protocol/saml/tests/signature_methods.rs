//! ECDSA, RSA-PSS and inclusive canonicalisation, as OpenSSL and xmlsec1 make them.

use std::io::Write;

use bergshamra::{
    c14n::{C14nMode, canonicalize},
    core::algorithm as uri,
};
use openssl::{
    ecdsa::EcdsaSig,
    hash::MessageDigest,
    nid::Nid,
    pkey::{PKey, Private},
    rsa::{Padding, Rsa},
    sign::RsaPssSaltlen,
};

use super::{
    outside_tools::{SIGN, after_issuer, run, xmlsec1},
    *,
};
use crate::{
    pki::{
        Certificate, sha256,
        testing::{ec_key, self_signed},
    },
    protocol::params::escape,
};

#[derive(Clone, Copy, Debug)]
enum Encoding {
    /// PKCS #1 v1.5 for RSA, and DER for ECDSA.
    Plain,
    Pss,
    /// r then s.
    Raw,
}

#[derive(Clone, Copy)]
struct Method<'a> {
    uri: &'a str,
    key: &'a PKey<Private>,
    digest: MessageDigest,
    encoding: Encoding,
}

impl Method<'_> {
    fn sign(self, message: &[u8]) -> String {
        let mut signer = openssl::sign::Signer::new(self.digest, self.key).unwrap();
        if let Encoding::Pss = self.encoding {
            signer.set_rsa_padding(Padding::PKCS1_PSS).unwrap();
            signer.set_rsa_pss_saltlen(RsaPssSaltlen::DIGEST_LENGTH).unwrap();
        }
        let mut signature = signer.sign_oneshot_to_vec(message).unwrap();
        if let Encoding::Raw = self.encoding {
            let (pair, size) =
                (EcdsaSig::from_der(&signature).unwrap(), self.key.bits().div_ceil(8));
            signature =
                [pair.r(), pair.s()].map(|it| it.to_vec_padded(size as i32).unwrap()).concat();
        }
        base64::encode(&signature)
    }

    fn enveloped(self) -> String {
        let canonical =
            |xml: &str| canonicalize::<&str>(xml, C14nMode::Exclusive, None, &[]).unwrap();
        let xml = response_with(ASSERTION);
        let digest = base64::encode(&sha256(&canonical(&xml)));
        let signature = template("#_response", uri::EXC_C14N, self.uri, Some(uri::EXC_C14N));
        let signature =
            edit(&signature, "<DigestValue/>", &format!("<DigestValue>{digest}</DigestValue>"));
        let declared = format!("<SignedInfo xmlns='{}'>", ns::SIGNATURE);
        let signed_info =
            edit(&span(&signature, "<SignedInfo>", "</SignedInfo>"), "<SignedInfo>", &declared);
        let value =
            format!("<SignatureValue>{}</SignatureValue>", self.sign(&canonical(&signed_info)));
        after_issuer(&xml, &edit(&signature, "<SignatureValue/>", &value))
    }

    fn query(self) -> String {
        let mut deflate = flate2::write::DeflateEncoder::new(Vec::new(), <_>::default());
        deflate
            .write_all(requests::authn_request().write(&heading(SP, SSO)).xml().as_bytes())
            .unwrap();
        let request = escape(&base64::encode(&deflate.finish().unwrap())).to_string();
        let signed = format!("SAMLRequest={request}&RelayState=alice&SigAlg={}", escape(self.uri));
        format!("{signed}&Signature={}", escape(&self.sign(signed.as_bytes())))
    }

    /// The refusals of the XML signature and of the query's, after `alice` is replaced by `name`.
    fn refusals(self, trusted: &Certificate, name: &str) -> [Option<Error>; 2] {
        let trust = Trust { certificates: slice::from_ref(trusted), allow_sha1: false };
        let xml = edit(&self.enveloped(), ">alice<", &format!(">{name}<"));
        let query = edit(&self.query(), "=alice&", &format!("={name}&"));
        [
            accept_with(&xml, &Acceptance { trust, ..acceptance() }).err(),
            Inbound::from_redirect(&query).unwrap().verify(&trust, Signature::Required).err(),
        ]
    }

    #[track_caller]
    fn assert_verifies_and_no_twin_does(self, other_key: &PKey<Private>) {
        let (certificate, case) = (
            self_signed(self.key),
            format!("{} {:?} {}", self.uri, self.encoding, self.key.bits()),
        );
        assert_eq!(self.refusals(&certificate, "alice"), [None, None], "{case}");
        assert_eq!(self.refusals(&certificate, "mallory"), BOTH_REFUSED, "{case}");
        for twin in
            [Method { key: other_key, ..self }, Method { digest: MessageDigest::sha224(), ..self }]
        {
            assert_eq!(twin.refusals(&certificate, "alice"), BOTH_REFUSED, "{case}");
        }
    }
}

const BOTH_REFUSED: [Option<Error>; 2] = [Some(Error::BadSignature), Some(Error::BadSignature)];
const CURVES: [Nid; 3] = [Nid::X9_62_PRIME256V1, Nid::SECP384R1, Nid::SECP521R1];

fn digests() -> [MessageDigest; 3] {
    [MessageDigest::sha256(), MessageDigest::sha384(), MessageDigest::sha512()]
}

fn rsa_key(pair: &KeyPair) -> PKey<Private> {
    PKey::private_key_from_pkcs8(pair.pkcs8_der()).unwrap()
}

fn template(target: &str, canonicalisation: &str, method: &str, transform: Option<&str>) -> String {
    let transform =
        transform.map(|it| format!("<Transform Algorithm='{it}'/>")).unwrap_or_default();
    format!(
        "<Signature xmlns='{}'><SignedInfo><CanonicalizationMethod Algorithm='{canonicalisation}'/>\
         <SignatureMethod Algorithm='{method}'/><Reference URI='{target}'><Transforms>\
         <Transform Algorithm='{}'/>{transform}</Transforms><DigestMethod Algorithm='{}'/>\
         <DigestValue/></Reference></SignedInfo><SignatureValue/></Signature>",
        ns::SIGNATURE,
        uri::ENVELOPED_SIGNATURE,
        uri::SHA256,
    )
}

#[test]
fn ecdsa_verifies_on_every_curve_with_every_digest_raw_or_in_der() {
    let uris = [uri::ECDSA_SHA256, uri::ECDSA_SHA384, uri::ECDSA_SHA512];
    for curve in CURVES {
        let (key, other) = (ec_key(curve), ec_key(curve));
        for (uri, digest) in uris.into_iter().zip(digests()) {
            for encoding in [Encoding::Raw, Encoding::Plain] {
                Method { uri, key: &key, digest, encoding }
                    .assert_verifies_and_no_twin_does(&other);
            }
        }
    }
}

#[test]
fn rsa_pss_verifies_with_every_digest() {
    let (key, other) = (rsa_key(&IDP_KEY), rsa_key(&STRANGER_KEY));
    let uris = [uri::RSA_PSS_SHA256, uri::RSA_PSS_SHA384, uri::RSA_PSS_SHA512];
    for (uri, digest) in uris.into_iter().zip(digests()) {
        Method { uri, key: &key, digest, encoding: Encoding::Pss }
            .assert_verifies_and_no_twin_does(&other);
    }
}

#[test]
fn a_signature_must_be_of_the_algorithm_that_it_names() {
    let (rsa, ec, digest) = (rsa_key(&IDP_KEY), ec_key(CURVES[0]), MessageDigest::sha256());
    for (uri, key, encoding) in [
        (uri::RSA_SHA256, &rsa, Encoding::Pss),
        (uri::RSA_PSS_SHA256, &rsa, Encoding::Plain),
        (uri::ECDSA_SHA256, &rsa, Encoding::Plain),
        (uri::RSA_SHA256, &ec, Encoding::Raw),
        (uri::RSA_PSS_SHA256, &ec, Encoding::Plain),
    ] {
        let refusals = Method { uri, key, digest, encoding }.refusals(&self_signed(key), "alice");
        assert_eq!(refusals, BOTH_REFUSED, "{uri} {encoding:?}");
    }
    let sha1 = Method {
        uri: uri::ECDSA_SHA1,
        key: &ec,
        digest: MessageDigest::sha1(),
        encoding: Encoding::Raw,
    };
    let named = Some(Error::Algorithm(uri::ECDSA_SHA1.into()));
    assert_eq!(sha1.refusals(&self_signed(&ec), "alice"), [named.clone(), named]);
}

#[test]
fn a_short_rsa_key_is_named_as_the_cause() {
    let key = PKey::from_rsa(Rsa::generate(1024).unwrap()).unwrap();
    let method = Method {
        uri: uri::RSA_SHA256,
        key: &key,
        digest: MessageDigest::sha256(),
        encoding: Encoding::Plain,
    };
    assert_eq!(method.refusals(&self_signed(&key), "alice"), [Some(Error::UnusableKey), None]);
}

#[test]
#[ignore = "needs xmlsec1"]
fn we_verify_the_ecdsa_signatures_of_xmlsec1_on_messages_and_metadata() {
    for key in CURVES.map(ec_key) {
        let pem = String::from_utf8(key.private_key_to_pem_pkcs8().unwrap()).unwrap();
        let sign = |xml: &str| {
            let command = "xmlsec1 --sign --privkey-pem ec.pem --id-attr:ID Response in.xml";
            run(command, &[("ec.pem", &pem), ("in.xml", xml)])
        };
        let certificates = &[IDP_KEY.certificate().clone(), self_signed(&key)];
        let trust = Trust { certificates, allow_sha1: false };
        let signature = |target| template(target, uri::C14N, uri::ECDSA_SHA256, None);
        let xml = sign(&after_issuer(&response_with(ASSERTION), &signature("#_response")));
        accept_with(&xml, &Acceptance { trust, ..acceptance() }).unwrap();
        assert_eq!(refusal(&xml), Error::BadSignature);

        let entity =
            sign(&edit(&metadata::published(IDP), "<md:IDPSSO", &(signature("") + "<md:IDPSSO")));
        let selection = super::super::metadata::Selection {
            entity_id: None,
            signed_by: Some(trust),
            schema: None,
            now: now(),
        };
        let parse = |xml: &str| super::super::metadata::parse(xml.as_bytes(), &selection).is_ok();
        assert!(parse(&entity) && !parse(&edit(&entity, IDP, SP)));
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn every_canonicalisation_verifies_and_so_does_the_enveloped_transform_alone() {
    let encrypted = |assertion: &str| {
        let data = super::super::encryption::encrypt(assertion, &sp_encryption_key(&[])).unwrap();
        response_with(&format!("<a:EncryptedAssertion>{data}</a:EncryptedAssertion>"))
    };
    for (canonicalisation, transform) in [
        (uri::C14N, Some(uri::EXC_C14N)),
        (uri::EXC_C14N, None),
        (uri::C14N, Some(uri::C14N)),
        (uri::C14N11, Some(uri::C14N11)),
        (uri::C14N_WITH_COMMENTS, Some(uri::C14N11_WITH_COMMENTS)),
    ] {
        let signature = |target| template(target, canonicalisation, uri::RSA_SHA256, transform);
        let assertion = after_issuer(ASSERTION, &signature("#_assertion"));
        let in_place = xmlsec1(SIGN, &response_with(&assertion));
        let whole =
            xmlsec1(SIGN, &after_issuer(&response_with(ASSERTION), &signature("#_response")));
        for xml in [&in_place, &whole] {
            accept(xml).unwrap();
            assert_eq!(refusal(&edit(xml, ">alice<", ">mallory<")), Error::BadSignature);
        }
        for xml in [span(&in_place, "<a:Assertion", "</a:Assertion>"), xmlsec1(SIGN, &assertion)] {
            accept(&encrypted(&xml)).unwrap();
            let altered = encrypted(&edit(&xml, ">alice<", ">mallory<"));
            assert_eq!(refusal(&altered), Error::Decrypted(Error::BadSignature.into()));
        }
    }
}
