//! Tests of reading and publishing SAML metadata.

use super::{
    super::metadata::{
        Acs, Endpoint, Entity, Error as Refusal, Idp, Keys, Publication, Roles, Schema, Selection,
        Sp, aggregate, parse, parse_roles,
    },
    *,
};

fn selection(entity_id: Option<&str>) -> Selection<'_> {
    Selection { entity_id, signed_by: None, schema: None, now: now() }
}

fn read(xml: &str) -> Result<Entity, Refusal> {
    parse(xml.as_bytes(), &selection(None))
}

fn roles() -> (Idp, Sp) {
    let keys = Keys {
        signing: vec![IDP_KEY.certificate().clone(), STRANGER_KEY.certificate().clone()],
        encryption: vec![EncryptionKey::ours(SP_KEY.certificate().clone())],
    };
    let slo = vec![Endpoint {
        response_location: Some("https://sp.example/slo?a&b".into()),
        ..Endpoint::new(Binding::Soap, "https://sp.example/slo")
    }];
    let acs = |path, index, is_default| Acs { location: format!("{ACS}{path}"), index, is_default };
    let sso = vec![Endpoint::new(Binding::Redirect, SSO)];
    let idp = Idp { keys: keys.clone(), sso, slo: slo.clone(), want_authn_requests_signed: true };
    let sp = Sp {
        keys,
        acs: vec![acs("/old", 7, Some(false)), acs("/other", 8, None), acs("", 9, Some(true))],
        slo,
        discovery_responses: vec!["https://sp.example/login".into()],
        authn_requests_signed: true,
        want_assertions_signed: false,
        ..Sp::default()
    };
    (idp, sp)
}

/// An entity with both roles.
pub(super) fn published(entity_id: &str) -> String {
    let (idp, sp) = roles();
    Publication { entity_id, display_name: "Éole & <co>", idp: Some(&idp), sp: Some(&sp) }.to_xml()
}

pub(super) fn signed_aggregate() -> String {
    let entities = [published(IDP), published(SP)];
    aggregate("sphere", entities.iter().map(String::as_str), at("20:00:00"), &signer(&IDP_KEY))
        .unwrap()
}

fn group(attributes: &str, content: &str) -> String {
    format!(
        r#"<EntitiesDescriptor xmlns="{}" {attributes}><Extensions/>{content}</EntitiesDescriptor>"#,
        ns::METADATA
    )
}

fn fingerprints(keys: &Keys) -> [Vec<&str>; 2] {
    [
        keys.signing.iter().map(|key| key.fingerprint()).collect(),
        keys.encryption.iter().map(|key| key.certificate.fingerprint()).collect(),
    ]
}

#[test]
fn what_is_published_comes_back_whole() {
    let entity = read(&format!("\u{feff}{}", published(IDP).replace('\n', "\r\n"))).unwrap();
    assert_eq!((&*entity.entity_id, entity.display_name.as_deref()), (IDP, Some("Éole & <co>")));
    let ((our_idp, our_sp), idp, sp) = (roles(), entity.idp.unwrap(), entity.sp.unwrap());
    assert_eq!(fingerprints(&idp.keys), fingerprints(&our_idp.keys));
    assert_eq!(sp.keys.encryption[0].methods, our_sp.keys.encryption[0].methods);
    assert_eq!((idp.sso, &idp.slo, sp.acs), (our_idp.sso, &our_idp.slo, our_sp.acs));
    assert_eq!(sp.discovery_responses, our_sp.discovery_responses);
    assert!(
        idp.want_authn_requests_signed && sp.authn_requests_signed && !sp.want_assertions_signed
    );
    let slo = Endpoint::pick(&sp.slo, &[Binding::Redirect, Binding::Soap]).unwrap();
    assert_eq!(slo.response_url(), "https://sp.example/slo?a&b");
}

