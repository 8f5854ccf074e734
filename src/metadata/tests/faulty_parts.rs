//! What we do not use cannot stop a partner, and skipping it never widens trust.

use super::*;
use crate::{
    pki::{Certificate, testing::certificate},
    protocol::saml::metadata::Entity,
};

const SAML2: &str = r#"protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol""#;
const ACS: &str = "<md:AssertionConsumerService";
const SLO: &str = r#"Location="https://a.example/slo""#;
const SSO: &str = "<md:SingleSignOnService";

/// Reads an ENT's or a platform's metadata, with `part` put before the first `before`.
fn read(is_ent: bool, before: &str, part: &str) -> Result<SamlPartner, Problem> {
    let write = if is_ent { idp } else { sp };
    let xml = write("urn:a", "https://a.example", key_pair(0).certificate());
    assert!(xml.contains(before), "{before}");
    read_document(is_ent, &xml.replacen(before, &format!("{part}{before}"), 1))
}

fn read_document(is_ent: bool, xml: &str) -> Result<SamlPartner, Problem> {
    let file = crate::model::MetadataSource::File("a.xml".into());
    let peer = crate::model::SamlPeer::new("urn:a".into(), file);
    let (roles, now) = (Roles { idp: is_ent, sp: !is_ent }, START.parse().unwrap());
    SamlPartner::read(xml.as_bytes(), &peer, roles, &<_>::default(), now)
}

