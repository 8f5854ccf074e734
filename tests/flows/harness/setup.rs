//! An appliance about to start: its partners listen already, and its files can still change.

use std::{fs, ops::Deref, ops::DerefMut, path::Path, path::PathBuf};

use tokio::net::TcpListener;
use toml::{Table, Value};

use super::{
    district::{self, ark},
    logs,
    oidc_platform::OidcClient,
    platforms::{CasPlatform, SamlPlatform},
    providers::{OidcProvider, SamlProvider},
    stub::Stub,
    world::{Fixture, World},
};
use crate::{
    model::Clock,
    pki::testing::{key_pair, write_certs},
    protocol::base64,
    web::Sockets,
};

pub const START: &str = "2026-09-01T08:00:00Z";
/// Longer timeouts. These use real time, and a busy machine could exceed their defaults.
const TIMEOUTS: &str = "logout.timeout = '1m'\nlogout.patience = '1m'\n\
                        metadata.timeout = '1m'\nlimits.slow_client = '1h'\n\
                        discovery.timeout = '1m'";

/// | Platform | Resources, all approved for IDO, UAI and PRO |
/// |---|---|
/// | `cas` | `maths`, and the sample's `atlas` (individual), `labo` (2 seats) and `dico` (ended) |
/// | `saml` | `histoire` |
/// | `oidc` | `anglais`, which has the app |
pub struct Setup {
    fixture: Fixture,
    sockets: Sockets,
    settings: Table,
    policies: Table,
    /// Rows to add to the sample's `subscriptions.csv`.
    pub subscriptions: String,
}

impl Setup {
    pub async fn new() -> Self {
        Self::at("sso", Clock::at(START)).await
    }

    /// Sets up an appliance at `http://NAME.localhost`. Each name has its own keys, and all have
    /// the secret `[7; 64]`.
    pub async fn at(name: &str, clock: Clock) -> Self {
        logs::capture();
        let public = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (dir, host) = (tempfile::tempdir().unwrap(), format!("{name}.localhost"));
        let url = format!("http://{host}:{}", public.local_addr().unwrap().port());
        let certificate = write_certs(0, &dir.path().join("certs"), &[&host], START);
        fs::write(dir.path().join("certs/secret"), base64::encode(&[7; 64])).unwrap();
        let stub = Stub::start("oidc").await;
        let oidc = OidcClient {
            id: "web".into(),
            secret: Some("secret-of-the-web-client".into()),
            redirect_uri: stub.url("/callback"),
            issuer: format!("{url}/oidc"),
            stub,
        };
        let redirect_uri = "example.editeur.anglais:/callback".into();
        let fixture = Fixture {
            ent: SamlProvider::start("ent", key_pair(0), &clock).await,
            oidc_ent: OidcProvider::start("Z1", &clock).await,
            pupils_guichet: OidcProvider::start("eleves", &clock).await,
            staff_guichet: OidcProvider::start("agents", &clock).await,
            cas: CasPlatform::start("cas", &url).await,
            saml: SamlPlatform::start("saml", key_pair(2), &url, &certificate, &clock).await,
            app: OidcClient { id: "app".into(), secret: None, redirect_uri, ..oidc.clone() },
            oidc,
            certificate,
            url,
            clock,
            dir,
        };
        let mut setup = Self {
            settings: format!("url = '{}'\n{TIMEOUTS}", fixture.url).parse().unwrap(),
            policies: Table::new(),
            subscriptions: String::new(),
            sockets: Sockets { public, backchannel: None, console: None },
            fixture,
        };
        setup.declare_partners();
        setup
    }

    /// Sets keys of `portique.toml`, as in `session.idle = '1m'`.
    pub fn settings(&mut self, toml: &str) -> &mut Self {
        merge(&mut self.settings, toml.parse().unwrap());
        self
    }

    /// Adds policies.
    pub fn policies(&mut self, toml: &str) -> &mut Self {
        merge(&mut self.policies, toml.parse().unwrap());
        self
    }

    /// Sets keys of the provider, platform or resource that has this id or name.
    pub fn amend(&mut self, id: &str, toml: &str) -> &mut Self {
        let ids = [Value::from(id), Value::from(ark(id))];
        let mut all = self.policies.iter_mut().flat_map(|(_, kind)| kind.as_array_mut().unwrap());
        let policy = all.find(|policy| policy.get("id").is_some_and(|id| ids.contains(id)));
        policy.expect(id).as_table_mut().unwrap().extend(toml.parse::<Table>().unwrap());
        self
    }

    /// Adds a resource of `cas`, `saml` or `oidc` that every school subscribes to.
    pub fn resource(&mut self, name: &str, platform: &str) -> &mut Self {
        self.subscriptions += &district::subscription(name);
        self.unsubscribed_resource(name, platform)
    }

