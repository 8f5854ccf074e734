//! Tests of partners' metadata, and their shared set-up.

mod cache;
mod compression;
mod faulty_parts;
mod further_sps;
mod http;
mod mail;
mod schedules;
mod trust;
mod validity;

use std::{fs, sync::Arc, time::Duration};

use base64::{Engine, prelude::BASE64_STANDARD};

use super::{
    testing::{Site, client, idp, sp},
    *,
};
use crate::{
    config::{Policies, Settings},
    model::{Clock, PartnerId},
    pki::testing::key_pair,
    store::{self, Directory, Sessions},
};

/// 08:00 in Paris, between the two daily runs.
const START: &str = "2026-09-01T06:00:00Z";
const HOUR: Duration = Duration::from_hours(1);
/// This timeout is in real time. A machine that stalls would outlast the defaults.
const TIMEOUT: Duration = Duration::from_mins(1);
const MAIL: &str = "[mail]\nsupport = ['support@sso.example']\nmanagers = ['gt@sso.example']\n";

/// In policies, `@/` stands for the partner's site.
const ENT: &str = "[[identity_provider]]\nid = 'Z0'\nkind = 'ent'\nprotocol = 'saml'\n\
    entity_id = 'urn:ent'\nmetadata = '@/ent?key=hunter2'\ncontacts = ['ent@ent.example']\n";
const PLATFORM: &str = "[[platform]]\nid = 'nord'\nprotocol = 'saml'\nentity_id = 'urn:nord'\n\
    metadata = '@/nord'\ncontacts = ['dtr@nord.example']\n";
const GUICHET: &str = "[[identity_provider]]\nid = 'educ'\nkind = 'guichet'\nprotocol = 'oidc'\n\
    well_known = '@/.well-known/openid-configuration'\nclient_id = 'a'\nclient_secret = 'b'\n";
const WELL_KNOWN: &str = "/.well-known/openid-configuration";

/// Real stores, a clock that stands still, and a site that serves the three partners above.
struct World {
    dir: tempfile::TempDir,
    site: Site,
    clock: Clock,
    settings: Settings,
    policies: Policies,
    http: Http,
    directory: Arc<dyn Directory>,
    sessions: Arc<dyn Sessions>,
}

impl World {
    async fn new(settings: &str, policies: &str) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let mut settings = Settings::from_toml(dir.path(), settings).unwrap();
        settings.metadata.timeout = TIMEOUT;
        let mut world = Self {
            site: Site::start().await,
            clock: Clock::at(START),
            policies: Policies::default(),
            http: client(),
            directory: store::directory::open(&settings.data_dir(), None, None).await.unwrap(),
            sessions: store::sessions::open(&settings.data_dir(), None, None, 10).await.unwrap(),
            settings,
            dir,
        };
        world.set_policies(policies);
        let (site, origin) = (&world.site, &world.site.origin);
        site.serve("/ent", 200, ent_metadata(0));
        site.serve("/nord", 200, sp("urn:nord", "https://nord.example", key_pair(0).certificate()));
        let configuration = serde_json::json!({
            "issuer": origin,
            "authorization_endpoint": format!("{origin}/authorize"),
            "token_endpoint": format!("{origin}/token"),
            "jwks_uri": format!("{origin}/jwks"),
        });
        site.serve(WELL_KNOWN, 200, configuration.to_string());
        world.publish_oidc_key(0);
        world
    }

    fn set_policies(&mut self, text: &str) {
        let text = text.replace("@/", &format!("{}/", self.site.origin));
        self.policies = Policies::from_toml(&self.settings, &text).unwrap();
    }

    fn publish_oidc_key(&self, n: usize) {
        let keys = crate::protocol::oidc::published_keys([&*key_pair(n)]);
        self.site.serve("/jwks", 200, keys.to_string());
    }

    fn node(&self) -> Cache {
        Cache::new(
            &self.settings,
            self.directory.clone(),
            self.sessions.clone(),
            Arc::default(),
            self.clock.clone(),
        )
    }

    async fn started_node(&self) -> Cache {
        let node = self.node();
        node.load_all(&self.policies, &self.http).await;
        node
    }

    async fn tick(&self, node: &Cache) {
        node.tick(&self.policies, &self.http).await;
    }

    async fn saml(&self, node: &Cache, partner: &str) -> Result<Arc<SamlPartner>, Unavailable> {
        let partner = self.policies.partner_named(partner).unwrap();
        node.saml(&self.policies, &self.http, &partner).await
    }

    async fn refresh(&self, node: &Cache) -> Vec<Outcome> {
        node.refresh(&self.policies, &self.http, None).await
    }

    /// Empties `data/mail/`.
    fn take_mail(&self) -> Vec<Mail> {
        let files = fs::read_dir(self.dir.path().join("data/mail")).into_iter().flatten();
        Vec::from_iter(files.map(|file| {
            let path = file.unwrap().path();
            let mail = Mail::parse(&fs::read_to_string(&path).unwrap());
            fs::remove_file(path).unwrap();
            mail
        }))
    }
}

fn ent_metadata(key: usize) -> String {
    idp("urn:ent", "https://ent.example", key_pair(key).certificate())
}

#[derive(Debug)]
struct Mail {
    to: String,
    cc: String,
    subject: String,
    body: String,
}

impl Mail {
    fn parse(text: &str) -> Self {
        let (head, body) = text.split_once("\r\n\r\n").unwrap();
        let head = head.replace("\r\n ", " ");
        let header = |name| head.lines().find_map(|line| line.strip_prefix(name)).unwrap_or("");
        let base64 = |text: &str| String::from_utf8(BASE64_STANDARD.decode(text).unwrap()).unwrap();
        let subject = header("Subject: ").replace("?= =?", "?=\0=?");
        let word = |word: &str| match word.strip_prefix("=?utf-8?b?") {
            Some(_) => String::from_iter(word.split('\0').map(|part| {
                base64(part.trim_start_matches("=?utf-8?b?").strip_suffix("?=").unwrap())
            })),
            None => word.into(),
        };
        let body = match header("Content-Transfer-Encoding: ") {
            "base64" => base64(&body.replace("\r\n", "")),
            _ => {
                let escaped = body.replace("=\r\n", "").replace('%', "%25").replace('=', "%");
                percent_encoding::percent_decode_str(&escaped).decode_utf8().unwrap().into()
            }
        };
        Self {
            to: header("To: ").into(),
            cc: header("Cc: ").into(),
            subject: Vec::from_iter(subject.split(' ').map(word)).join(" "),
            body: body.replace("\r\n", "\n"),
        }
    }
}
