//! What a certificate's extensions say of its names and its usage.

use std::net::IpAddr;

use percent_encoding::percent_decode_str;
use x509_parser::prelude::{GeneralName, X509Certificate};

/// The alternative names and the usages of a certificate. An absent usage extension restricts
/// nothing (RFC 5280 §4.2.1.3); a damaged one allows nothing.
pub struct Extensions {
    pub hosts: Vec<String>,
    /// The first URI among the alternative names, percent-decoded.
    pub uri: Option<String>,
    pub is_authority: bool,
    pub may_sign: bool,
    pub may_be_client: bool,
    pub may_be_server: bool,
}

impl Extensions {
    pub fn of(x509: &X509Certificate<'_>) -> Self {
        let alternative = x509.subject_alternative_name().ok().flatten();
        let names = || alternative.iter().flat_map(|names| &names.value.general_names);
        let (may_be_client, may_be_server) = match x509.extended_key_usage() {
            Ok(Some(usage)) => (usage.value.client_auth, usage.value.server_auth),
            Ok(None) => (true, true),
            Err(_) => (false, false),
        };
        Self {
            hosts: names().filter_map(host).collect(),
            uri: names().find_map(uri),
            is_authority: x509.is_ca(),
            may_sign: x509
                .key_usage()
                .is_ok_and(|usage| usage.is_none_or(|usage| usage.value.digital_signature())),
            may_be_client,
            may_be_server,
        }
    }
}

fn host(name: &GeneralName<'_>) -> Option<String> {
    match *name {
        GeneralName::DNSName(name) => Some(name.into()),
        GeneralName::IPAddress(bytes) => <[u8; 4]>::try_from(bytes)
            .map(IpAddr::from)
            .or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from))
            .ok()
            .map(|address| address.to_string()),
        _ => None,
    }
}

fn uri(name: &GeneralName<'_>) -> Option<String> {
    let GeneralName::URI(uri) = name else { return None };
    Some(percent_decode_str(uri).decode_utf8().ok()?.into_owned())
}
