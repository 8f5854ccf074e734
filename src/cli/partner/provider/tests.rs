use std::os::unix::fs::PermissionsExt;

use clap::Parser;
use serde_json::json;

use super::*;
use crate::{
    config::Policies,
    metadata::testing::Site,
    model::{Clock, ProviderProtocol},
    pki::testing::{self, key_pair},
    protocol::oidc::published_keys,
};

const NOW: &str = "2026-09-01T08:00:00Z";
const CLIENT: &str = "--id staff --client-id portique --client-secret-file SECRET";

#[derive(Parser)]
struct Line {
    #[command(flatten)]
    args: Args,
}

struct Appliance {
    dir: tempfile::TempDir,
    settings: Settings,
    keys: Keys,
    site: Site,
}

impl Appliance {
    async fn new() -> Self {
        let (dir, site) = (tempfile::tempdir().unwrap(), Site::start().await);
        let configuration = json!({
            "issuer": site.origin,
            "authorization_endpoint": site.url("/authorize"),
            "token_endpoint": site.url("/token"),
            "jwks_uri": site.url("/jwks"),
            "end_session_endpoint": site.url("/logout"),
        });
        site.serve(WELL_KNOWN, 200, configuration.to_string());
        site.serve("/jwks", 200, published_keys([&*key_pair(0)]).to_string());
        fs::write(dir.path().join("secret"), "hunter2\n").unwrap();
        fs::write(dir.path().join("empty"), "").unwrap();
        let settings = Settings::from_toml(dir.path(), "metadata.timeout = '1m'").unwrap();
        testing::write_certs(0, &settings.certs_dir(), testing::HOSTS, NOW);
        Self { keys: Keys::load(&settings.certs_dir()).unwrap(), dir, settings, site }
    }

    /// `@` stands for the provider's origin.
    fn args(&self, line: &str) -> Result<Args> {
        let file = |name: &str| self.dir.path().join(name).display().to_string();
        let line = format!("add {}", line.replace('@', &self.site.origin));
        let line = line.replace("SECRET", &file("secret")).replace("EMPTY", &file("empty"));
        Ok(Line::try_parse_from(line.split(' '))?.args)
    }

    async fn add(&self, line: &str) -> Result<Added> {
        add_oidc(&self.args(line)?, &self.settings, &self.keys, Clock::at(NOW).now()).await
    }
}

#[tokio::test]
async fn an_openid_provider_is_joined_with_its_secret_kept_apart() {
    let us = Appliance::new().await;
    let line = format!("@ --as organism {CLIENT} --claim NOM=family_name --claim PRO=groups");
    let added = us.add(&line).await.unwrap();
    assert_eq!(added.register["redirect_uri"], "https://sso.example.org/rp/callback/staff");
    let policies = Policies::load(&us.settings).unwrap();
    let provider = policies.provider("staff").unwrap();
    let ProviderProtocol::Oidc(client) = &provider.protocol else { panic!("not OIDC") };
    assert_eq!((&*client.scope, &client.well_known), ("openid profile", &us.site.url(WELL_KNOWN)));
    assert!(client.own_callback && provider.propagate_logout && provider.claims["PRO"] == "groups");
    assert_eq!(client.client_secret.as_ref().unwrap().reveal(), "hunter2");
    assert!(!fs::read_to_string(&added.policy).unwrap().contains("hunter2"));
    let secret = us.settings.policies_dir().join("staff.secret");
    assert_eq!(secret.metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[tokio::test]
async fn a_refused_provider_leaves_no_file() {
    let us = Appliance::new().await;
    for (line, cause) in [
        (format!("@{WELL_KNOWN} --as organism"), "--client-id"),
        (format!("@ {CLIENT}"), "needs --as"),
        (format!("@/other --as ent {CLIENT}"), "404"),
        (format!("@ --as ent {CLIENT} --claim NOM=sn"), "--as organism"),
        (format!("@ --as organism {CLIENT} --claim NOM"), "NOM=family_name"),
        (format!("@ --as organism {CLIENT} --claim NOM=a --claim NOM=b"), "twice"),
        (format!("@ --as organism {CLIENT} --pagm LIRE"), "for SAML partners"),
        (format!("@ --as organism {CLIENT}.none"), "cannot read"),
        (format!("@ --as organism {}", CLIENT.replace("SECRET", "EMPTY")), "empty"),
    ] {
        let error = format!("{:#}", us.add(&line).await.unwrap_err());
        let files = fs::read_dir(us.settings.policies_dir()).map_or(0, Iterator::count);
        assert!(error.contains(cause) && files == 0, "{line}: {error}");
    }
}

#[tokio::test]
async fn a_cas_server_is_known_by_its_refusal_of_a_ticket() {
    let us = Appliance::new().await;
    let args = us.args("@/cas --as organism --id staff --claim NOM=sn").unwrap();
    us.site.serve("/cas/p3/serviceValidate", 200, "<html/>");
    assert!(add_if_cas(&args, &us.settings, &us.keys).await.unwrap().is_none());
    let refusal = "<cas:serviceResponse xmlns:cas='http://www.yale.edu/tp/cas'>\
        <cas:authenticationFailure code='INVALID_TICKET'/></cas:serviceResponse>";
    us.site.serve("/cas/p3/serviceValidate", 200, refusal);
    let added = add_if_cas(&args, &us.settings, &us.keys).await.unwrap().unwrap();
    assert_eq!(added.register["service_prefix"], "https://sso.example.org/rp/cas/");
    let policies = Policies::load(&us.settings).unwrap();
    let partner = policies.provider("staff").unwrap().partner();
    assert_eq!(policies.cas_upstream(&partner).unwrap().server, us.site.url("/cas"));
}
