//! `portique.toml`, once read and checked. Comments give the defaults; paths are absolute.

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use chrono::NaiveTime;
use url::Url;

use super::{POLICIES_FOLDER, Place, SETTINGS_FILE};
use crate::model::Secret;

#[derive(Clone, Debug)]
pub struct Settings {
    /// The appliance's directory.
    pub dir: PathBuf,
    /// An origin, with no path.
    pub url: Url,
    pub listen: SocketAddr,
    /// Whether `listen` speaks TLS: true for an `https` URL, unless a proxy in front does it.
    pub tls: bool,
    /// Shown on pages and in metadata. "Portique".
    pub name: String,
    pub entity_id: String,
    pub sp_entity_id: String,
    /// For error pages, schedules and dates without a zone. Europe/Paris.
    pub time_zone: chrono_tz::Tz,
    /// Peers whose `X-Forwarded-For` is believed. None.
    pub trusted_proxies: Vec<ipnet::IpNet>,
    pub session: SessionSettings,
    pub lifetimes: Lifetimes,
    pub discovery: DiscoverySettings,
    pub logout: LogoutSettings,
    pub backchannel: Option<BackchannelSettings>,
    pub console: Option<ConsoleSettings>,
    pub store: StoreSettings,
    pub metadata: MetadataSettings,
    pub mail: MailSettings,
    pub trace: TraceSettings,
    pub limits: Limits,
    pub log: LogSettings,
}

#[derive(Clone, Debug)]
pub struct SessionSettings {
    /// 30m.
    pub idle: Duration,
    /// 6h.
    pub max: Duration,
    /// Go back to the identity provider at every entry (GAR §3.3.5). False.
    pub reauthenticate: bool,
    /// The domain shared with applications behind `/auth`. Unset, their cookie is host-only.
    pub application_domain: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Lifetimes {
    /// CAS tickets and OIDC codes. 10s.
    pub ticket: Duration,
    /// Our assertions and ID tokens, and the greatest age of a message received. 5m.
    pub assertion: Duration,
    /// A login in progress. 15m.
    pub login: Duration,
    /// A floating seat. 2h.
    pub seat: Duration,
    /// Tolerated in both directions. 60s.
    pub clock_skew: Duration,
}

#[derive(Clone, Debug)]
pub struct DiscoverySettings {
    /// The common domain, in lower case and without its leading dot.
    pub domain: Option<String>,
    /// Makes the cookie permanent. Unset, it is a session cookie.
    pub lifetime: Option<Duration>,
    /// `mode = "read-write" | "read-only" | "write-only" | "off"`. Both true.
    pub read: bool,
    pub write: bool,
    /// Where we read the common cookie, when not at our own `url`.
    pub read_url: Option<Url>,
    /// Where we write it, when not at our own `url`.
    pub write_url: Option<Url>,
    /// For requests with no `return` whose convention has no default either.
    pub default_return: Option<Url>,
}

#[derive(Clone, Debug)]
pub struct LogoutSettings {
    /// `members = "chain" | "parallel"`. Chain.
    pub parallel: bool,
    /// How long a partner has to confirm. 5s.
    pub timeout: Duration,
    /// How long the user waits for servers to confirm. A slower one still has its `timeout`. 2s.
    pub patience: Duration,
    /// Remove the appliance from `_saml_idp`. False.
    pub forget_operator: bool,
    /// Where `/logout?return=` may lead, beside partners' registered URLs.
    pub return_urls: Vec<Url>,
}

#[derive(Clone, Debug)]
pub struct BackchannelSettings {
    pub listen: SocketAddr,
    /// As partners reach it. The host of `url`, with the port of `listen`.
    pub url: Url,
}

/// The operator's own listener: the console and `/metrics`.
#[derive(Clone, Debug)]
pub struct ConsoleSettings {
    pub listen: SocketAddr,
    /// `access_secret`: the console's password, and the bearer token of `/metrics`.
    pub access_secret: Secret,
}

#[derive(Clone, Debug, Default)]
pub struct StoreSettings {
    /// A Redis URL. Unset, the embedded store.
    pub sessions: Option<Secret>,
    /// A PostgreSQL URL. Unset, the embedded store.
    pub directory: Option<Secret>,
    /// The authority behind both servers' certificates. Unset, the system's.
    pub authority: Option<PathBuf>,
}

#[derive(Clone, Debug)]
pub struct MetadataSettings {
    pub saml: MetadataSchedule,
    pub oidc: MetadataSchedule,
    /// The second and third mail cases of GAR §3.1.3. 48h and 96h.
    pub warn_after: Duration,
    pub alert_after: Duration,
    /// For one fetch. 5s.
    pub timeout: Duration,
}

#[derive(Clone, Debug)]
pub struct MetadataSchedule {
    /// 07:00 and 13:00.
    pub refresh_at: Vec<NaiveTime>,
    /// 168h.
    pub retention: Duration,
}

#[derive(Clone, Debug)]
pub struct MailSettings {
    /// An `smtp://` (STARTTLS) or `smtps://` URL. Unset, mail goes to files in `data/mail/`.
    pub server: Option<Url>,
    pub user: Option<String>,
    pub password_secret: Option<Secret>,
    /// The authority behind the server's certificate. Unset, the system's.
    pub authority: Option<PathBuf>,
    pub from: String,
    pub support: Vec<String>,
    /// The "gestionnaires techniques".
    pub managers: Vec<String>,
    pub header: String,
    pub signature: String,
}

#[derive(Clone, Debug)]
pub struct TraceSettings {
    /// 365d.
    pub retention: Duration,
    /// A file is closed daily, or at this size. 64 MiB.
    pub max_file_bytes: u64,
}

#[derive(Clone, Debug)]
pub struct Limits {
    /// Open connections per listener. 10,000.
    pub connections: usize,
    /// 100,000.
    pub pending_logins: usize,
    /// Per client address, which a whole school shares; 0 is no limit. 1,000.
    pub requests_per_second: u32,
    /// To send a request's headers, and again its body. 10s.
    pub slow_client: Duration,
}

#[derive(Clone, Debug)]
pub struct LogSettings {
    /// `format = "text" | "json"`. Text.
    pub json: bool,
    /// "info".
    pub level: String,
}

impl BackchannelSettings {
    pub fn address(&self, path: &str) -> String {
        format!("{}{path}", self.url.as_str().trim_end_matches('/'))
    }
}

impl Settings {
    /// The public address of one of our routes.
    pub fn address(&self, path: &str) -> String {
        format!("{}{path}", self.url.as_str().trim_end_matches('/'))
    }

    pub fn is_https(&self) -> bool {
        self.url.scheme() == "https"
    }

    /// A browser would hold HSTS against every other server on the same loopback name.
    pub fn enforces_https(&self) -> bool {
        self.is_https() && !crate::model::is_loopback(&self.url)
    }

    /// For a fault about the settings as a whole.
    pub fn place(&self) -> Place {
        Place::file(&self.dir, SETTINGS_FILE.as_ref())
    }

    pub fn policies_dir(&self) -> PathBuf {
        self.dir.join(POLICIES_FOLDER)
    }

    pub fn certs_dir(&self) -> PathBuf {
        self.dir.join("certs")
    }

    pub fn data_dir(&self) -> PathBuf {
        self.dir.join("data")
    }
}
