//! Tests of SAML requests.

use super::*;
use crate::model::Dialect;

/// The form of Interops §3.5.1, with the liberties that its examples take.
const INTEROPS_REQUEST: &str = r#"<samlp:AuthnRequest xmlns:samlp="urn:oasis:names:tc:SAML:2.0:protocol"
    xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion" ID="uuid:0b7c1f5e-52d1-4c0e-9d43-6f1a8e2b7c90"
    Version="2.0" IssueInstant=" 2026-09-01T08:00:00 " Destination=" https://idp.example/sso ">
  <saml:Issuer> urn:example:sp </saml:Issuer>
  <samlp:NameIDPolicy Format="urn:oasis:names:tc:SAML:2.0:nameid-format:transient"/>
  <Conditions><AudienceRestriction><Audience> https://service.example </Audience></AudienceRestriction></Conditions>
</samlp:AuthnRequest>"#;

static STRONG_LOGIN: std::sync::LazyLock<crate::model::RequestedAuthnContext> =
    std::sync::LazyLock::new(|| crate::model::RequestedAuthnContext {
        comparison: crate::model::Comparison::Minimum,
        classes: vec!["urn:example:card".into(), "https://example.org/mfa?a&b".into()],
    });

pub(super) fn authn_request() -> NewAuthnRequest<'static> {
    NewAuthnRequest {
        acs_url: Some(ACS),
        force_authn: true,
        is_passive: true,
        name_id_format: Some(name_id::PERSISTENT),
        audience: Some("https://service.example/?a&b"),
        authn_context: Some(&STRONG_LOGIN),
    }
}

pub(super) fn logout_request() -> NewLogoutRequest<'static> {
    NewLogoutRequest {
        name_id: &NAME_ID,
        session_indexes: &["_one", "_two"],
        not_on_or_after: Some(at("08:02:00")),
        qualifiers: Some(Qualifiers { idp: IDP, sp: SP }),
    }
}

fn verified(parameter: &str, xml: &str) -> Verified {
    posted(parameter, &signed(xml)).unwrap().verify(&trust(&IDP_KEY), Signature::Required).unwrap()
}

pub(super) fn interops_request_with(attributes: &str) -> Result<AuthnRequest, Error> {
    let xml = edit(INTEROPS_REQUEST, "Version=", &format!("{attributes} Version="));
    AuthnRequest::read(&verified("SAMLRequest", &xml))
}

#[test]
fn an_authn_request_comes_back_whole() {
    let sent = authn_request().write(&heading(SP, SSO));
    let request = AuthnRequest::read(&verified("SAMLRequest", sent.xml())).unwrap();
    request.check(&expected(SP, SSO)).unwrap();
    assert_eq!(request.header.id, sent.id());
    assert_eq!(request.header.replay_until(&expected(SP, SSO)), at("08:06:00"));
    assert_eq!(request.acs_url.as_deref(), Some(ACS));
    assert_eq!(request.protocol_binding.as_deref(), Some(Binding::Post.uri()));
    assert!(request.force_authn && request.is_passive);
    assert_eq!(request.audience.as_deref(), authn_request().audience);
}

#[test]
fn the_request_of_interops_is_read_though_samael_alone_fails_on_it() {
    assert!(INTEROPS_REQUEST.parse::<samael::schema::AuthnRequest>().is_err());
    let request = interops_request_with("").unwrap();
    request.check(&expected(SP, SSO)).unwrap();
    assert_eq!(request.audience.as_deref(), Some("https://service.example"));
    assert!(!request.force_authn && !request.is_passive);
}

