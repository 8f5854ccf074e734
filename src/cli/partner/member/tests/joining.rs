use openssl::{hash::MessageDigest, sign::Verifier, x509::X509};
use serde_json::{Value, json};

use super::*;

const OTHERS: &str = "
[[operator]]
entity_id = 'urn:town:sp'
roles = ['service']
metadata = 'https://sso.town.example/sp/metadata'
client_certificates = ['bbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb']
tls_authority = 'certs/authority.crt'
tls_hosts = ['mtls.town.example']
[[operator.service]]
audience = 'urn:canteen'
url = 'https://app.town.example/'

[[identity_provider]]
id = 'Z0'
kind = 'organism'
protocol = 'cas'
server = 'https://cas.example.org/cas'

[[application]]
audience = 'urn:ours'
url = 'https://app.example.org/'
";

fn set_idp(description: &mut Description, id: &str) {
    description.authentication.as_mut().unwrap().entity_id = id.into();
}

fn first(description: &mut Description) -> &mut OfferedApplication {
    &mut description.service.as_mut().unwrap().applications[0]
}

#[tokio::test]
async fn a_member_is_joined_in_all_its_roles_with_its_pixel_and_its_portal() {
    let mut pair = Pair::new().await;
    fs::write(pair.settings.policies_dir().join("others.toml"), OTHERS).unwrap();
    pair.applications()[0].require_pagm = vec!["LIRE".into(), "SIGNER".into()];
    pair.description.name = "L'\"Été\"\n[[operator]]".into();
    pair.publish();
    let shown = pair.join("--attributes NOM --pagm LIRE --pagm GERER=direction").await.unwrap();
    for said in [
        "released  NOM\n",
        "GERER to direction; LIRE to everyone",
        "needs SIGNER, which none of our people get",
        "has NOM in its `claims`",
    ] {
        assert!(shown.contains(said), "{shown}");
    }
    let policies = pair.policies();
    let [idp, sp] = [IDP, SP].map(|id| policies.operator(id).unwrap());
    assert!(idp.is_authentication && !idp.is_service && sp.is_service && !sp.is_authentication);
    assert!(idp.allow_unsolicited && sp.keepalive_token);
    assert_eq!(idp.keepalive_url, Some(pair.site.url("/keepalive.gif")));
    assert_eq!(sp.name, "L'\"Été\" [[operator]]");
    for operator in [idp, sp] {
        assert!(operator.terms.require_mtls && operator.peer.metadata_certificate.is_some());
        assert_eq!(operator.peer.backchannel.as_deref(), pair.description.backchannel.as_ref());
        assert_eq!(operator.terms.tls_authority.as_ref().unwrap().hosts, ["partner.localhost"]);
    }
    assert_eq!(policies.partners_by_fingerprint(&"aa".repeat(32)), [idp.partner(), sp.partner()]);
    pair.is_refused("joined already").await;
}

#[tokio::test]
async fn mutual_tls_needs_a_back_channel_at_both_ends() {
    let mut pair = Pair::new().await;
    (pair.settings.backchannel, pair.description.name) = (None, "portique".into());
    pair.publish();
    pair.join("").await.unwrap();
    let policies = pair.policies();
    let operator = policies.operator(SP).unwrap();
    assert!(operator.peer.backchannel.is_none() && !operator.terms.require_mtls);
    assert!(operator.name.starts_with("portique (partner.localhost:"), "it has our name");
}