fn endpoint(name: &str, binding: &str, more: &str) -> String {
    format!(r#"<md:{name} Binding="urn:oasis:names:tc:SAML:2.0:bindings:{binding}" {more}/>"#)
}

fn key(usage: &str, certificates: &[&str]) -> String {
    let chain = certificates.join("</ds:X509Certificate><ds:X509Certificate>");
    format!(
        "<md:KeyDescriptor {usage}><ds:KeyInfo><ds:X509Data><ds:X509Certificate>{chain}\
         </ds:X509Certificate></ds:X509Data></ds:KeyInfo></md:KeyDescriptor>"
    )
}

fn truncated(certificate: &Certificate) -> String {
    BASE64_STANDARD.encode(&certificate.der()[..400])
}

#[track_caller]
fn assert_warns(entity: &Entity, wanted: &str) {
    let lines = entity.warnings.lines();
    assert!(lines.iter().any(|line| line.starts_with(wanted)), "{wanted} is not in {lines:#?}");
}

#[test]
fn a_faulty_part_that_an_ent_can_do_without_is_skipped_and_named() {
    let artifact = r#"Location="https://a.example/acs" index="0""#;
    let artifact = endpoint("AssertionConsumerService", "HTTP-Artifact", artifact);
    let sp_role = format!("<md:SPSSODescriptor {SAML2}>{artifact}</md:SPSSODescriptor>");
    let logout = |more| endpoint("SingleLogoutService", "HTTP-Redirect", more);
    let (role, format) = ("<md:IDPSSODescriptor", "<md:NameIDFormat>");
    let ui =
        r#"<md:Extensions><UIInfo xmlns="urn:oasis:names:tc:SAML:metadata:ui"/></md:Extensions>"#;
    let skipped_key = "IDPSSODescriptor/KeyDescriptor is skipped";
    let skipped_logout = "IDPSSODescriptor/SingleLogoutService is skipped: its";
    for (before, part, warning) in [
        (role, sp_role, "SPSSODescriptor is skipped: it has no AssertionConsumerService"),
        (role, format!("<md:IDPSSODescriptor {SAML2}/>"), "IDPSSODescriptor is skipped"),
        (role, "<md:Extensions/>".into(), "Extensions is skipped: it is empty"),
        (role, ui.into(), "Extensions/UIInfo is skipped"),
        (role, key("", &[&key_pair(1).certificate().base64()]), "KeyDescriptor is skipped"),
        (format, logout(r#"Location="""#), skipped_logout),
        (format, logout(r#"Location="/slo""#), skipped_logout),
        (format, logout(r#"Location="http://a.example/slo""#), skipped_logout),
        (
            format,
            r#"<md:SingleLogoutService Location="https://a.example"/>"#.into(),
            skipped_logout,
        ),
        (format, endpoint("SingleLogoutService", "HTTP-Post", SLO), skipped_logout),
        (format, endpoint("SingleLogoutService", "SO\nAP", SLO), skipped_logout),
        (format, key("", &[""]), skipped_key),
        (format, key("", &["-----BEGIN CERTIFICATE-----"]), skipped_key),
        (format, key("", &[&truncated(key_pair(0).certificate())]), skipped_key),
        (format, key(r#"use="both""#, &[&key_pair(1).certificate().base64()]), skipped_key),
        (format, "<md:KeyDescriptor/>".into(), skipped_key),
        (format, "<md:Typo/>".into(), "IDPSSODescriptor/Typo is skipped"),
        (
            SSO,
            endpoint("SingleSignOnService", "HTTP-POST", r#"Location="javascript:go()""#),
            "IDPSSODescriptor/SingleSignOnService is skipped",
        ),
        ("entityID", r#"cacheDuration="01:00:00" "#.into(), "EntityDescriptor: its cacheDuration"),
    ] {
        let partner = read(true, before, &part).unwrap_or_else(|error| panic!("{part}: {error}"));
        assert_warns(&partner.entity, warning);
        assert_eq!(Vec::from_iter(partner.entity.locations()), ["https://a.example/sso"; 2]);
        assert_eq!(partner.trust().certificates, [key_pair(0).certificate().clone()], "{part}");
    }
    let unsupported = endpoint("SingleLogoutService", "HTTP-Artifact", SLO);
    assert_eq!(read(true, format, &unsupported).unwrap().entity.warnings.lines(), [""; 0]);
}

#[test]
fn a_faulty_part_that_a_platform_can_do_without_is_skipped_and_named() {
    let acs = |more| endpoint("AssertionConsumerService", "HTTP-POST", more);
    let discovery = r#"<DiscoveryResponse Location="ici" index="1"
        xmlns="urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol"/>"#;
    let answers = r#"Location="https://a.example/slo" ResponseLocation="data:,""#;
    for (before, part, warning) in [
        ("</md:Extensions>", discovery.into(), "Extensions/DiscoveryResponse is skipped"),
        (ACS, acs(r#"Location="acs" index="1""#), "AssertionConsumerService is skipped"),
        (
            ACS,
            acs(r#"Location="https://a.example/acs" index="0""#),
            "AssertionConsumerService: index 0",
        ),
        (ACS, acs(r#"Location="https://a.example/acs""#), "AssertionConsumerService: its index"),
        (ACS, endpoint("SingleLogoutService", "SOAP", answers), "SingleLogoutService: its Resp"),
    ] {
        let entity = read(false, before, &part).unwrap().entity;
        assert_warns(&entity, &format!("SPSSODescriptor/{warning}"));
        assert!(entity.locations().all(|url| url.starts_with("https://a.example/")), "{part}");
        assert_eq!(entity.sp.unwrap().default_acs(), Some("https://a.example/acs"));
    }
}

#[test]
fn an_element_out_of_order_is_read_and_named() {
    let logout = endpoint("SingleLogoutService", "SOAP", r#"Location="https://a.example/slo""#);
    let format = "<md:NameIDFormat>urn:a:format</md:NameIDFormat>";
    let entity = read(false, ACS, &format!("{format}{logout}")).unwrap().entity;
    let warning =
        "SPSSODescriptor/SingleLogoutService: out of order, it should come before NameIDFormat";
    assert_eq!(entity.warnings.lines(), [warning]);
    assert_eq!(entity.sp.unwrap().slo[0].location, "https://a.example/slo");
}

#[test]
fn a_damaged_leaf_does_not_make_its_authority_a_key() {
    let (leaf, authority) =
        (truncated(&certificate(2, 1, false)), certificate(1, 1, true).base64());
    for part in [key("", &[&authority, "AAAA"]), key("", &[&authority]) + &key("", &[&leaf])] {
        let partner = read(true, "<md:NameIDFormat>", &part).unwrap();
        assert_eq!(partner.trust().certificates, [key_pair(0).certificate().clone()]);
    }
    // `openssl req -x509` gives the authority flag to an ordinary self-signed key.
    let part = key("", &[&authority]) + &key("", &[&truncated(&certificate(1, 1, true))]);
    assert_eq!(read(true, "<md:NameIDFormat>", &part).unwrap().trust().certificates.len(), 2);
}

#[test]
fn a_damaged_encryption_key_does_not_lead_to_assertions_in_the_clear() {
    let damaged = key(r#"use="encryption""#, &["AAAA"]);
    let cause = read(false, ACS, &damaged).unwrap_err().to_string();
    assert!(
        cause.contains("SPSSODescriptor is not usable: no encryption KeyDescriptor"),
        "{cause}"
    );

    let sound = key(r#"use="encryption""#, &[&key_pair(1).certificate().base64()]);
    let partner = read(false, ACS, &format!("{damaged}{sound}")).unwrap();
    assert_eq!(partner.entity.sp.unwrap().keys.encryption.len(), 1);
    assert!(read(true, "<md:NameIDFormat>", &damaged).is_ok(), "we encrypt nothing for an ENT");
}

#[test]
fn the_warnings_of_one_document_are_bounded() {
    let typos = String::from_iter((0..200).map(|n| format!("<md:T{n}{}/>", "x".repeat(1000))));
    let entity = read(true, SSO, &typos).unwrap().entity;
    assert!(entity.warnings.lines().concat().len() < 20_000);
    assert_warns(&entity, "further faults are not listed");
}

#[tokio::test]
async fn an_oidc_configuration_serves_without_the_fields_that_we_can_do_without() {
    let world = World::new("", GUICHET).await;
    let origin = &world.site.origin;
    let configuration = serde_json::json!({
        "issuer": origin,
        "authorization_endpoint": format!("{origin}/authorize"),
        "token_endpoint": format!("{origin}/token"),
        "jwks_uri": format!("{origin}/jwks"),
        "subject_types_supported": "public",
        "end_session_endpoint": "",
    });
    world.site.serve(WELL_KNOWN, 200, configuration.to_string());
    let node = world.started_node().await;
    let provider = node.oidc(&world.policies, &world.http, "educ").await.unwrap();
    let named = provider.configuration.warnings.iter().filter_map(|it| it.split('`').nth(1));
    let expected = "response_types_supported subject_types_supported \
                    id_token_signing_alg_values_supported end_session_endpoint";
    assert_eq!(Vec::from_iter(named).join(" "), expected);
    assert_eq!(provider.configuration.end_session_endpoint, None);
}
