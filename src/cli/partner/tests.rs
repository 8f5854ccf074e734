use std::fs;

use clap::Parser;

use super::*;
use crate::{
    metadata::testing::{Site, idp, sp},
    model::{Dialect, MetadataSource, PartnerId},
    pki::testing::{self, key_pair},
};

const NOW: &str = "2026-09-01T08:00:00Z";

#[derive(Parser)]
struct Line {
    #[command(flatten)]
    args: add_args::Args,
}

struct Appliance {
    dir: tempfile::TempDir,
    settings: Settings,
    site: Site,
}

impl Appliance {
    /// Makes an appliance, and a partner's site that publishes `/idp` and `/sp`.
    async fn new() -> Self {
        let (dir, site) = (tempfile::tempdir().unwrap(), Site::start().await);
        site.serve("/idp", 200, idp("urn:b:idp", &site.origin, key_pair(0).certificate()));
        site.serve("/sp", 200, sp("urn:b:sp", &site.origin, key_pair(0).certificate()));
        // A machine that stalls would outlast the default.
        let settings = Settings::from_toml(dir.path(), "metadata.timeout = '1m'").unwrap();
        testing::write_certs(0, &settings.certs_dir(), testing::HOSTS, NOW);
        Self { dir, settings, site }
    }

    /// `@` stands for the partner's origin.
    async fn add(&self, line: &str) -> Result<String> {
        let line = format!("add {}", line.replace('@', &self.site.origin));
        let args = Line::try_parse_from(line.split(' '))?.args;
        Ok(add::add(&args, &self.settings, &self.keys(), Clock::at(NOW).now()).await?.to_string())
    }

    async fn probe(&self) -> (bool, String) {
        let (policies, clock) = (self.policies(), Clock::at(NOW));
        let partners = Vec::from_iter(policies.partners());
        let report =
            probe::probe(&partners, &self.settings, &policies, &self.keys(), &clock).await.unwrap();
        (report.has_failed(), report.to_string())
    }

    fn keys(&self) -> Keys {
        Keys::load(&self.settings.certs_dir()).unwrap()
    }

    fn policies(&self) -> Policies {
        Policies::load(&self.settings).unwrap()
    }

    fn files(&self) -> usize {
        fs::read_dir(self.dir.path().join("policies")).map_or(0, Iterator::count)
    }
}

#[tokio::test]
async fn a_member_is_joined_from_its_two_documents() {
    let us = Appliance::new().await;
    let shown = us.add("@/idp").await.unwrap();
    assert!(shown.contains(key_pair(0).certificate().fingerprint()), "{shown}");
    assert!(shown.contains("register https://sso.example.org/sp/metadata in"), "{shown}");
    us.add("@/sp").await.unwrap();

    let policies = us.policies();
    let [idp, sp] = ["urn:b:idp", "urn:b:sp"].map(|id| policies.operator(id).unwrap());
    assert!(idp.is_authentication && !idp.is_service && sp.is_service && !sp.is_authentication);
    assert_eq!(sp.peer.metadata, MetadataSource::Url(us.site.url("/sp")));
    assert_eq!(
        (&sp.services[0].audience, &sp.services[0].url),
        (&us.site.origin, &us.site.url("/"))
    );
    assert!(sp.services[0].release.attributes.is_empty());
    let list = list::list(&policies).to_string();
    assert!(list.contains("operator:urn:b:sp   Partenaire  service         interops-s"), "{list}");

    let again = us.add("@/sp").await.unwrap_err().to_string();
    assert!(again.contains("already used at policies/b-sp.toml"), "{again}");
    assert_eq!(us.files(), 2);
}

#[tokio::test]
async fn members_that_share_a_name_or_a_host_stay_distinct() {
    let us = Appliance::new().await;
    let second = "https://c.example/sp";
    us.site.serve("/second", 200, sp(second, &us.site.origin, key_pair(0).certificate()));
    us.add("@/sp").await.unwrap();
    us.add("@/second").await.unwrap();
    let policies = us.policies();
    let operator = policies.operator(second).unwrap();
    assert_eq!(
        (&*operator.name, &*operator.services[0].audience),
        ("Partenaire (c.example)", second)
    );
}

