//! Each part of an assertion is read, returned whole, or named as skipped.

use super::{super::encryption::encrypt, *};

#[track_caller]
fn with(from: &str, to: &str) -> Result<Assertion, Error> {
    accept(&signed(&response_with(&edit(ASSERTION, from, to))))
}

#[track_caller]
fn with_attributes(content: &str) -> Assertion {
    let statement = format!("<a:AttributeStatement>{content}</a:AttributeStatement></a:Assertion>");
    with("</a:Assertion>", &statement).unwrap()
}

fn encrypted(name: &str, content: &str, recipient: &KeyPair) -> String {
    let data = encrypt(content, &EncryptionKey::ours(recipient.certificate().clone())).unwrap();
    format!("<a:{name}>{data}</a:{name}>")
}

fn attribute(name: &str, value: &str) -> String {
    format!("<a:Attribute Name='{name}'><a:AttributeValue>{value}</a:AttributeValue></a:Attribute>")
}

#[test]
fn a_plain_assertion_has_nothing_skipped() {
    assert!(accept(&issue(&new_assertion())).unwrap().skipped.is_empty());
}

#[test]
fn pagm_may_be_named_as_the_table_of_interops_spells_it() {
    let pagm = "<Attribute AttributeNamespace='urn:iops:attributs:pagm' AttributeName='PAGM'>\
        <AttributeValue> PAGM1 </AttributeValue><AttributeValue> PAGM2 </AttributeValue></Attribute>";
    assert_eq!(with_attributes(pagm).attributes["PAGM"], ["PAGM1", "PAGM2"]);
}

#[test]
fn encrypted_attributes_and_identifiers_are_read_or_named() {
    let id = encrypted("EncryptedID", "<a:NameID>bob</a:NameID>", &SP_KEY);
    assert_eq!(with("<a:NameID>alice</a:NameID>", &id).unwrap().name_id.value, "bob");
    let assertion = with_attributes(
        &[
            encrypted("EncryptedAttribute", &attribute("UAI", "1"), &SP_KEY),
            encrypted("EncryptedAttribute", &attribute("UAI", "2"), &STRANGER_KEY),
            attribute("UAI", &id),
        ]
        .concat(),
    );
    assert_eq!(assertion.attributes["UAI"], ["1", "bob"]);
    assert!(
        assertion
            .skipped
            .to_string()
            .starts_with("EncryptedAttribute (the content does not decrypt")
    );
}

#[test]
fn a_value_comes_whole_whatever_its_markup() {
    let value = |content| with_attributes(&attribute("v", content)).attributes["v"].join("|");
    assert_eq!(value("a<!-- b -->c<![CDATA[<d>&]]>e"), "ac<d>&e");
    assert_eq!(value(" <a:NameID>bob</a:NameID> "), "bob");
    for markup in ["<uai>1</uai><uai>2</uai>", "1<b>2</b>", "<a><b>1</b><c>2</c></a>"] {
        assert!(value(markup).ends_with(&format!(">{markup}</a:AttributeValue>")), "{markup}");
    }
    let unsigned_parts = value("<b xmlns:x='added'>1</b><!--added--><c>2</c>");
    assert!(unsigned_parts.ends_with("><b>1</b><c>2</c></a:AttributeValue>"), "{unsigned_parts}");
}

#[test]
fn what_is_skipped_is_named_without_its_value() {
    let nil = "<a:Attribute Name='v'><a:AttributeValue xsi:nil='true' \
        xmlns:xsi='http://www.w3.org/2001/XMLSchema-instance'>secret</a:AttributeValue></a:Attribute>";
    for (content, skipped) in [
        (nil, "a nil value of v"),
        (&attribute("v", " "), "an empty value of v"),
        (&attribute("", "secret"), "an Attribute with no Name"),
        ("<x:Attribute xmlns:x='urn:x' Name='v'/>", "AttributeStatement/Attribute"),
    ] {
        let assertion = with_attributes(content);
        assert_eq!(
            (assertion.skipped.to_string(), assertion.attributes.len()),
            (skipped.into(), 0)
        );
    }
    let qualified =
        with_attributes(&attribute("v", "<a:NameID NameQualifier='secret'>1</a:NameID>"));
    assert_eq!(qualified.skipped.to_string(), "NameID/@NameQualifier in v");

    for (before, part, skipped) in [
        (">alice<", " Nickname='secret'", "NameID/@Nickname"),
        (
            "</a:Subject>",
            "<a:SubjectConfirmation Method='urn:x'/>",
            "a SubjectConfirmation other than bearer",
        ),
        ("</a:Conditions>", "<a:ProxyRestriction Count='1'/>", "Conditions/ProxyRestriction"),
        (
            "<a:AuthnContext>",
            "<a:SubjectLocality Address='secret'/>",
            "AuthnStatement/SubjectLocality",
        ),
        (
            "</a:AuthnContext>",
            "<a:AuthenticatingAuthority>urn:x</a:AuthenticatingAuthority>",
            "AuthnContext/AuthenticatingAuthority",
        ),
        (
            "</a:Assertion>",
            "<a:Advice/><a:AuthzDecisionStatement/>",
            "Assertion/Advice, Assertion/AuthzDecisionStatement",
        ),
    ] {
        assert_eq!(with(before, &format!("{part}{before}")).unwrap().skipped.to_string(), skipped);
    }
}

#[test]
fn the_latest_authentication_counts_and_so_does_the_earliest_end() {
    let first = span(ASSERTION, "<a:AuthnStatement", "</a:AuthnStatement>");
    let later =
        first.replace("07:30", "07:45").replace("14:00", "15:00").replace("password", "card");
    for both in [format!("{first}{later}"), format!("{later}{first}")] {
        let assertion = with(&first, &both).unwrap();
        assert_eq!(
            (assertion.authn_instant, assertion.session_not_on_or_after),
            (at("07:45:00"), Some(at("14:00:00")))
        );
        assert_eq!(assertion.authn_class.as_deref(), Some("urn:example:card"));
        assert_eq!(assertion.skipped.to_string(), "every AuthnStatement but the latest");
    }
    let ended = first.clone() + &first.replace("14:00", "07:00");
    assert!(matches!(with(&first, &ended), Err(Error::Expired { .. })));
}

#[test]
fn an_unknown_condition_is_named_even_under_a_known_name() {
    let xsi = "xmlns:xsi='http://www.w3.org/2001/XMLSchema-instance'";
    for (condition, name) in [
        (&*format!("<a:Condition {xsi} xsi:type='a:Delegation'/>"), "a:Delegation"),
        ("<x:AudienceRestriction xmlns:x='urn:x'/>", "AudienceRestriction"),
    ] {
        let refused = with("</a:Conditions>", &format!("{condition}</a:Conditions>"));
        assert_eq!(refused.unwrap_err(), Error::UnknownCondition(name.into()));
    }
}
