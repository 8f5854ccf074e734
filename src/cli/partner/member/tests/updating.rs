use super::*;

impl Pair {
    fn conventions(&self) -> PathBuf {
        self.settings.policies_dir().join("partner-localhost.toml")
    }

    fn edit(&self, from: &str, to: &str) {
        let text = fs::read_to_string(self.conventions()).unwrap();
        assert!(text.contains(from), "{from} in {text}");
        fs::write(self.conventions(), text.replace(from, to)).unwrap();
    }

    fn audiences(&self) -> Vec<String> {
        let policies = self.policies();
        policies.operator(SP).unwrap().services.iter().map(|it| it.audience.clone()).collect()
    }
}

#[tokio::test]
async fn an_update_applies_the_member_s_changes_and_keeps_the_administrator_s() {
    let mut pair = Pair::new().await;
    pair.applications().push(application("https://b.example"));
    pair.publish();
    pair.join("--attributes NOM,PRE --pagm LIRE --pagm GERER=direction").await.unwrap();
    let joined = pair.files();
    assert!(pair.update(None).await.unwrap().contains("is up to date"));
    assert_eq!(pair.files(), joined);

    let [old_pin, own_pin, new_pin] = ["aa", "cc", "dd"].map(|digits| digits.repeat(32));
    pair.edit("name = \"Caisse\"", "# Agreed in May.\nname = \"Notre caisse\"");
    pair.edit("keepalive_token = true", "keepalive_token = true\nname_id = \"persistent\"");
    pair.edit(&format!("\"{old_pin}\""), &format!("\"{}\", \"{own_pin}\"", old_pin.to_uppercase()));
    pair.edit("[\"NOM\", \"PRE\"]\n", "[\"NOM\"]\n");
    pair.edit("LIRE = [\"*\"]", "LIRE = [\"agents\"]");

    pair.description.name = "Caisse nationale".into();
    pair.description.client_certificates = vec![new_pin.clone()];
    pair.description.backchannel = None;
    pair.description.authentication.as_mut().unwrap().entity_id = "urn:fund:idp:2".into();
    pair.applications()[1] = application("https://renamed.example");
    pair.publish();
    let shown = pair.update(None).await.unwrap();
    for said in [
        "- [[operator.service]] with audience = \"https://b.example\"",
        "+ [[operator.service]] with audience = \"https://renamed.example\"",
        "name: your \"Notre caisse\" is kept",
        "require_mtls: true becomes (unset)",
    ] {
        assert!(shown.contains(said), "{said} in {shown}");
    }
    assert_eq!(pair.audiences(), ["https://app.fund.example", "https://renamed.example"]);
    let policies = pair.policies();
    let operator = policies.operator(SP).unwrap();
    assert_eq!(operator.name, "Notre caisse");
    assert_eq!(operator.name_id, crate::model::NameIdPolicy::Persistent);
    assert_eq!(operator.terms.client_certificates, [own_pin, new_pin]);
    assert!(operator.peer.backchannel.is_none() && !operator.terms.require_mtls);
    let renamed = &operator.services[1].release;
    assert_eq!(renamed.attributes, ["NOM"]);
    assert_eq!([&renamed.pagm["LIRE"][0], &renamed.pagm["GERER"][0]], ["agents", "direction"]);
    assert!(policies.operator(IDP).is_none() && policies.operator("urn:fund:idp:2").is_some());
    assert!(fs::read_to_string(pair.conventions()).unwrap().contains("# Agreed in May."));
    assert!(pair.update(None).await.unwrap().contains("is up to date"));
}

#[tokio::test]
async fn a_role_comes_and_goes_with_the_description() {
    let mut pair = Pair::new().await;
    let role = pair.description.authentication.take();
    pair.publish();
    pair.join("").await.unwrap();
    assert!(pair.policies().operator(IDP).is_none());
    (pair.description.authentication, pair.description.service) = (role, None);
    pair.publish();
    pair.update(None).await.unwrap();
    let policies = pair.policies();
    assert_eq!(Vec::from_iter(policies.operators().map(|it| &*it.peer.entity_id)), [IDP]);
}