#[tokio::test]
async fn options_shape_the_convention() {
    let us = Appliance::new().await;
    let options = "--service @/a --audience urn:a --service @/b --attributes NOM,PRE \
        --pagm LIRE --pagm GERER=National_dir,National_ens --dialect saml2";
    us.add(&format!("@/sp {options}")).await.unwrap();
    let policies = us.policies();
    let operator = policies.operator("urn:b:sp").unwrap();
    let [a, b] = operator.services.as_slice() else { panic!("expected two services") };
    assert_eq!((&*a.audience, &*b.audience), ("urn:a", us.site.url("/b").as_str()));
    assert_eq!(b.release.attributes, ["NOM", "PRE"]);
    assert_eq!(a.release.pagm["LIRE"], ["*"]);
    assert_eq!(a.release.pagm["GERER"], ["National_dir", "National_ens"]);
    assert_eq!(operator.dialect, Dialect::Saml2);
}

#[tokio::test]
async fn a_file_is_copied_and_its_strings_stay_text() {
    let us = Appliance::new().await;
    let (id, name) = ("../a\"'''\\ #", "L'\"École\"\n[[operator]]\nallow_sha1 = true");
    let xml = sp(id, "https://a.example", key_pair(0).certificate()).replace("Partenaire", name);
    let file = us.dir.path().join("download.xml");
    fs::write(&file, xml).unwrap();
    us.add(&format!("{} --as platform", file.display())).await.unwrap();

    let policies = us.policies();
    assert_eq!(policies.platform_by_entity(id).unwrap().name, name.replace('\n', " "));
    let peer = policies.saml_peer(&PartnerId::Platform("a".into())).unwrap();
    assert_eq!(peer.metadata, MetadataSource::File(us.dir.path().join("policies/a.xml")));
    assert!(!peer.allow_sha1 && policies.partners().count() == 1 && us.files() == 2);
}

#[tokio::test]
async fn a_refusal_names_its_cause_and_writes_nothing() {
    let us = Appliance::new().await;
    let key = key_pair(0);
    let [a, b] = ["urn:a", "urn:b"].map(|id| idp(id, "https://a.example", key.certificate()));
    let namespace = "urn:oasis:names:tc:SAML:2.0:metadata";
    let all = format!("<EntitiesDescriptor xmlns='{namespace}'>{a}{b}</EntitiesDescriptor>");
    us.site.serve("/all", 200, all);
    for (line, cause) in [
        ("@/all", "--entity-id"),
        ("@/nothing", "404"),
        ("@/idp --as platform", "no SPSSODescriptor"),
        ("@/idp --as ent", "--id"),
        ("@/idp --attributes NOM", "an operator that has services"),
        ("@/sp --service nowhere", "`url` is not a URL"),
        ("@/sp --audience a --audience b", "one --service for each"),
    ] {
        let error = format!("{:#}", us.add(line).await.unwrap_err());
        assert!(error.contains(cause) && us.files() == 0, "{line}: {error}");
    }
    us.add("@/all --entity-id urn:b --as ent --id Z0").await.unwrap();
    assert_eq!(us.policies().provider_by_entity("urn:b").unwrap().id, "Z0");
}

#[tokio::test]
async fn a_probe_finds_each_fault() {
    let us = Appliance::new().await;
    us.add("@/idp").await.unwrap();
    let set_clock = |time: &str| {
        let date = ("date", format!("Tue, 01 Sep 2026 {time} GMT"));
        us.site.edit("/idp", |page| page.headers = vec![date]);
    };
    set_clock("08:00:02");
    us.site.serve("/sso", 400, "");
    let (failed, report) = us.probe().await;
    assert!(!failed && !report.contains("warning") && report.contains("2 s ahead"), "{report}");

    set_clock("07:55:00");
    let (failed, report) = us.probe().await;
    assert!(failed && report.contains("300 s behind") && report.contains("NTP"), "{report}");

    set_clock("08:00:00");
    us.site.serve("/sso", 503, "");
    let (failed, report) = us.probe().await;
    assert!(failed && report.contains("/sso: answers 503"), "{report}");

    us.site.serve("/idp", 200, "<html/>");
    let (failed, report) = us.probe().await;
    assert!(failed && report.contains("not SAML 2.0 metadata"), "{report}");
}

