//! Writes and alters the sphere's SAML messages, and checks why the appliance refuses them.

use std::slice;

use super::{
    browser::Page,
    durations::MINUTE,
    saml,
    text::{between, edit},
    world::World,
};
use crate::{
    model::Time,
    pki::Certificate,
    protocol::saml::{Signature, Trust},
};

pub const TRANSIENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient";
pub const ELSEWHERE: &str = "https://ailleurs.example/";

/// The message that a browser brought, which this certificate must have signed.
#[track_caller]
pub fn signed(page: &Page, by: &Certificate) -> String {
    let trust = Trust { certificates: slice::from_ref(by), allow_sha1: true };
    let xml = saml::received(page).xml().to_owned();
    saml::received(page).verify(&trust, Signature::Required).unwrap();
    xml
}

/// `to` is empty for SOAP.
pub fn logout_request(issuer: &str, now: Time, to: &str, name: &str, index: &str) -> String {
    let subject = format!(
        "<saml:NameID Format=\"{TRANSIENT}\">{name}</saml:NameID>\
         <samlp:SessionIndex>{index}</samlp:SessionIndex>"
    );
    saml::message("samlp:LogoutRequest", issuer, now, &destination(to), &subject)
}

/// `to` is empty for SOAP.
pub fn logout_response(issuer: &str, now: Time, to: &str, request: &str) -> String {
    let id = saml::attribute(request, "ID");
    let heading = format!("{} InResponseTo=\"{id}\"", destination(to));
    saml::message("samlp:LogoutResponse", issuer, now, &heading, &saml::status("Success"))
}

/// Sets the first attribute of that name.
#[track_caller]
pub fn set(xml: &str, name: &str, value: &str) -> String {
    let start = format!(" {name}=\"");
    let old = between(xml, &start, "\"").expect(name);
    edit(xml, &format!("{start}{old}"), &format!("{start}{value}"))
}

/// A message with each fault that any message can have, one at a time, and its cause in the log.
pub fn header_faults(now: Time, fresh: impl Fn() -> String) -> Vec<(String, &'static str)> {
    let issued = |time| set(&fresh(), "IssueInstant", &saml::instant(time));
    vec![
        (issued(now - 6 * MINUTE), "too old"),
        (issued(now + 2 * MINUTE), "ahead of our clock"),
        (set(&fresh(), "IssueInstant", "hier"), "IssueInstant"),
        (set(&fresh(), "Destination", ELSEWHERE), "addressed to"),
        (edit(&fresh(), " Destination=", " Consent="), "Destination is missing"),
        (set(&fresh(), "Version", "1.1"), "version is not 2.0"),
    ]
}

/// Checks the cause of the last refusal in the log, to prove that the check under test is the one
/// that refused.
#[track_caller]
pub fn assert_refused_for(world: &World, cause: &str) {
    let logs = world.logs();
    let last = logs.lines().rfind(|line| line.contains("request refused")).unwrap_or_default();
    assert!(last.contains(cause), "expected `{cause}` in: {last}");
}

fn destination(to: &str) -> String {
    if to.is_empty() { String::new() } else { format!("Destination=\"{to}\"") }
}