#[tokio::test]
async fn a_description_cannot_claim_what_is_ours_or_another_partner_s() {
    let mut pair = Pair::new().await;
    fs::write(pair.settings.policies_dir().join("others.toml"), OTHERS).unwrap();
    let honest = pair.description.clone();
    let (ours, towns) = ("belongs to this appliance", "belongs to operator:urn:town:sp");
    type Change = fn(&mut Description);
    let cases: &[(Change, &str)] = &[
        (|it| set_idp(it, "https://sso.example.org/sp/metadata"), ours),
        (|it| set_idp(it, "urn:town:sp"), towns),
        (|it| set_idp(it, "https://sso.town.example/idp/metadata"), towns),
        (|it| set_idp(it, "Z0"), "belongs to provider:Z0"),
        (|it| set_idp(it, " urn:town:sp"), "not a valid id"),
        (|it| set_idp(it, SP), "one entity id"),
        (|it| first(it).audience = "urn:ours".into(), ours),
        (|it| first(it).audience = "urn:canteen".into(), towns),
        (|it| first(it).audience = "urn:town:sp".into(), towns),
        (|it| first(it).url = "https://app.example.org:444/x".parse().unwrap(), ours),
        (|it| first(it).url = "https://app.town.example./".parse().unwrap(), towns),
        (|it| first(it).url = "javascript:alert(1)".parse().unwrap(), "not a web address"),
        (|it| first(it).name = "\u{1b}[2J".into(), "control character"),
        (|it| it.backchannel = "https://sso.example.org:1".parse().ok(), ours),
        (|it| it.backchannel = "https://mtls.town.example".parse().ok(), towns),
        (|it| it.backchannel = "https://cas.example.org".parse().ok(), "provider:Z0"),
        (|it| it.backchannel = "http://partner.localhost".parse().ok(), "always speaks TLS"),
        (|it| it.client_certificates = vec!["bb".repeat(32)], towns),
        (|it| it.client_certificates = vec!["BB".repeat(32)], "not a fingerprint"),
        (|it| it.metadata.set_port(Some(1)).unwrap(), "is not at"),
        (|it| it.authentication.as_mut().unwrap().pixel.set_port(Some(1)).unwrap(), "is not at"),
        (|it| it.url.set_port(Some(1)).unwrap(), "is that of"),
        (|it| it.revocation_list = "AAAA".into(), "revocation list cannot be used"),
        (|it| it.signed_at -= Duration::from_hours(2), "compare the two clocks"),
        (|it| (it.authentication, it.service) = (None, None), "neither an identity provider"),
    ];
    for (change, cause) in cases {
        pair.description = honest.clone();
        change(&mut pair.description);
        pair.site.serve(member::PATH, 200, pair.description.sign(&pair.authority.key).unwrap());
        pair.is_refused(cause).await;
    }
    pair.description = honest;
    pair.publish();
    pair.join("").await.unwrap();
}

#[tokio::test]
async fn a_document_that_the_confirmed_authority_did_not_sign_joins_nothing() {
    let pair = Pair::new().await;
    let document = pair.description.sign(&pair.authority.key).unwrap();
    let with = |key: &str, value: Value| {
        let mut envelope: Value = serde_json::from_str(&document).unwrap();
        envelope[key] = value;
        envelope.to_string()
    };
    let stranger = authority(2).key;
    for (body, cause) in [
        (pair.description.sign(&stranger).unwrap(), "does not have this fingerprint"),
        (document.replace("Caisse", "Mairie"), "not signed by its authority"),
        (with("signature", json!("")), "not signed by its authority"),
        (with("version", json!(2)), "version 2"),
        (with("authority", json!("AAAA")), "not a whole description"),
        (document.chars().take(document.len() / 2).collect(), "not a whole description"),
        ("x".repeat(2 << 20), "larger than"),
    ] {
        pair.site.serve(member::PATH, 200, body);
        pair.is_refused(cause).await;
    }
    pair.site.serve(member::PATH, 404, "");
    pair.is_refused("give the URL of its SAML metadata").await;

    pair.publish();
    pair.publish_metadata(&pair.site.origin, &stranger);
    pair.is_refused("ignature").await;
    pair.publish_metadata("https://sso.town.example", &pair.authority.key);
    pair.is_refused("https://sso.town.example/sso is not at").await;
}

#[tokio::test]
async fn openssl_verifies_a_description() {
    let pair = Pair::new().await;
    let envelope: Value =
        serde_json::from_str(&pair.description.sign(&pair.authority.key).unwrap()).unwrap();
    let bytes = |key: &str| base64::decode(envelope[key].as_str().unwrap()).unwrap();
    let key = X509::from_der(&bytes("authority")).unwrap().public_key().unwrap();
    let signed =
        format!("Portique member description 1\n{}", envelope["content"].as_str().unwrap());
    let mut verifier = Verifier::new(MessageDigest::sha256(), &key).unwrap();
    assert!(verifier.verify_oneshot(&bytes("signature"), signed.as_bytes()).unwrap());
}

#[test]
fn only_the_two_roles_of_a_member_may_share_a_pin() {
    let settings = Settings::from_toml("/".as_ref(), "").unwrap();
    let pin = format!("client_certificates = ['{}']\n", "ab".repeat(32));
    let operator = |id: &str, roles: &str| {
        format!("[[operator]]\nentity_id = '{id}'\nroles = [{roles}]\nmetadata = 'a.xml'\n{pin}")
    };
    for (second, loads) in [
        (operator("urn:b", "'authentication'"), true),
        (operator("urn:b", "'service'"), false),
        (operator("urn:b", "'service', 'authentication'"), false),
        (format!("[[platform]]\nid = 'b'\nprotocol = 'cas'\n{pin}"), false),
    ] {
        let loaded = Policies::from_toml(&settings, &(operator("urn:a", "'service'") + &second));
        let fault = loaded.err().map(|faults| faults.to_string());
        assert_eq!(fault.is_none(), loads, "{second}");
        assert!(fault.is_none_or(|fault| fault.contains("already used")));
    }
}