#[tokio::test]
async fn a_tls_authority_is_tied_to_the_hosts_that_the_operator_gave() {
    let us = Appliance::new().await;
    let authority = us.dir.path().join("theirs.crt");
    fs::write(&authority, testing::certificate(1, 1, true).pem()).unwrap();
    let xml = sp("urn:b:sp", "https://ent.example", key_pair(0).certificate());
    let file = us.dir.path().join("download.xml");
    fs::write(&file, &xml).unwrap();
    us.site.serve("/sp", 200, xml);
    let option = format!("--tls-authority {}", authority.display());
    for (line, cause) in [
        (format!("{} {option}", file.display()), "with --tls-host"),
        (format!("@/sp {option} --tls-host *.example"), "is not a host"),
        (format!("@/sp --tls-authority {}", file.display()), "no certificate found"),
        ("@/sp --tls-host b.example".into(), "--tls-authority"),
    ] {
        let error = format!("{:#}", us.add(&line).await.unwrap_err());
        assert!(error.contains(cause) && us.files() == 0, "{line}: {error}");
    }

    let shown = us.add(&format!("@/sp {option} --tls-host B.example")).await.unwrap();
    assert!(shown.contains("its metadata also names ent.example"), "{shown}");
    let policies = us.policies();
    let tied = policies.operator("urn:b:sp").unwrap().terms.tls_authority.clone().unwrap();
    assert_eq!(tied.hosts, ["b.example", "partner.localhost"]);
    assert_eq!(tied.file, us.dir.path().join("policies/b-sp.tls.pem"));
    assert_eq!(fs::read(tied.file).unwrap(), fs::read(authority).unwrap());
}

#[tokio::test]
async fn a_probe_tests_each_sp_and_names_its_skipped_parts() {
    let us = Appliance::new().await;
    let geo = sp("urn:geo", &us.site.origin, key_pair(0).certificate());
    us.site.serve("/geo", 200, geo.replace("</md:SPSSO", "<md:Typo/></md:SPSSO"));
    let policy = format!(
        "[[platform]]\nid = 'a'\nprotocol = 'saml'\nentity_id = 'urn:b:sp'\nmetadata = '{0}/sp'\n\
         [[platform.sp]]\nentity_id = 'urn:geo'\nmetadata = '{0}/geo'",
        us.site.origin
    );
    fs::create_dir(us.settings.policies_dir()).unwrap();
    fs::write(us.settings.policies_dir().join("a.toml"), policy).unwrap();
    let (_, report) = us.probe().await;
    let (own, further) = report.split_once("platform:a (SP urn:geo)\n").unwrap();
    assert!(own.contains("/sp is valid") && !own.contains("Typo"), "{report}");
    assert!(further.contains("warning metadata      SPSSODescriptor/Typo is skipped"), "{report}");
}

#[tokio::test]
async fn a_revoked_key_fails_the_probe_and_cannot_be_joined() {
    let us = Appliance::new().await;
    us.add("@/idp").await.unwrap();
    let (certs, now) = (us.settings.certs_dir(), Clock::at(NOW).now());
    testing::revoke(&certs, testing::issue(&certs, 0, now).certificate(), now);
    let (failed, report) = us.probe().await;
    assert!(failed && report.contains("is revoked") && !report.contains("strong"), "{report}");
    assert!(us.add("@/sp --as platform").await.unwrap_err().to_string().contains("is revoked"));
}