#[tokio::test]
async fn another_authority_must_be_confirmed_again() {
    let mut pair = Pair::new().await;
    pair.join("").await.unwrap();
    let (joined, former) = (pair.files(), pair.fingerprint().to_owned());
    pair.authority = authority(2);
    pair.description.revocation_list = base64::encode(&pair.authority.revocation_list);
    pair.publish();
    for (given, cause) in [(None, "give it with --fingerprint"), (Some(&*former), "does not have")]
    {
        let error = format!("{:#}", pair.update(given).await.unwrap_err());
        assert!(error.contains(cause) && pair.files() == joined, "{error}");
    }
    let shown = pair.update(Some(pair.fingerprint())).await.unwrap();
    assert!(shown.contains(&format!("which is now {}", pair.fingerprint())), "{shown}");
    let file = pair.policies().operator(SP).unwrap().peer.metadata_certificate.clone().unwrap();
    assert!(fs::read_to_string(file).unwrap().starts_with(&pair.authority.key.certificate().pem()));
    assert!(pair.update(None).await.unwrap().contains("is up to date"));
}

#[tokio::test]
async fn an_update_that_claims_our_host_changes_nothing() {
    let mut pair = Pair::new().await;
    pair.join("").await.unwrap();
    let joined = pair.files();
    pair.description.backchannel = "https://sso.example.org:1".parse().ok();
    pair.publish();
    let error = format!("{:#}", pair.update(None).await.unwrap_err());
    assert!(error.contains("belongs to this appliance") && pair.files() == joined, "{error}");
}

#[tokio::test]
async fn a_back_channel_on_another_host_must_be_confirmed() {
    let mut pair = Pair::new().await;
    pair.description.backchannel = "https://mtls.fund.example".parse().ok();
    pair.publish();
    pair.is_refused("add --tls-host mtls.fund.example").await;
    pair.join("--tls-host mtls.fund.example").await.unwrap();
    pair.update(None).await.unwrap();
    pair.description.backchannel = "https://keys.idp.example".parse().ok();
    pair.publish();
    assert!(pair.update(None).await.unwrap_err().to_string().contains("now on keys.idp.example"));
    pair.update(Some(pair.fingerprint())).await.unwrap();
}

#[tokio::test]
async fn an_update_takes_no_rights_that_were_written_for_another_entity_id() {
    let mut pair = Pair::new().await;
    let role = pair.description.authentication.take();
    pair.publish();
    pair.join("").await.unwrap();
    let ours = "https://ours.example/";
    let policy = format!(
        "[[application]]\naudience = '{ours}'\nurl = '{ours}'\naccept = {{ '{IDP}' = ['ADMIN'] }}"
    );
    fs::write(pair.settings.policies_dir().join("ours.toml"), policy).unwrap();
    pair.description.authentication = role;
    pair.description.service.as_mut().unwrap().applications.push(application(ours));
    pair.publish();
    assert!(pair.update(None).await.unwrap_err().to_string().contains("`accept` names"));

    let report = pair.update(Some(pair.fingerprint())).await.unwrap();
    assert!(report.contains("! https://ours.example/ is left out"), "{report}");
    assert!(pair.policies().operator(IDP).is_some() && !pair.audiences().contains(&ours.into()));
}

#[tokio::test]
async fn a_closed_service_stays_closed_and_gets_nothing_under_another_name() {
    let mut pair = Pair::new().await;
    pair.publish();
    pair.join("--attributes NOM --pagm CONSULTATION").await.unwrap();
    let text = fs::read_to_string(pair.conventions()).unwrap();
    fs::write(pair.conventions(), text.split("[[operator.service]]").next().unwrap()).unwrap();
    pair.update(None).await.unwrap();
    assert!(pair.audiences().is_empty());

    pair.applications()[0].audience = "urn:renamed".into();
    pair.publish();
    pair.update(None).await.unwrap();
    let release = pair.policies().operator(SP).unwrap().services[0].release.clone();
    assert!(release.attributes.is_empty() && release.pagm.is_empty());
}