    pub fn unsubscribed_resource(&mut self, name: &str, platform: &str) -> &mut Self {
        let stub = match platform {
            "cas" => &self.cas.stub,
            "saml" => &self.saml.stub,
            _ => &self.oidc.stub,
        };
        let (id, origin) = (ark(name), stub.origin.clone());
        self.policies(&format!(
            "resource = [{{ id = '{id}', title = '{name}', platform = '{platform}', \
             url = '{origin}/{name}', attributes = ['IDO', 'UAI', 'PRO'], attributes_approved = true }}]"
        ))
    }

    /// Opens the mutual-TLS listener, and gives its address.
    pub async fn backchannel(&mut self) -> String {
        let socket = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let listen = socket.local_addr().unwrap();
        let host = super::text::between(&self.url, "//", ":").unwrap();
        let url = format!("https://{host}:{}", listen.port());
        self.sockets.backchannel = Some(socket);
        self.settings(&format!("backchannel = {{ listen = '{listen}', url = '{url}' }}"));
        url
    }

    /// Opens the console's listener, and gives its address.
    pub async fn console(&mut self, secret: &str) -> String {
        let socket = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let listen = socket.local_addr().unwrap();
        self.sockets.console = Some(socket);
        self.settings(&format!("console = {{ listen = '{listen}', access_secret = '{secret}' }}"));
        format!("http://console.localhost:{}", listen.port())
    }

    /// Makes the appliance a member named `Caisse du Nord`, with none of the usual partners.
    pub fn member_profile(&mut self) -> &mut Self {
        self.policies.clear();
        self.settings("profile = 'member'\nname = 'Caisse du Nord'")
    }

    pub async fn start(self) -> World {
        let dir = self.dir.path();
        fs::create_dir_all(dir.join("policies")).unwrap();
        fs::write(dir.join("portique.toml"), self.settings.to_string()).unwrap();
        fs::write(dir.join("policies/test.toml"), self.policies.to_string()).unwrap();
        district::write(&dir.join("import"), &self.subscriptions);
        let world = World::open(self.fixture, self.sockets).await;
        world.import().await;
        world
    }

    fn declare_partners(&mut self) {
        let Fixture { ent, cas, saml, oidc, app, .. } = &self.fixture;
        let mut toml = format!(
            "[[identity_provider]]
             id = 'Z0'\nname = 'ENT Z0'\nkind = 'ent'\nprotocol = 'saml'
             entity_id = '{}'\nmetadata = '{}/metadata'
             [[academy]]
             id = 'A1'\nname = 'Académie A1'\npupils = 'eleves'\nstaff = 'agents'
             [[platform]]
             id = 'cas'\nprotocol = 'cas'\nlogout_url = '{}/logout'
             [[platform]]
             id = 'saml'\nprotocol = 'saml'\nentity_id = '{}'\nmetadata = '{}/metadata'
             [[platform]]
             id = 'oidc'\nprotocol = 'oidc'\nlogout_url = '{}/logout'
             client_id = 'web'\nclient_secret = '{}'\nredirect_uris = ['{}']\n",
            ent.entity_id,
            ent.stub.origin,
            cas.stub.origin,
            saml.entity_id,
            saml.stub.origin,
            oidc.stub.origin,
            oidc.secret.as_ref().unwrap(),
            oidc.redirect_uri,
        );
        for (OidcProvider { id, stub, .. }, kind) in
            self.oidc_providers().into_iter().zip(["ent", "guichet", "guichet"])
        {
            toml += &format!(
                "[[identity_provider]]
                 id = '{id}'\nname = 'Portail {id}'\nkind = '{kind}'\nprotocol = 'oidc'
                 well_known = '{}/.well-known/openid-configuration'
                 client_id = '{}'\nclient_secret = '{}'\n",
                stub.origin,
                OidcProvider::CLIENT_ID,
                OidcProvider::CLIENT_SECRET,
            );
        }
        let native = format!(
            "native = [{{ client_id = 'app', redirect_uris = ['{}', 'http://127.0.0.1/app'] }}]",
            app.redirect_uri
        );
        self.policies(&toml).resource("maths", "cas").resource("histoire", "saml");
        self.resource("anglais", "oidc").amend("anglais", &native);
        for name in ["atlas", "labo", "dico"] {
            self.unsubscribed_resource(name, "cas");
        }
    }
}

impl World {
    pub async fn start() -> Self {
        Setup::new().await.start().await
    }

    pub async fn with(change: impl FnOnce(&mut Setup) -> &mut Setup) -> Self {
        let mut setup = Setup::new().await;
        change(&mut setup);
        setup.start().await
    }
}

impl Deref for Setup {
    type Target = Fixture;

    fn deref(&self) -> &Fixture {
        &self.fixture
    }
}

impl DerefMut for Setup {
    fn deref_mut(&mut self) -> &mut Fixture {
        &mut self.fixture
    }
}

fn merge(into: &mut Table, more: Table) {
    for (key, value) in more {
        match (into.get_mut(&key), value) {
            (Some(Value::Table(old)), Value::Table(new)) => merge(old, new),
            (Some(Value::Array(old)), Value::Array(new)) => old.extend(new),
            (_, value) => drop(into.insert(key, value)),
        }
    }
}

/// Every file below `dir`.
pub fn files(dir: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}
