//! Tests of SAML responses.

use super::*;

/// The Response is signed after the edit, so that only the edited check can refuse it.
#[track_caller]
fn with_assertion(from: &str, to: &str) -> Result<Assertion, Error> {
    accept(&signed(&response_with(&edit(ASSERTION, from, to))))
}

#[track_caller]
fn with_response(from: &str, to: &str) -> Result<Assertion, Error> {
    accept(&signed(&edit(&response_with(ASSERTION), from, to)))
}

#[test]
fn what_is_issued_comes_back_whole() {
    let xml = issue(&NewAssertion { signer: Some(signer(&IDP_KEY)), ..new_assertion() });
    assert_eq!(xml.matches("<ds:SignatureValue>").count(), 2);
    assert!(
        xml.contains(r#"NotBefore="2026-09-01T07:59:00Z" NotOnOrAfter="2026-09-01T08:05:00Z""#)
    );
    assert_eq!(posted("SAMLResponse", &xml).unwrap().claimed_in_response_to(), Some("_request"));

    let assertion = accept(&xml).unwrap();
    assert_eq!((&*assertion.id, &*assertion.audience), ("_assertion", SP));
    assert_eq!(assertion.session_index.as_deref(), Some("_assertion"));
    assert_eq!((&assertion.name_id, &assertion.attributes), (&*NAME_ID, &*ATTRIBUTES));
    assert_eq!(assertion.authn_instant, at("07:30:00"));
    assert_eq!(assertion.authn_class.as_deref(), Some(crate::model::UNSPECIFIED_CLASS));
    assert_eq!(assertion.session_not_on_or_after, Some(at("14:00:00")));
    assert_eq!((assertion.xml, assertion.decrypted_xml), (xml, None));
}

#[test]
fn attributes_are_named_as_the_dialect_says() {
    use crate::model::Dialect::{Gar, InteropsS, Saml2};
    let format = "urn:oasis:names:tc:SAML:2.0:attrname-format";
    for (dialect, wanted) in [
        (Gar, format!(r#"Name="NOM" NameFormat="{format}:uri" FriendlyName="NOM">"#)),
        (InteropsS, r#"Name="NOM">"#.into()),
        (InteropsS, r#"Name="PAGM" NameFormat="urn:iops:attributs:pagm">"#.into()),
        (Saml2, format!(r#"Name="NOM" NameFormat="{format}:basic">"#)),
    ] {
        let attribute_names = dialect::rules(dialect).attribute_names;
        assert!(
            issue(&NewAssertion { attribute_names, ..new_assertion() }).contains(&wanted),
            "{wanted}"
        );
    }
}

#[test]
fn the_shapes_of_interops_are_accepted() {
    let xml = response_with(ASSERTION)
        .replace("_response", "f81d4fae-7dec-11d0-a765-00a0c91e6bf6")
        .replace("_assertion", "uuid:f81d4fae-7dec-11d0-a765-00a0c91e6bf7")
        .replace(":00Z", ":00")
        .replace(&format!(r#"Recipient="{ACS}""#), &format!(r#"Recipient=" {SP} ""#))
        .replace(">urn:example:sp<", "> urn:example:service <")
        .replace(">urn:example:idp<", ">\n urn:example:idp <");
    let assertion = accept(&signed(&xml)).unwrap();
    assert_eq!(assertion.id, "uuid:f81d4fae-7dec-11d0-a765-00a0c91e6bf7");
    assert_eq!(assertion.audience, "urn:example:service");
    assert_eq!(assertion.authn_instant, at("07:30:00"));
}

#[test]
fn times_may_have_a_fraction_and_an_offset() {
    let assertion = with_assertion("07:30:00Z", "09:30:00.1234567+02:00").unwrap();
    assert_eq!(assertion.authn_instant, at("07:30:00.1234567"));
}

#[test]
fn attributes_are_reached_by_name_then_by_friendly_name() {
    let statements = r#"<a:AttributeStatement>
        <a:Attribute Name="urn:oid:1" FriendlyName="mail"><a:AttributeValue> a<!-- -->@b </a:AttributeValue></a:Attribute>
        <a:Attribute Name="urn:oid:2" FriendlyName="UAI"><a:AttributeValue>clash</a:AttributeValue></a:Attribute>
        <a:Attribute Name="UAI" FriendlyName="UAI"><a:AttributeValue>1</a:AttributeValue><a:AttributeValue/></a:Attribute>
        <a:Attribute Name="blank"><a:AttributeValue> </a:AttributeValue></a:Attribute>
      </a:AttributeStatement><a:AttributeStatement>
        <a:Attribute Name="UAI"><a:AttributeValue><a:NameID>2</a:NameID></a:AttributeValue></a:Attribute>
      </a:AttributeStatement></a:Assertion>"#;
    let attributes = with_assertion("</a:Assertion>", statements).unwrap().attributes;
    let found: Vec<_> =
        attributes.iter().map(|(name, all)| format!("{name}={}", all.join(","))).collect();
    assert_eq!(found, ["UAI=1,2", "mail=a@b", "urn:oid:1=a@b", "urn:oid:2=clash"]);
}

#[test]
fn each_check_on_the_response_refuses_alone() {
    let other = || "https://other.example/".to_owned();
    for (from, to, error) in [
        (r#"Version="2.0""#, r#"Version="2.1""#, Error::Version),
        (IDP, &other(), Error::Issuer(other())),
        (ACS, &other(), Error::Destination(other())),
        ("Destination=", "Consent=", Error::Missing("Destination")),
        ("08:00:00", "07:54:00", Error::Stale { seconds: 360 }),
        ("08:00:00", "08:01:01", Error::Early { what: "IssueInstant", seconds: 61 }),
        ("08:00:00", "noon", Error::Invalid("IssueInstant")),
        ("_request", "_other", Error::InResponseTo),
        ("InResponseTo=", "Consent=", Error::InResponseTo),
        ("_response", &"x".repeat(257), Error::Invalid("ID")),
        (ASSERTION, "", Error::AssertionCount),
        ("<p:Status>", "<a:Issuer>x</a:Issuer><p:Status>", Error::Repeated("Issuer")),
    ] {
        assert_eq!(with_response(from, to).unwrap_err(), error, "{from} to {to}");
    }
}

#[test]
fn each_check_on_the_assertion_refuses_alone() {
    let early = |what| Error::Early { what, seconds: 61 };
    let expired = |what| Error::Expired { what, seconds: 60 };
    let part = |name| span(ASSERTION, &format!("<a:{name}"), &format!("</a:{name}>"));
    let and_another = part("AudienceRestriction").replace(SP, "urn:other") + "</a:Conditions>";
    let not_before = r#"NotBefore="2026-09-01T08:01:01Z" Recipient="#;
    for (from, to, error) in [
        (r#"Version="2.0""#, r#"Version="1.1""#, Error::Version),
        (IDP, "urn:other", Error::Issuer("urn:other".into())),
        ("_assertion", &"x".repeat(257), Error::Invalid("ID")),
        ("08:00:00", "07:54:00", Error::Stale { seconds: 360 }),
        ("08:00:00", "08:01:01", early("IssueInstant")),
        ("07:59:00", "08:01:01", early("NotBefore")),
        ("07:30:00", "08:01:01", early("AuthnInstant")),
        ("Recipient=", not_before, early("the confirmation's NotBefore")),
        ("08:05:00", "07:59:00", expired("NotOnOrAfter")),
        ("08:04:00", "07:59:00", expired("the confirmation's NotOnOrAfter")),
        ("14:00:00", "07:59:00", expired("SessionNotOnOrAfter")),
        ("08:05:00", "25:00:00", Error::Invalid("NotOnOrAfter")),
        ("NotOnOrAfter=", "Address=", Error::Missing("the confirmation's NotOnOrAfter")),
        ("cm:bearer", "cm:holder-of-key", Error::Missing("a bearer SubjectConfirmationData")),
        (
            ACS,
            "https://sp.example/acs/other",
            Error::Recipient("https://sp.example/acs/other".into()),
        ),
        ("Recipient=", "Address=", Error::Missing("Recipient")),
        ("_request", "_other", Error::InResponseTo),
        ("InResponseTo=", "Address=", Error::InResponseTo),
        (SP, "urn:example:sp2", Error::Audience("urn:example:sp2".into())),
        (&part("AudienceRestriction"), "", Error::Audience("none is named".into())),
        ("</a:Conditions>", &and_another, Error::Audience(format!("{SP} and urn:other"))),
        (
            "</a:Conditions>",
            "<a:Condition/></a:Conditions>",
            Error::UnknownCondition("Condition".into()),
        ),
        (&part("Conditions"), "", Error::Missing("Conditions")),
        (&part("AuthnStatement"), "", Error::Missing("AuthnStatement")),
        ("AuthnInstant=", "Other=", Error::Missing("AuthnInstant")),
        (&part("NameID"), "", Error::Missing("NameID")),
        ("</a:NameID>", "</a:NameID><a:EncryptedID/>", Error::Repeated("NameID")),
    ] {
        assert_eq!(with_assertion(from, to).unwrap_err(), error, "{from} to {to}");
    }
    let twice = part("Conditions").repeat(2);
    assert!(matches!(with_assertion(&part("Conditions"), &twice), Err(Error::Malformed(_))));
}

#[test]
fn clocks_may_differ_by_the_skew() {
    for (from, to) in [("07:59:00", "08:01:00"), ("08:05:00", "07:59:01"), ("08:00:00", "07:54:01")]
    {
        with_assertion(from, to).unwrap();
    }
    with_assertion("2026-09-01T14:00:00", "9999-12-31T23:59:59").unwrap();
}

#[test]
fn one_good_confirmation_among_several_is_enough() {
    let good = span(ASSERTION, "<a:SubjectConfirmation ", "</a:SubjectConfirmation>");
    let bad = good.replace(ACS, "https://other.example/");
    with_assertion(&good, &format!("{bad}{good}{bad}")).unwrap();
}

#[test]
fn the_replay_record_outlasts_the_assertion() {
    let xml = issue(&NewAssertion { lifetime: 60 * MINUTE, ..new_assertion() });
    let end = accept(&xml).unwrap().replay_until;
    let accept_at = |now| {
        accept_with(
            &xml,
            &Acceptance { expected: Expected { now, ..expected(IDP, ACS) }, ..acceptance() },
        )
    };
    accept_at(end - Duration::from_millis(1)).unwrap();
    assert_eq!(accept_at(end).unwrap_err(), Error::Stale { seconds: 360 });
}

#[test]
fn an_unsolicited_response_answers_nothing_in_either_place() {
    let unsolicited = Acceptance { in_response_to: None, ..acceptance() };
    let xml = issue(&NewAssertion { in_response_to: None, ..new_assertion() });
    accept_with(&xml, &unsolicited).unwrap();
    assert_eq!(refusal(&xml), Error::InResponseTo);

    let request = r#"InResponseTo="_request""#;
    let in_response_only = response_with(&edit(ASSERTION, request, ""));
    let in_assertion_only = edit(&response_with(ASSERTION), request, "");
    for xml in [in_response_only, in_assertion_only] {
        assert_eq!(accept_with(&signed(&xml), &unsolicited).unwrap_err(), Error::InResponseTo);
    }
}

#[test]
fn a_refusal_counts_only_when_signed() {
    let response = response::error(&heading(IDP, ACS), Some("_request"), &Status::NO_PASSIVE);
    let error = refusal(&signed(response.xml()));
    assert_eq!(error.to_string(), "the partner answered Responder/NoPassive");
    assert!(matches!(error, Error::Status(status) if status.to_string().contains("NoPassive")));
    assert_eq!(refusal(response.xml()), Error::UnsignedStatus(Status::NO_PASSIVE));
}

#[test]
fn a_response_comes_by_post_only() {
    let response = response::success(&heading(IDP, ACS), &new_assertion()).unwrap();
    let message = Inbound::from_soap(response.soap(&signer(&IDP_KEY)).unwrap().as_bytes()).unwrap();
    assert_eq!(response::accept(message, &acceptance()).unwrap_err(), Error::UnsupportedBinding);
}

#[test]
fn a_cause_is_short_and_on_one_line() {
    let error = with_response(IDP, &format!("a\nb{}", "c".repeat(5000))).unwrap_err().to_string();
    assert!(error.len() < 300 && !error.contains('\n'), "{error}");
}
