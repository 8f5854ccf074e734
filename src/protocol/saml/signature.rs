//! Enveloped XML signatures, as SAML core §5.4 restricts them.

use bergshamra::{
    DsigContext, KeysManager, VerifyResult,
    c14n::{self, C14nMode},
    core::algorithm::{self, ENVELOPED_SIGNATURE, EXC_C14N},
    crypto::digest::digest,
    keys::loader::load_spki_der,
};

use super::{
    Error,
    algorithms::{self, SignatureMethod},
    ns, read,
};
use crate::{
    pki::{Certificate, Digest, KeyPair},
    protocol::{
        base64,
        xml::{self, Document, Element, compose, escape},
    },
};

const MAX_SHOWN_CERTIFICATES: usize = 4;

/// The trusted keys of one partner. A certificate inside a message is never trusted.
#[derive(Clone, Copy)]
pub struct Trust<'a> {
    pub certificates: &'a [Certificate],
    pub allow_sha1: bool,
}

/// Our key and the digest with which to sign a message.
#[derive(Clone, Copy)]
pub struct Signer<'a> {
    pub key: &'a KeyPair,
    pub digest: Digest,
}

struct Uris {
    signature: &'static str,
    digest: &'static str,
}

fn uris(digest: Digest) -> Uris {
    let (signature, digest) = match digest {
        Digest::Sha1 => (algorithm::RSA_SHA1, algorithm::SHA1),
        Digest::Sha256 => (algorithm::RSA_SHA256, algorithm::SHA256),
        Digest::Sha384 => (algorithm::RSA_SHA384, algorithm::SHA384),
        Digest::Sha512 => (algorithm::RSA_SHA512, algorithm::SHA512),
    };
    Uris { signature, digest }
}

impl Trust<'_> {
    /// Checks the signature of a document's root, and tells whether it has one.
    pub(super) fn verify_enveloped(&self, document: &Document) -> Result<bool, Error> {
        let root = document.root();
        let Some(signature) = read::optional(root, ns::SIGNATURE, "Signature")? else {
            return Ok(false);
        };
        // bergshamra runs the first signature that it meets, which must be the one vetted here.
        let first = root.descendants().find(|element| element.is(ns::SIGNATURE, "Signature"));
        if first.map(Element::node) != Some(signature.node()) {
            return Err(Error::SignatureForm("another signature comes before it"));
        }
        let id = root.attribute("ID");
        self.check_form(signature, id)?;

        let mut keys = KeysManager::new();
        keys.add_keys(
            self.keys()?.iter().filter_map(|key| load_spki_der(key.public_key_der()).ok()),
        );
        match bergshamra::dsig::verify::verify_document(&DsigContext::new(keys), document.tree()) {
            Ok(VerifyResult::Valid { references, .. })
                if id.is_none()
                    || references
                        .iter()
                        .all(|signed| signed.resolved_node == Some(root.node())) =>
            {
                Ok(true)
            }
            _ => Err(self.mismatch(signature)),
        }
    }

    pub(super) fn verify_detached(
        &self,
        algorithm: &str,
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), Error> {
        let method = SignatureMethod::allowed(algorithm, self.allow_sha1)?;
        let valid = self.keys()?.iter().any(|key| method.verify(key, message, signature));
        valid.then_some(()).ok_or(Error::BadSignature)
    }

    /// Refuses a signature that would make bergshamra follow an outside reference, or run XPath or
    /// XSLT.
    fn check_form(&self, signature: Element<'_>, id: Option<&str>) -> Result<(), Error> {
        let child = |parent, name| read::required(parent, ns::SIGNATURE, name);
        let algorithm =
            |part| Element::raw_attribute(part, "Algorithm").ok_or(Error::Missing("Algorithm"));
        let is_canonicalisation = |uri| C14nMode::from_uri(uri).is_some();

        let signed_info = child(signature, "SignedInfo")?;
        // Canonicalisation walks the list at every element.
        let mut lists =
            signed_info.descendants().filter_map(|part| part.raw_attribute("PrefixList"));
        if lists.any(|list| list.split_whitespace().count() > xml::MAX_NAMESPACES) {
            return Err(Error::SignatureForm("its prefix list is too long"));
        }
        let canonicalisation = algorithm(child(signed_info, "CanonicalizationMethod")?)?;
        if !is_canonicalisation(canonicalisation) {
            return Err(Error::quoting(Error::Algorithm, canonicalisation));
        }
        SignatureMethod::allowed(
            algorithm(child(signed_info, "SignatureMethod")?)?,
            self.allow_sha1,
        )?;

        let reference = child(signed_info, "Reference")?;
        algorithms::allow_digest(algorithm(child(reference, "DigestMethod")?)?, self.allow_sha1)?;
        // Metadata may have no ID, and is then signed as a whole document.
        let parent = id.map(|id| format!("#{id}")).unwrap_or_default();
        if reference.raw_attribute("URI") != Some(&parent) {
            return Err(Error::SignatureForm("its reference must be to its parent"));
        }
        let transforms: Vec<_> =
            child(reference, "Transforms")?.children().map(algorithm).collect::<Result<_, _>>()?;
        match *transforms {
            [ENVELOPED_SIGNATURE] => Ok(()),
            [ENVELOPED_SIGNATURE, last] if is_canonicalisation(last) => Ok(()),
            _ => Err(Error::SignatureForm("transforms must be enveloped, then at most c14n")),
        }
    }

    /// Explains a signature that does not verify. The certificate that it shows serves only this.
    fn mismatch(&self, signature: Element<'_>) -> Error {
        let shown = shown_certificates(signature);
        let published = (self.certificates.iter())
            .find(|key| shown.iter().any(|shown| shown.key_id() == key.key_id()));
        let is_usable = algorithms::verifies_xml_signatures;
        match (published, shown.first()) {
            (Some(key), _) if !is_usable(key) => Error::UnusableKey,
            (None, Some(shown)) => Error::UnknownKey(shown.fingerprint().to_owned()),
            _ if !self.certificates.iter().any(is_usable) => Error::UnusableKey,
            _ => Error::BadSignature,
        }
    }

    fn keys(&self) -> Result<&[Certificate], Error> {
        if self.certificates.is_empty() { Err(Error::NoTrustedKey) } else { Ok(self.certificates) }
    }
}