#[test]
fn flags_may_be_digits_and_nothing_else() {
    let request = interops_request_with(r#"ForceAuthn="1" IsPassive="0""#).unwrap();
    assert!(request.force_authn && !request.is_passive);
    for name in [
        "ForceAuthn",
        "IsPassive",
        "AssertionConsumerServiceIndex",
        "AttributeConsumingServiceIndex",
    ] {
        let error = interops_request_with(&format!(r#"{name}="perhaps""#)).unwrap_err();
        assert_eq!(error, Error::Invalid(name));
    }
}

#[test]
fn a_request_is_refused_for_a_malformed_part_that_nothing_uses() {
    let with = |content: &str| {
        let plain = NewAuthnRequest::default().write(&heading(SP, SSO));
        let xml = edit(plain.xml(), r#"<samlp:NameIDPolicy AllowCreate="true"/>"#, content);
        AuthnRequest::read(&verified("SAMLRequest", &xml))
    };
    for sound in ["", "<samlp:NameIDPolicy AllowCreate='0'/>", "<saml:Conditions/>"] {
        assert_eq!(with(sound).unwrap().audience, None, "{sound}");
    }
    for malformed in [
        "<samlp:NameIDPolicy/><samlp:NameIDPolicy/>",
        "<samlp:NameIDPolicy AllowCreate='maybe'/>",
        "<saml:Conditions NotOnOrAfter='junk'/>",
        "<saml:Conditions/><Conditions/>",
        "<saml:Conditions><saml:AudienceRestriction/></saml:Conditions>",
    ] {
        assert!(with(malformed).is_err(), "{malformed}");
    }
}

#[test]
fn a_request_that_fails_a_check_can_still_be_answered() {
    let other = "https://idp.example/other";
    let artifact =
        r#"ProtocolBinding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Artifact" Version="#;
    for (from, to, error, status) in [
        (r#""2.0""#, r#""3.0""#, Error::Version, Status::VERSION_MISMATCH),
        ("08:00:00", "07:00:00", Error::Stale { seconds: 3600 }, Status::REQUESTER),
        (SSO, other, Error::Destination(other.into()), Status::REQUESTER),
        ("Version=", artifact, Error::UnsupportedBinding, Status::UNSUPPORTED_BINDING),
    ] {
        let message = verified("SAMLRequest", &edit(INTEROPS_REQUEST, from, to));
        let found = AuthnRequest::read(&message).unwrap().check(&expected(SP, SSO)).unwrap_err();
        assert_eq!((found.status(), found), (status, error));
        assert!(message.id().unwrap().starts_with("uuid:"));
    }
}

#[test]
fn a_destination_may_spell_its_host_and_port_otherwise() {
    interops_request_with("").unwrap().check(&expected(SP, "https://IDP.example:443/sso")).unwrap();
}

#[test]
fn one_kind_of_message_is_not_read_as_another() {
    let error = LogoutRequest::read(&verified("SAMLRequest", INTEROPS_REQUEST), &[]).unwrap_err();
    assert_eq!(
        error,
        Error::WrongKind { expected: Kind::LogoutRequest, found: Kind::AuthnRequest }
    );
}

#[test]
fn a_logout_request_keeps_its_name_and_indexes_and_expires() {
    let sent = logout_request().write(&heading(IDP, ACS));
    assert!(
        sent.xml()
            .contains(&format!(r#"<saml:Issuer NameQualifier="{IDP}" SPNameQualifier="{SP}">"#))
    );
    let request = LogoutRequest::read(&verified("SAMLRequest", sent.xml()), &[]).unwrap();
    assert_eq!(request.name_id, *NAME_ID);
    assert_eq!(request.session_indexes, ["_one", "_two"]);
    request.check(&expected(IDP, ACS)).unwrap();

    assert_eq!(request.check(&expected(IDP, SSO)), Err(Error::Destination(ACS.into())));
    let later = Expected { now: at("08:03:00"), ..expected(IDP, ACS) };
    assert_eq!(request.check(&later), Err(Error::Expired { what: "NotOnOrAfter", seconds: 60 }));
}

#[test]
fn a_logout_request_must_name_somebody() {
    let xml = edit(logout_request().write(&heading(IDP, ACS)).xml(), "pupil&lt;1&gt;", " ");
    let error = LogoutRequest::read(&verified("SAMLRequest", &xml), &[]).unwrap_err();
    assert_eq!(error, Error::Missing("NameID"));
}

#[test]
fn a_logout_response_answers_one_request_and_may_be_partial() {
    let answer = |status| {
        let response =
            NewLogoutResponse { in_response_to: Some("_request"), status, qualifiers: None };
        LogoutResponse::read(&verified("SAMLResponse", response.write(&heading(IDP, ACS)).xml()))
            .unwrap()
    };
    let response = answer(&Status::SUCCESS);
    assert!(response.is_complete());
    response.check(&expected(IDP, ACS), "_request").unwrap();
    assert_eq!(response.check(&expected(IDP, ACS), "_other"), Err(Error::InResponseTo));
    assert_eq!(response.check(&expected(SP, ACS), "_request"), Err(Error::Issuer(IDP.into())));

    assert!(!answer(&Status::RESPONDER).is_complete());
    for (dialect, top) in [(Dialect::InteropsS, "Responder"), (Dialect::Saml2, "Success")] {
        let partial = answer(&dialect::rules(dialect).partial_logout);
        assert_eq!(partial.status.to_string(), format!("{top}/PartialLogout"));
        assert!(!partial.is_complete());
    }
}

#[test]
fn interops_bounds_relay_state_in_characters() {
    let check =
        |dialect, length| dialect::rules(dialect).check_relay_state(Some(&"é".repeat(length)));
    assert_eq!(check(Dialect::InteropsS, 80), Ok(()));
    assert_eq!(check(Dialect::InteropsS, 81), Err(Error::RelayStateTooLong(80)));
    assert_eq!(check(Dialect::Gar, 81), Ok(()));
}