#[test]
fn a_key_without_use_serves_both_and_its_authority_neither() {
    let authority = format!(
        "<ds:X509Certificate>{}</ds:X509Certificate></ds:X509Data>",
        SP_KEY.certificate().base64()
    );
    let xml = edit(&edit(&published(IDP), r#" use="signing""#, ""), "</ds:X509Data>", &authority);
    let [ours, next, encryption] =
        [&IDP_KEY, &STRANGER_KEY, &SP_KEY].map(|key| key.certificate().fingerprint());
    assert_eq!(
        fingerprints(&read(&xml).unwrap().idp.unwrap().keys),
        [[ours, next], [ours, encryption]]
    );
}

#[test]
fn a_request_gets_a_registered_acs_or_none() {
    let (_, sp) = roles();
    let acs_for =
        |attributes: &str| sp.acs_for(&requests::interops_request_with(attributes).unwrap());
    assert_eq!(acs_for(""), Some(ACS));
    assert_eq!(acs_for(r#"AssertionConsumerServiceIndex="7""#), Some("https://sp.example/acs/old"));
    assert_eq!(acs_for(r#"AssertionConsumerServiceIndex="1""#), None);
    let url = |path| format!(r#"AssertionConsumerServiceURL="{ACS}{path}""#);
    assert_eq!(acs_for(&url("/other")), Some("https://sp.example/acs/other"));
    assert_eq!(acs_for(&url("?next=1")), None);
}

#[test]
fn one_entity_is_picked_from_nested_aggregates_and_inherits_their_expiry() {
    let inner = group(r#"validUntil="2026-09-01T22:00:00Z""#, &published(SP));
    let broken = r#"<EntityDescriptor entityID="urn:broken" validUntil="soon"/>"#;
    let xml = group(r#"validUntil="2026-09-01T21:00:00""#, &(published(IDP) + broken + &inner));
    let pick = |id| parse(xml.as_bytes(), &selection(id));

    let entity = pick(Some(SP)).unwrap();
    assert_eq!(entity.valid_until, Some(at("21:00:00")));
    assert_eq!(read(&entity.xml).unwrap().entity_id, SP);
    assert_eq!(read(&inner).unwrap().entity_id, SP);
    assert_eq!(pick(None).unwrap_err(), Refusal::NotOne(3));
    assert_eq!(pick(Some("urn:none")).unwrap_err(), Refusal::NotFound("urn:none".into()));

    let late = Selection { now: at("21:00:00"), ..selection(Some(SP)) };
    assert_eq!(parse(xml.as_bytes(), &late).unwrap_err(), Refusal::Expired(at("21:00:00")));
    let twice = group("", &published(SP).repeat(2));
    assert_eq!(parse(twice.as_bytes(), &selection(Some(SP))).unwrap_err(), Refusal::NotOne(2));
    let wrong = Refusal::WrongEntity { wanted: SP.into(), found: IDP.into() };
    assert_eq!(parse(published(IDP).as_bytes(), &selection(Some(SP))).unwrap_err(), wrong);
}

#[test]
fn a_required_signature_must_cover_the_entity() {
    let pick = |xml: &str, id, key| {
        parse(xml.as_bytes(), &Selection { signed_by: Some(trust(key)), ..selection(Some(id)) })
    };
    let xml = signed_aggregate();
    assert_eq!(pick(&xml, SP, &IDP_KEY).unwrap().valid_until, Some(at("20:00:00")));

    let bad = Refusal::Signature(Error::BadSignature);
    let unknown = Error::UnknownKey(IDP_KEY.certificate().fingerprint().into());
    assert_eq!(pick(&xml, SP, &STRANGER_KEY).unwrap_err(), Refusal::Signature(unknown));
    assert_eq!(pick(&edit(&xml, SSO, ACS), SP, &IDP_KEY).unwrap_err(), bad);
    assert_eq!(
        pick(&published(SP), SP, &IDP_KEY).unwrap_err(),
        Refusal::Signature(Error::Unsigned)
    );
    let smuggled = edit(&xml, "</ds:Signature>", &(published("urn:forged") + "</ds:Signature>"));
    assert_eq!(
        pick(&smuggled, "urn:forged", &IDP_KEY).unwrap_err(),
        Refusal::NotFound("urn:forged".into())
    );
}

#[test]
fn each_structural_check_refuses_alone() {
    assert_eq!(read("<html/>").unwrap_err(), Refusal::NotMetadata);
    let both = Some(Roles { idp: true, sp: true });
    for (from, to, cause) in [
        ("entityID=", "ID=", "entityID is missing"),
        ("entityID=", r#"validUntil="soon" entityID="#, "validUntil is not valid"),
        ("WantAssertions", r#"validUntil="soon" WantAssertions"#, "validUntil is not valid"),
        ("WantAssertions", r#"validUntil="2020-01-01T00:00:00Z" WantAssertions"#, "expired"),
        ("2.0:protocol", "1.1:protocol", "no IDPSSODescriptor for SAML 2.0"),
        ("HTTP-Redirect", "PAOS", "no SingleSignOnService for HTTP-Redirect or HTTP-POST"),
        ("HTTP-POST", "HTTP-Artifact", "no AssertionConsumerService for HTTP-POST"),
        (r#""signing""#, r#""encryption""#, "IDPSSODescriptor is not usable: it has no signing"),
        (r#""signing""#, r#""both""#, "KeyDescriptor is usable: its use is neither"),
        ("<ds:X509Certificate>", "<ds:X509Certificate>AAAA", "X509Certificate cannot be read"),
        (ACS, "javascript:alert(1)", "HTTP-POST is usable: its Location is not an HTTP"),
        (SSO, "https://idp.example/&#10;sso", "HTTP-POST is usable: its Location is not an HTTP"),
        (r#"Signed="false""#, r#"Signed="no""#, "WantAssertionsSigned is not valid"),
        (r#" AuthnRequestsSigned="true""#, r#" AuthnRequestsSigned="yes""#, "Signed is not valid"),
    ] {
        let xml = published(IDP).replace(from, to);
        let error = parse_roles(xml.as_bytes(), &selection(None), both).unwrap_err().to_string();
        assert!(error.contains(cause), "{to}: {error}");
    }
}

fn with_foreign_role() -> String {
    let role = r#"<md:RoleDescriptor xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xmlns:f="urn:f"
        xsi:type="f:Service" protocolSupportEnumeration="urn:f"><f:Claims/></md:RoleDescriptor><md:IDPSSO"#;
    edit(&published(IDP), "<md:IDPSSO", role)
}

#[test]
fn unknown_roles_are_skipped_and_french_is_preferred() {
    let english = r#"<mdui:DisplayName xml:lang="en">Aeolus</mdui:DisplayName><mdui:DisplayName"#;
    let entity = read(&edit(&with_foreign_role(), "<mdui:DisplayName", english)).unwrap();
    assert_eq!(entity.display_name.as_deref(), Some("Éole & <co>"));
}

#[test]
#[ignore = "needs opensaml-schemas and xmltooling-schemas"]
fn the_systems_schema_catches_what_the_structural_checks_let_pass() {
    let schema = Schema::from_system().unwrap().unwrap();
    let validate =
        |xml: &str| parse(xml.as_bytes(), &Selection { schema: Some(&schema), ..selection(None) });
    let signed = signed(&edit(&published(IDP), "entityID=", r#"ID="_entity" entityID="#));
    for sound in [&with_foreign_role(), &signed] {
        assert_eq!(validate(sound).unwrap().warnings.lines(), [""; 0]);
    }
    let contact = r#"<md:ContactPerson contactType="sales"/></md:EntityD"#;
    let unnamed = r#"<md:AttributeConsumingService index="0"><md:RequestedAttribute Name="IDO"/>
        </md:AttributeConsumingService></md:SPSSO"#;
    // The first is a fault against an imported schema.
    for (from, to, element) in [
        ("<ds:X509Data>", "<ds:Typo/><ds:X509Data>", "IDPSSODescriptor/KeyDescriptor"),
        ("</md:EntityD", contact, "ContactPerson"),
        ("</md:EntityD", "<md:Organization/></md:EntityD", "Organization"),
        ("</md:SPSSO", unnamed, "SPSSODescriptor/AttributeConsumingService"),
    ] {
        let entity = validate(&edit(&published(IDP), from, to)).unwrap();
        let [warning] = entity.warnings.lines() else { panic!("{:?}", entity.warnings) };
        assert!(warning.starts_with(&format!("{element}: against the OASIS")), "{warning}");
    }
    for (from, to) in [
        ("entityID=", r#"ValidUntil="2020-01-01T00:00:00Z" entityID="#),
        (" AuthnRequestsSigned", " AuthnRequestSigned"),
        (r#" use="encryption""#, r#" Use="encryption""#),
        ("<ds:SignedInfo", "<ds:Typo/><ds:SignedInfo"),
    ] {
        assert!(matches!(validate(&edit(&signed, from, to)), Err(Refusal::Schema { .. })), "{to}");
    }
}

#[test]
fn only_the_leaf_counts_however_its_chain_is_written() {
    use crate::pki::testing::certificate;
    let (leaf, authority) = (certificate(0, 1, false), certificate(1, 1, true));
    let data = "</ds:X509Data><ds:X509Data>";
    let descriptor = format!(
        "</ds:X509Data></ds:KeyInfo></md:KeyDescriptor><md:KeyDescriptor>\
         <ds:KeyInfo xmlns:ds=\"{}\"><ds:X509Data>",
        ns::SIGNATURE
    );
    let (mut idp, mut sp) = roles();
    idp.keys = Keys { signing: vec![leaf.clone()], encryption: Vec::new() };
    sp.keys = idp.keys.clone();
    let xml = Publication { entity_id: IDP, display_name: "", idp: Some(&idp), sp: Some(&sp) };
    let xml = xml.to_xml().replace(r#" use="signing""#, "");
    for between in ["", data, &descriptor] {
        for order in [[&leaf, &authority], [&authority, &leaf]] {
            let separator = format!("</ds:X509Certificate>{between}<ds:X509Certificate>");
            let chain = order.map(|it| it.base64()).join(&separator);
            let entity = read(&xml.replace(&leaf.base64(), &chain)).unwrap();
            for keys in [entity.idp.unwrap().keys, entity.sp.unwrap().keys] {
                assert_eq!(fingerprints(&keys), [[leaf.fingerprint()]; 2], "{between}");
            }
        }
    }

    let alone = read(&xml.replace(&leaf.base64(), &authority.base64())).unwrap();
    assert_eq!(fingerprints(&alone.idp.unwrap().keys), [[authority.fingerprint()]; 2]);
    let copies = |n| {
        let chain = vec![leaf.base64(); n].join("</ds:X509Certificate><ds:X509Certificate>");
        read(&xml.replace(&leaf.base64(), &chain))
    };
    assert!(copies(64).is_ok() && copies(65).is_err());
}
