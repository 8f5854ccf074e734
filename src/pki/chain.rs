//! Tells a partner's own certificates from those of its authorities, in any order.

use openssl::x509::X509;

use super::Certificate;

/// Returns the end-entity (leaf) certificate of one chain.
pub fn leaf(chain: &[Certificate]) -> Option<Certificate> {
    leaves(chain).into_iter().min_by_key(|certificate| !is_issued_leaf(certificate))
}

/// The leaves of several chains, such as the old and the new certificate during a rollover.
///
/// The authority flag alone proves nothing, because `openssl req -x509` sets it on self-signed
/// certificates. It counts beside an issued leaf, whose chain may lack an intermediate.
pub fn leaves(certificates: &[Certificate]) -> Vec<Certificate> {
    let mut leaves = without_issuers(certificates);
    if leaves.iter().any(is_issued_leaf) {
        leaves.retain(|certificate| !certificate.extensions().is_authority);
    }
    leaves
}

/// Leaves out each certificate whose key has signed the certificate of another key in the list.
///
/// Names are not compared, because successive self-signed certificates often share one.
pub fn without_issuers(certificates: &[Certificate]) -> Vec<Certificate> {
    if certificates.len() < 2 {
        return certificates.to_vec();
    }
    let parsed = Vec::from_iter(
        certificates.iter().filter_map(|it| Some((it.key_id(), X509::from_der(it.der()).ok()?))),
    );
    let is_issuer = |certificate: &Certificate| {
        let id = certificate.key_id();
        let key = parsed.iter().find(|it| it.0 == id).and_then(|it| it.1.public_key().ok());
        let mut others = parsed.iter().filter(|it| it.0 != id);
        key.is_some_and(|key| others.any(|it| it.1.verify(&key).unwrap_or(false)))
    };
    certificates.iter().filter(|certificate| !is_issuer(certificate)).cloned().collect()
}

/// Whether this may be the authority of a certificate that is too damaged to check.
///
/// A self-signed key often has the authority flag, so a second sign is needed: it may sign
/// certificates, or the damaged bytes hold its name once. Twice, the name is also their subject.
pub fn may_have_issued(certificate: &Certificate, damaged: &[u8]) -> bool {
    let Ok((_, x509)) = x509_parser::parse_x509_certificate(certificate.der()) else { return true };
    let name = x509.subject().as_raw();
    let mentions = || damaged.windows(name.len().max(1)).filter(|it| *it == name).count();
    let usage = x509.key_usage().ok().flatten();
    x509.is_ca() && (usage.is_some_and(|it| it.value.key_cert_sign()) || mentions() == 1)
}

pub(super) fn is_signed_by(certificate: &Certificate, issuer: &Certificate) -> bool {
    let verify = || {
        let key = X509::from_der(issuer.der())?.public_key()?;
        X509::from_der(certificate.der())?.verify(&key)
    };
    verify().unwrap_or(false)
}

/// Whether another name issued it, and it is no authority itself.
pub fn is_issued_leaf(certificate: &Certificate) -> bool {
    !certificate.extensions().is_authority && !certificate.claims_issuer(certificate)
}
