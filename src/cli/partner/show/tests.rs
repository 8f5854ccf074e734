use serde_json::json;

use super::*;

const POLICIES: &str = "
[[operator]]
entity_id = 'urn:interops:222:idp:ville:1'
name = 'Ville'
roles = ['service', 'authentication']
metadata = 'https://ville.example/metadata'
version = '3'
request_lifetime = '90s'
name_id = 'persistent'
require_name_id = 'transient'
[[operator.service]]
audience = 'urn:cantine'
url = 'https://ville.example/cantine'
attributes = ['NOM', 'PRE']
pagm = { LECTURE = ['*'], GESTION = ['National_dir'] }

[[application]]
audience = 'urn:dossier'
url = 'https://app.example/dossier'
accept = { 'urn:interops:222:idp:ville:1' = ['LECTURE'] }
require_any_pagm = ['LECTURE', 'GESTION']
require_authn_context = ['urn:carte']
[[application]]
audience = 'urn:interne'
url = 'https://app.example/interne'
accept = {}

[[platform]]
id = 'nord'
protocol = 'cas'
";

fn load(policies: &str) -> Result<(Settings, Policies)> {
    let own = "entity_id = 'urn:interops:111:idp:caisse'";
    let settings = Settings::from_toml("/appliance".as_ref(), own)?;
    let policies = Policies::from_toml(&settings, policies)?;
    Ok((settings, policies))
}

#[test]
fn a_convention_is_shown_in_both_directions_without_the_applications_closed_to_it() {
    let (settings, policies) = load(POLICIES).unwrap();
    let show = |name| convention(&settings, &policies, &policies.partner_named(name).unwrap());
    let shown = show("urn:interops:222:idp:ville:1").unwrap();
    let text = shown.to_string().split_whitespace().collect::<Vec<_>>().join(" ");
    for term in [
        "Age of a request 1m 30s",
        "Issuer urn:interops:111:idp:caisse:3 NameID format urn:oasis:names:tc:SAML:2.0:nameid-format:persistent",
        "Attributes NOM, PRE PAGM GESTION, for National_dir PAGM LECTURE, for everyone",
        "Issuer urn:interops:222:idp:ville:3",
        "PAGM accepted LECTURE PAGM required none And one of LECTURE, GESTION Authentication urn:carte",
    ] {
        assert!(text.contains(term), "{term} in {shown}");
    }
    assert!(!text.contains("interne"));
    let value = json!(shown);
    assert_eq!(value["we_accept"]["applications"][0]["may_grant"], json!(["LECTURE"]));
    assert_eq!(value["we_issue"]["lifetime_seconds"], 300);
    assert!(show("nord").err().unwrap().to_string().contains("has no convention"));
}

#[test]
fn a_term_that_cannot_apply_is_a_fault() {
    let twin = "[[operator]]\nentity_id = 'urn:interops:222:idp:ville:3'\n\
                roles = ['authentication']\nmetadata = 'https://ville.example/3'\n[[platform]]";
    for (from, to, fault) in [
        ("version = '3'", "version = '3 bis'", "letters, digits and dots"),
        ("version = '3'", "version = '3'\ndialect = 'saml2'", "interops-s"),
        ("[[platform]]", twin, "already used"),
        ("'service', 'authentication'", "'service'", "require_name_id"),
        ("'transient'", "'durable'", "\"persistent\""),
        ("'90s'", "'0s'", "request_lifetime"),
        ("'urn:carte'", "'carte'", "not a URI"),
    ] {
        let error = load(&POLICIES.replace(from, to)).err().unwrap().to_string();
        assert!(error.contains(fault), "{error}");
    }
}
