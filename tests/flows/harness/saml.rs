//! SAML as a partner writes it: plain text that a test can alter, then signs and sends.

use std::io::Write;

use bergshamra::c14n::{C14nMode, canonicalize};
use flate2::{Compression, write::DeflateEncoder};
use openssl::{rsa::Padding, symm, x509::X509};

use super::{
    browser::{Form, Page},
    text::between,
};
use crate::{
    model::Time,
    pki::{self, Certificate, Digest, KeyPair},
    protocol::{
        base64,
        params::escape,
        saml::{Inbound, new_id},
    },
};

pub const NAMESPACES: &str = "xmlns:samlp=\"urn:oasis:names:tc:SAML:2.0:protocol\" \
                              xmlns:saml=\"urn:oasis:names:tc:SAML:2.0:assertion\"";
pub const RSA_SHA256: &str = "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256";
const DSIG: &str = "http://www.w3.org/2000/09/xmldsig#";
const XMLENC: &str = "http://www.w3.org/2001/04/xmlenc#";
const EXCLUSIVE: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";

pub fn instant(time: Time) -> String {
    time.to_rfc3339_opts(chrono::SecondsFormat::Secs, true)
}

/// An element such as `samlp:AuthnRequest`, with a new ID.
pub fn message(name: &str, issuer: &str, now: Time, attributes: &str, content: &str) -> String {
    format!(
        "<{name} {NAMESPACES} ID=\"{}\" Version=\"2.0\" IssueInstant=\"{}\" {attributes}>\
         <saml:Issuer>{issuer}</saml:Issuer>{content}</{name}>",
        new_id(),
        instant(now),
    )
}

pub fn status(code: &str) -> String {
    format!(
        "<samlp:Status><samlp:StatusCode Value=\"urn:oasis:names:tc:SAML:2.0:status:{code}\"/></samlp:Status>"
    )
}

/// The first attribute of that name.
#[track_caller]
pub fn attribute(xml: &str, name: &str) -> String {
    between(xml, &format!(" {name}=\""), "\"").expect(xml).to_owned()
}

/// A message's status codes, as in `Responder/NoPassive`.
pub fn status_of(xml: &str) -> String {
    let codes = xml.split("SAML:2.0:status:").skip(1).filter_map(|rest| rest.split('"').next());
    Vec::from_iter(codes).join("/")
}

/// Puts an enveloped signature after the root's Issuer.
pub fn sign(xml: &str, key: &KeyPair) -> String {
    let canonical =
        |xml: &str| canonicalize(xml, C14nMode::Exclusive, None, &[] as &[String]).unwrap();
    let signed_info = format!(
        "<ds:SignedInfo xmlns:ds=\"{DSIG}\"><ds:CanonicalizationMethod Algorithm=\"{EXCLUSIVE}\"/>\
         <ds:SignatureMethod Algorithm=\"{RSA_SHA256}\"/><ds:Reference URI=\"#{}\"><ds:Transforms>\
         <ds:Transform Algorithm=\"{DSIG}enveloped-signature\"/><ds:Transform Algorithm=\"{EXCLUSIVE}\"/>\
         </ds:Transforms><ds:DigestMethod Algorithm=\"{XMLENC}sha256\"/>\
         <ds:DigestValue>{}</ds:DigestValue></ds:Reference></ds:SignedInfo>",
        attribute(xml, "ID"),
        base64::encode(&pki::sha256(&canonical(xml))),
    );
    let value = base64::encode(&key.sign(Digest::Sha256, &canonical(&signed_info)).unwrap());
    let signature = format!(
        "</saml:Issuer><ds:Signature xmlns:ds=\"{DSIG}\">{signed_info}\
         <ds:SignatureValue>{value}</ds:SignatureValue></ds:Signature>"
    );
    super::text::edit(xml, "</saml:Issuer>", &signature)
}

/// Encrypts with OpenSSL in AES-128-CBC, with the key beside the data and base64 in lines.
pub fn encrypt(assertion: &str, recipient: &Certificate) -> String {
    let [key, iv] = [(); 2].map(|()| hex::decode(pki::random::hex(16)).unwrap());
    let data = symm::encrypt(symm::Cipher::aes_128_cbc(), &key, Some(&iv), assertion.as_bytes());
    let rsa = X509::from_der(recipient.der()).unwrap().public_key().unwrap().rsa().unwrap();
    let mut wrapped = vec![0; rsa.size() as usize];
    rsa.public_encrypt(&key, &mut wrapped, Padding::PKCS1_OAEP).unwrap();
    let part = |name, algorithm, bytes: &[u8]| {
        format!(
            "<x:{name} xmlns:x=\"{XMLENC}\"><x:EncryptionMethod Algorithm=\"{XMLENC}{algorithm}\"/>\
             <x:CipherData><x:CipherValue>{}</x:CipherValue></x:CipherData></x:{name}>",
            in_lines(&base64::encode(bytes)),
        )
    };
    format!(
        "<saml:EncryptedAssertion>{}{}</saml:EncryptedAssertion>",
        part("EncryptedData", "aes128-cbc", &[&iv[..], &data.unwrap()].concat()),
        part("EncryptedKey", "rsa-oaep-mgf1p", &wrapped),
    )
}

pub fn in_lines(base64: &str) -> String {
    Vec::from_iter(base64.as_bytes().chunks(64).map(String::from_utf8_lossy)).join("\n")
}

/// The HTTP-Redirect binding, signed if there is a key.
pub fn redirect(to: &str, xml: &str, relay_state: Option<&str>, key: Option<&KeyPair>) -> String {
    let mut deflate = DeflateEncoder::new(Vec::new(), Compression::fast());
    deflate.write_all(xml.as_bytes()).unwrap();
    let mut query =
        format!("{}={}", parameter(xml), escape(&base64::encode(&deflate.finish().unwrap())));
    query.extend(relay_state.map(|state| format!("&RelayState={}", escape(state))));
    format!("{to}?{}", key.map_or(query.clone(), |key| sign_query(&query, key)))
}

pub fn sign_query(query: &str, key: &KeyPair) -> String {
    let query = format!("{query}&SigAlg={}", escape(RSA_SHA256));
    let signature = key.sign(Digest::Sha256, query.as_bytes()).unwrap();
    format!("{query}&Signature={}", escape(&base64::encode(&signature)))
}

/// The HTTP-POST binding.
pub fn post(to: &str, xml: &str, relay_state: Option<&str>) -> Form {
    let form = Form::new(to, &[(parameter(xml), &base64::encode(xml.as_bytes()))]);
    relay_state.into_iter().fold(form, |form, state| form.with("RelayState", state))
}

pub fn soap(xml: &str) -> String {
    format!(
        "<s:Envelope xmlns:s=\"http://schemas.xmlsoap.org/soap/envelope/\"><s:Body>{xml}</s:Body></s:Envelope>"
    )
}

/// The message that a browser brought to a page, by either binding.
#[track_caller]
pub fn received(page: &Page) -> Inbound {
    let message = match &page.posted {
        Some(form) => Inbound::from_post(form.fields.iter().map(|(name, value)| (name, value))),
        None => Inbound::from_redirect(page.url.query().unwrap_or_default()),
    };
    let failed =
        |error| panic!("{error} at {}: {}\n{}", page.url, page.error(), super::logs::read());
    message.unwrap_or_else(failed)
}

fn parameter(xml: &str) -> &'static str {
    let root = xml.split(' ').next().unwrap();
    if root.ends_with("Request") { "SAMLRequest" } else { "SAMLResponse" }
}
