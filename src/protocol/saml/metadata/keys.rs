//! Reads the keys of one role.

use super::{EncryptionKey, Keys, Warnings};
use crate::{
    pki::{Certificate, chain},
    protocol::{base64, saml::ns, xml::Element},
};

/// Limits the certificates of one role, because finding their leaves takes quadratic time.
const MAX_CERTIFICATES: usize = 64;
const MAY_BE_AN_AUTHORITY: &str = "it may be the authority of a faulty key";

/// A `KeyDescriptor`, with what could be read of it.
struct Descriptor<'d> {
    element: Element<'d>,
    signs: bool,
    encrypts: bool,
    leaves: Vec<Certificate>,
    /// The bytes of the certificates that cannot be used.
    rejected: Vec<Vec<u8>>,
    fault: Option<&'static str>,
}

/// Reads a role's keys. A faulty key is skipped only if another one does its job: without that,
/// the assertions for a role that `receives_assertions` would leave in the clear.
pub(super) fn read(
    role: Element<'_>,
    receives_assertions: bool,
    warnings: &mut Warnings,
) -> Result<Keys, String> {
    let published = role.descendants().filter(|it| it.is(ns::SIGNATURE, "X509Certificate"));
    if published.count() > MAX_CERTIFICATES {
        return Err(format!("it has more than {MAX_CERTIFICATES} certificates"));
    }
    let descriptors = role.children_named(ns::METADATA, "KeyDescriptor").map(Descriptor::read);
    let descriptors = Vec::from_iter(descriptors);
    let rejected = Vec::from_iter(descriptors.iter().flat_map(|it| &it.rejected));

    let mut keys = Keys::default();
    for descriptor in &descriptors {
        match descriptor.fault {
            Some(fault) if descriptor.leaves.is_empty() => warnings.skip(descriptor.element, fault),
            Some(fault) => warnings.note(descriptor.element, fault),
            None if descriptor.leaves.is_empty() => {
                warnings.skip(descriptor.element, "it has no X509Certificate");
            }
            None => {}
        }
        for leaf in &descriptor.leaves {
            // An authority must not become the partner's key because its leaf is damaged.
            if rejected.iter().any(|bytes| chain::may_have_issued(leaf, bytes)) {
                warnings.skip(descriptor.element, MAY_BE_AN_AUTHORITY);
            } else {
                descriptor.add(leaf, &mut keys);
            }
        }
    }
    remove_issuers(&mut keys);

    for descriptor in &descriptors {
        let dropped = (!descriptor.leaves.is_empty()).then_some(MAY_BE_AN_AUTHORITY);
        let Some(fault) = descriptor.fault.or(dropped) else { continue };
        if descriptor.signs && keys.signing.is_empty() {
            return Err(format!("no signing KeyDescriptor is usable: {fault}"));
        }
        if descriptor.encrypts && receives_assertions && keys.encryption.is_empty() {
            return Err(format!("no encryption KeyDescriptor is usable: {fault}"));
        }
    }
    Ok(keys)
}

/// Whether a role or its entity has a `KeyDescriptor` for encryption, readable or not.
pub(super) fn asks_for_encryption(role: Element<'_>) -> bool {
    let mut descriptors =
        role.lineage().take(2).flat_map(|it| it.children_named(ns::METADATA, "KeyDescriptor"));
    descriptors.any(|descriptor| descriptor.attribute("use") != Some("signing"))
}

/// Some software gives each certificate of a chain its own KeyDescriptor.
fn remove_issuers(keys: &mut Keys) {
    keys.signing = chain::without_issuers(&keys.signing);
    let encryption = Vec::from_iter(keys.encryption.iter().map(|key| key.certificate.clone()));
    let encryption = chain::without_issuers(&encryption);
    keys.encryption.retain(|key| encryption.contains(&key.certificate));
}

impl<'d> Descriptor<'d> {
    fn read(element: Element<'d>) -> Self {
        let usage = element.attribute("use");
        let mut descriptor = Self {
            element,
            signs: usage != Some("encryption"),
            encrypts: usage != Some("signing"),
            leaves: Vec::new(),
            rejected: Vec::new(),
            fault: None,
        };
        let infos = Vec::from_iter(element.children_named(ns::SIGNATURE, "KeyInfo"));
        match (usage, infos.as_slice()) {
            (None | Some("signing" | "encryption"), &[info]) => descriptor.read_leaves(info),
            (_, [_]) => descriptor.reject("its use is neither signing nor encryption"),
            _ => descriptor.reject("it needs exactly one KeyInfo"),
        }
        descriptor
    }

    /// An X509Data holds one chain, in any order. Only its leaf is a key of the partner.
    fn read_leaves(&mut self, key_info: Element<'_>) {
        let mut all = Vec::new();
        for data in key_info.children_named(ns::SIGNATURE, "X509Data") {
            let mut certificates = Vec::new();
            for der in data.children_named(ns::SIGNATURE, "X509Certificate").map(decoded) {
                match Certificate::from_der(&der) {
                    Ok(certificate) => certificates.push(certificate),
                    Err(_) => self.rejected.push(der),
                }
            }
            self.leaves.extend(chain::leaf(&certificates));
            all.extend(certificates);
        }
        // A chain may also be spread over several X509Data.
        let overall = chain::leaves(&all);
        self.leaves.retain(|leaf| overall.contains(leaf));
        if !self.rejected.is_empty() {
            self.fault = Some("an X509Certificate cannot be read");
            self.leaves.retain(chain::is_issued_leaf);
        }
    }

    fn reject(&mut self, fault: &'static str) {
        let inside = self.element.descendants();
        self.rejected
            .extend(inside.filter(|it| it.is(ns::SIGNATURE, "X509Certificate")).map(decoded));
        self.fault = Some(fault);
    }

    fn add(&self, certificate: &Certificate, keys: &mut Keys) {
        if self.signs {
            keys.signing.push(certificate.clone());
        }
        if self.encrypts {
            let methods = (self.element.children_named(ns::METADATA, "EncryptionMethod"))
                .filter_map(|method| method.attribute("Algorithm").map(Into::into))
                .collect();
            keys.encryption.push(EncryptionKey { certificate: certificate.clone(), methods });
        }
    }
}

fn decoded(certificate: Element<'_>) -> Vec<u8> {
    base64::decode(&certificate.text()).unwrap_or_default()
}