impl Signer<'_> {
    /// Signs the root of a document of ours. The signature follows the `Issuer`, or comes first.
    pub fn sign_enveloped(&self, xml: &str) -> Result<String, Error> {
        let failed = |cause: &dyn std::fmt::Display| Error::Signing(cause.to_string());
        let tree = uppsala::parse(xml).map_err(|error| failed(&error))?;
        let (id, (head, tail)) = signing_place(&tree)
            .and_then(|(id, offset)| Some((escape(id), xml.split_at_checked(offset)?)))
            .ok_or_else(|| failed(&"the document is empty or has no ID"))?;

        let Uris { signature: signature_method, digest: digest_method } = uris(self.digest);
        let mut canonical = Vec::with_capacity(2 * xml.len());
        let digest = c14n::canonicalize_doc_to::<&str, _>(
            &tree,
            C14nMode::Exclusive,
            None,
            &[],
            &mut canonical,
        )
        .and_then(|()| digest(digest_method, &canonical))
        .map_err(|error| failed(&error))?;
        // Written in canonical form, so that it is signed as it stands.
        let signed_info = compose(format_args!(
            "<ds:SignedInfo xmlns:ds=\"{ds}\">\
             <ds:CanonicalizationMethod Algorithm=\"{EXC_C14N}\"></ds:CanonicalizationMethod>\
             <ds:SignatureMethod Algorithm=\"{signature_method}\"></ds:SignatureMethod>\
             <ds:Reference URI=\"#{id}\"><ds:Transforms>\
             <ds:Transform Algorithm=\"{ENVELOPED_SIGNATURE}\"></ds:Transform>\
             <ds:Transform Algorithm=\"{EXC_C14N}\"></ds:Transform></ds:Transforms>\
             <ds:DigestMethod Algorithm=\"{digest_method}\"></ds:DigestMethod>\
             <ds:DigestValue>{digest}</ds:DigestValue></ds:Reference></ds:SignedInfo>",
            ds = ns::SIGNATURE,
            digest = base64::encode(&digest),
        ));
        let signature = compose(format_args!(
            "<ds:Signature xmlns:ds=\"{ds}\">{signed_info}\
             <ds:SignatureValue>{value}</ds:SignatureValue>{key_info}</ds:Signature>",
            ds = ns::SIGNATURE,
            value = self.sign_detached(signed_info.as_bytes())?,
            key_info = key_info(self.key.certificate()),
        ));
        Ok([head, &signature, tail].concat())
    }

    /// Signs bytes, and returns the signature in base64.
    pub(super) fn sign_detached(&self, message: &[u8]) -> Result<String, Error> {
        let signature = self.key.sign(self.digest, message);
        Ok(base64::encode(&signature.map_err(|error| Error::Signing(error.to_string()))?))
    }

    pub(super) fn algorithm(&self) -> &'static str {
        uris(self.digest).signature
    }
}

/// The first certificates in the `KeyInfo` of an element. Anyone may have put them there.
pub(super) fn shown_certificates(parent: Element<'_>) -> Vec<Certificate> {
    (parent.children_named(ns::SIGNATURE, "KeyInfo").flat_map(Element::descendants))
        .filter(|element| element.is(ns::SIGNATURE, "X509Certificate"))
        .take(MAX_SHOWN_CERTIFICATES)
        .filter_map(|element| Certificate::from_der(&base64::decode(&element.text())?).ok())
        .collect()
}

/// Writes a `KeyInfo`, for a place where the prefix `ds` is declared.
pub(super) fn key_info(certificate: &Certificate) -> String {
    let (open, close) = (
        "<ds:KeyInfo><ds:X509Data><ds:X509Certificate>",
        "</ds:X509Certificate></ds:X509Data></ds:KeyInfo>",
    );
    [open, &certificate.base64(), close].concat()
}

/// The root's ID, and the offset at which the schemas want its signature.
fn signing_place<'t>(tree: &'t uppsala::Document<'_>) -> Option<(&'t str, usize)> {
    let root = tree.document_element()?;
    let first = tree.children_iter(root).find(|&child| tree.element(child).is_some())?;
    let range = tree.node_range(first)?;
    let is_issuer = tree.element(first)?.matches_name_ns(ns::ASSERTION, "Issuer");
    Some((tree.get_attribute(root, "ID")?, if is_issuer { range.end } else { range.start }))
}
