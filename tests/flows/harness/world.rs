//! A running appliance and its partners.

use std::{fs, ops::Deref, sync::Arc, time::Duration};

use tempfile::TempDir;

use super::{
    browser::{Browser, Page},
    district::{Person, ark},
    logs,
    oidc_platform::OidcClient,
    platforms::{CasPlatform, SamlPlatform},
    providers::{OidcProvider, SamlProvider},
    text::{between, edit},
};
use crate::{
    broker::Broker,
    config::Settings,
    import,
    model::Clock,
    pki::Certificate,
    protocol::{base64, params::with_params},
    trace::{self, Event, Filter, Kind, TraceError},
    web::{Appliance, Server, Sockets},
};

/// A running appliance, with its simulated partners.
pub struct World {
    pub server: Server,
    fixture: Fixture,
}

/// The clock, the folder and the simulated partners, which exist before the appliance starts.
pub struct Fixture {
    pub url: String,
    pub clock: Clock,
    pub dir: TempDir,
    /// The appliance's, for signatures and encryption.
    pub certificate: Certificate,
    pub ent: SamlProvider,
    pub oidc_ent: OidcProvider,
    pub pupils_guichet: OidcProvider,
    pub staff_guichet: OidcProvider,
    pub cas: CasPlatform,
    pub saml: SamlPlatform,
    pub oidc: OidcClient,
    pub app: OidcClient,
}

impl World {
    pub fn broker(&self) -> &Arc<Broker> {
        &self.server.appliance.broker
    }

    pub fn wait(&self, time: Duration) {
        self.clock.advance(time);
    }

    /// A new browser, in which the person has entered `maths`.
    pub async fn signed_in(&self, person: Person) -> Browser {
        let browser = Browser::new();
        let page = self.enter(&browser, person, "maths").await;
        assert_eq!(page.place(), self.cas.service("maths"), "{}", self.logs());
        browser
    }

    /// Follows the link to a resource, and authenticates if asked to.
    pub async fn enter(&self, browser: &Browser, person: Person, resource: &str) -> Page {
        let link = with_params(&self.link(resource, person.uai), &[("profil", "National_elv")]);
        self.authenticate(browser, browser.get(&link).await, person).await
    }

    /// Authenticates the person if the browser is at an identity provider, and follows the answer.
    pub async fn authenticate(&self, browser: &Browser, page: Page, person: Person) -> Page {
        if page.place() == self.ent.stub.url("/sso") {
            return browser.submit(&self.ent.answer(&page, person).form()).await;
        }
        match self.oidc_providers().iter().find(|it| page.place() == it.stub.url("/authorize")) {
            Some(provider) => browser.get(&provider.answer(&page, person).url()).await,
            None => page,
        }
    }

    /// Imports the folder `import`, again if a test has changed it.
    pub async fn import(&self) {
        let options =
            import::Options { force: true, ..import::Options::new(chrono_tz::Europe::Paris) };
        let (paths, directory) =
            (vec![self.dir.path().join("import")], self.broker().directory.clone());
        import::run(paths, options, directory, |_| ()).await.unwrap();
    }

    /// Replaces the first `from` in the policies, and reloads.
    pub async fn change_policies(&self, from: &str, to: &str) {
        self.reload_with(|text| edit(&text, from, to)).await;
    }

    /// Sets keys of the resource that has this name, and reloads.
    pub async fn change_resource(&self, name: &str, toml: &str) {
        self.reload_with(|text| {
            let mut policies: toml::Table = text.parse().unwrap();
            let mut resources = policies["resource"].as_array_mut().unwrap().iter_mut();
            let resource = resources.find(|it| it["id"].as_str() == Some(&ark(name))).unwrap();
            resource.as_table_mut().unwrap().extend(toml.parse::<toml::Table>().unwrap());
            policies.to_string()
        })
        .await;
    }

    async fn reload_with(&self, change: impl FnOnce(String) -> String) {
        let file = self.dir.path().join("policies/test.toml");
        fs::write(&file, change(fs::read_to_string(&file).unwrap())).unwrap();
        self.server.appliance.reload().await.unwrap();
    }

    /// Gives a provider or an academy another id, for each pair in turn, and reloads.
    pub async fn rename(&self, ids: &[(&str, &str)]) {
        let line = |id| format!("id = \"{id}\"");
        let rename = |text: String, (old, new): &(_, _)| edit(&text, &line(*old), &line(*new));
        self.reload_with(|text| ids.iter().fold(text, rename)).await;
    }

    pub fn logs(&self) -> String {
        logs::read()
    }

    pub fn clear_logs(&self) {
        logs::clear();
    }

    /// The log's lines that an error page's request id finds.
    #[track_caller]
    pub fn cause(&self, page: &Page) -> String {
        let id = between(&page.body, "id=\"request-id\">", "<")
            .unwrap_or_else(|| panic!("no request id at {}", page.url));
        Vec::from_iter(self.logs().lines().filter(|line| line.contains(id))).join("\n")
    }

    /// Oldest first, with their VIs. No kind means all.
    pub fn trace(&self, kinds: &[Kind]) -> Vec<Event> {
        self.broker().trace.flush().unwrap();
        let (snapshot, mut events) = (self.broker().snapshot(), Vec::new());
        let filter = Filter { kinds: kinds.into(), ..Filter::default() };
        trace::export(
            &snapshot.settings.data_dir(),
            &filter,
            Some(snapshot.keys.secret()),
            |record| {
                events.push(record.event);
                Ok::<_, TraceError>(())
            },
        )
        .unwrap();
        events
    }

    pub(super) async fn open(fixture: Fixture, sockets: Sockets) -> Self {
        let settings = Settings::load(fixture.dir.path(), []).unwrap();
        let appliance = Appliance::open(settings, fixture.clock.clone()).await.unwrap();
        Self { server: Server::start(appliance, sockets).await, fixture }
    }
}

impl Fixture {
    pub fn at(&self, path: &str) -> String {
        format!("{}{path}", self.url)
    }

    /// Returns an ENT's link to a resource.
    pub fn link(&self, resource: &str, uai: &str) -> String {
        let query = [("idRessource", &*ark(resource)), ("idEtab", &base64::encode(uai.as_bytes()))];
        with_params(&self.at("/domaineGar"), &query)
    }

    pub fn oidc_providers(&self) -> [&OidcProvider; 3] {
        [&self.oidc_ent, &self.pupils_guichet, &self.staff_guichet]
    }
}

impl Deref for World {
    type Target = Fixture;

    fn deref(&self) -> &Fixture {
        &self.fixture
    }
}