#[tokio::test]
async fn a_probe_names_the_redirect_of_a_logout_address() {
    let us = Appliance::new().await;
    let policy =
        format!("[[platform]]\nid = 'a'\nprotocol = 'cas'\nlogout_url = '{}'", us.site.url("/out"));
    fs::create_dir(us.settings.policies_dir()).unwrap();
    fs::write(us.settings.policies_dir().join("a.toml"), policy).unwrap();
    us.site.serve("/out/", 200, "");
    let target = us.site.url("/out/");
    for (status, location, verdict, said) in [
        (301, "/out/?key=hunter2", "warning", format!("301 Moved Permanently, to {target}")),
        (308, "/out/?key=hunter2", "ok", format!("redirected to {target}: answers 200 OK")),
        (302, "https://sso.example.org/login", "ok", "to https://sso.example.org/login".into()),
    ] {
        us.site.edit("/out", |it| {
            (it.status, it.headers) = (status, vec![("location", location.into())])
        });
        let (_, report) = us.probe().await;
        let line = report.lines().find(|line| line.contains("back-channel logout")).unwrap();
        assert!(line.trim().starts_with(verdict) && line.ends_with(&said), "{line}");
    }
}

#[tokio::test]
async fn a_platforms_key_with_no_use_is_pointed_out_and_fails_the_probe_if_we_cannot_encrypt() {
    let us = Appliance::new().await;
    let publish = |certificate: &crate::pki::Certificate| {
        let metadata = sp("urn:b:sp", &us.site.origin, certificate);
        us.site.serve("/sp", 200, metadata.replace(" use=\"signing\"", ""));
    };
    publish(key_pair(0).certificate());
    let shown = us.add("@/sp --as platform").await.unwrap();
    assert!(shown.contains("if its software does not decrypt, set `encrypt = false`"), "{shown}");
    assert!(!us.probe().await.1.contains("FAILED  certificates"));

    publish(&testing::self_signed(&testing::ec_key(openssl::nid::Nid::X9_62_PRIME256V1)));
    let (_, report) = us.probe().await;
    assert!(report.contains("FAILED  certificates  it has no encryption key"), "{report}");
}

#[tokio::test]
async fn a_probe_says_when_a_providers_documents_cannot_meet_its_policy() {
    let us = Appliance::new().await;
    let (origin, well_known) = (&us.site.origin, "/.well-known/openid-configuration");
    let configuration = serde_json::json!({
        "issuer": origin,
        "authorization_endpoint": us.site.url("/authorize"),
        "token_endpoint": us.site.url("/token"),
        "jwks_uri": us.site.url("/jwks"),
        "id_token_signing_alg_values_supported": ["RS256", "ES256"],
        "token_endpoint_auth_methods_supported": ["client_secret_post", "private_key_jwt"],
        "token_endpoint_auth_signing_alg_values_supported": ["PS256"],
    });
    us.site.serve(well_known, 200, configuration.to_string());
    us.site.serve("/jwks", 200, crate::protocol::oidc::published_keys([&*key_pair(0)]).to_string());
    fs::create_dir_all(us.dir.path().join("policies")).unwrap();
    let write = |options: &str| {
        let policy = format!(
            "[[identity_provider]]\nid = 'a'\nkind = 'organism'\nprotocol = 'oidc'\n\
             well_known = '{origin}{well_known}'\nclient_id = 'a'\n{options}"
        );
        fs::write(us.dir.path().join("policies/a.toml"), policy).unwrap();
    };
    for (option, conflict) in [
        ("", None),
        ("id_token_algorithms = ['HS512']", Some("signs ID tokens with RS256, ES256")),
        ("id_token_algorithms = ['ES256']", Some("no key for ES256")),
        ("client_auth = 'client_secret_basic'", Some("`client_auth` is client_secret_basic")),
        ("client_auth = 'private_key_jwt'", Some("private_key_jwt in PS256")),
    ] {
        write(&format!("client_secret = 'b'\n{option}"));
        let (_, report) = us.probe().await;
        assert_eq!(report.contains("how our client is registered"), conflict.is_some(), "{report}");
        assert!(conflict.is_none_or(|it| report.contains(it)), "{report}");
    }
    for (options, fault) in [
        ("id_token_algorithms = ['HS256']", "`client_secret` is missing"),
        ("id_token_algorithms = ['none']", "cannot be \"none\""),
        ("id_token_algorithms = []", "is empty"),
    ] {
        write(&format!("client_auth = 'private_key_jwt'\n{options}"));
        let faults = Policies::load_leniently(&us.settings).1.to_string();
        assert!(faults.contains(fault), "{faults}");
    }
}
