//! The checked content of `portique.toml`. All paths are absolute.

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use chrono::NaiveTime;
use url::Url;

use super::{POLICIES_FOLDER, Place, SETTINGS_FILE};
use crate::model::Secret;

/// The appliance's settings.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The appliance's folder.
    pub dir: PathBuf,
    /// The public URL: an origin, with no path.
    pub url: Url,
    pub listen: SocketAddr,
    /// Whether `listen` speaks TLS: true for an `https` URL, unless a proxy in front does it.
    pub tls: bool,
    /// The organism's name, shown on pages and in metadata. Default: "Portique".
    pub name: String,
    pub profile: ApplianceProfile,
    pub entity_id: String,
    pub sp_entity_id: String,
    /// The time zone of error pages, schedules and dates without a zone. Default: Europe/Paris.
    pub time_zone: chrono_tz::Tz,
    /// The proxies whose `X-Forwarded-For` is trusted. Default: none.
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

/// The key `profile`: what the appliance is for. It changes what people read, and no message
/// to a partner.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum ApplianceProfile {
    /// Schools, ENTs and publishers, beside any members of the sphere
    #[default]
    Gar,
    /// An organism of the sphere that has no schools
    Member,
}

/// The `[session]` section: how long a single-sign-on session lasts.
#[derive(Clone, Debug)]
pub struct SessionSettings {
    /// A session ends after this time without activity. Default: 30m.
    pub idle: Duration,
    /// A session ends after this time in any case. Default: 6h.
    pub max: Duration,
    /// Whether to return to the identity provider at every entry (GAR §3.3.5). Default: false.
    pub reauthenticate: bool,
    /// The domain shared with applications behind `/auth`. Unset, their cookie is host-only.
    pub application_domain: Option<String>,
}

/// The `[lifetimes]` section: how long tickets, assertions and seats are valid.
#[derive(Clone, Debug)]
pub struct Lifetimes {
    /// The lifetime of CAS tickets and OIDC codes. Default: 10s.
    pub ticket: Duration,
    /// The lifetime of our assertions and ID tokens, and the maximum age of a received message.
    /// Default: 5m.
    pub assertion: Duration,
    /// The time allowed to finish a login. Default: 15m.
    pub login: Duration,
    /// How long a floating seat stays taken. Default: 2h.
    pub seat: Duration,
    /// The tolerated difference with a partner's clock, in either direction. Default: 60s.
    pub clock_skew: Duration,
}

/// The `[discovery]` section: the common cookie and the discovery service.
#[derive(Clone, Debug)]
pub struct DiscoverySettings {
    /// The common domain, in lower case and without its leading dot.
    pub domain: Option<String>,
    /// Makes the cookie permanent. Unset, it is a session cookie.
    pub lifetime: Option<Duration>,
    /// Whether the common cookie is read. The key `mode` sets this and `write`. Default: true for
    /// both.
    pub read: bool,
    pub write: bool,
    /// Where we read the common cookie, when not at our own `url`.
    pub read_url: Option<Url>,
    /// Where we write it, when not at our own `url`.
    pub write_url: Option<Url>,
    /// For requests with no `return` whose convention has no default either.
    pub default_return: Option<Url>,
    /// Whether we check that those two addresses answer before a browser is sent. Default: true.
    pub check: bool,
    /// How long that check waits. Default: 2s.
    pub timeout: Duration,
}

/// The `[logout]` section: how partners are told of a logout.
#[derive(Clone, Debug)]
pub struct LogoutSettings {
    /// Whether the key `members` is "parallel" rather than "chain". Default: "chain".
    pub parallel: bool,
    /// How long a partner has to confirm. Default: 5s.
    pub timeout: Duration,
    /// How long the user waits for servers to confirm. A slower one still has its `timeout`.
    /// Default: 2s.
    pub patience: Duration,
    /// Whether a logout removes the appliance from the `_saml_idp` cookie. Default: false.
    pub forget_operator: bool,
    /// Where `/logout?return=` may lead, beside partners' registered URLs.
    pub return_urls: Vec<Url>,
}

/// The `[backchannel]` section: the mutual-TLS listener for partners' servers.
#[derive(Clone, Debug)]
pub struct BackchannelSettings {
    pub listen: SocketAddr,
    /// The URL that partners call. Default: the host of the public URL, with the port of `listen`.
    pub url: Url,
}

/// The `[console]` section: the administrator's listener, for the console and `/metrics`.
#[derive(Clone, Debug)]
pub struct ConsoleSettings {
    pub listen: SocketAddr,
    /// `access_secret`: the console's password, and the bearer token of `/metrics`.
    pub access_secret: Secret,
}

/// The `[store]` section: where sessions and the directory are kept.
#[derive(Clone, Debug, Default)]
pub struct StoreSettings {
    /// A Redis URL. If it is unset, the embedded store is used.
    pub sessions: Option<Secret>,
    /// A PostgreSQL URL. If it is unset, the embedded store is used.
    pub directory: Option<Secret>,
    /// The certificate authority of both servers. Default: the system's authorities.
    pub authority: Option<PathBuf>,
}

/// The `[metadata]` section: how partners' metadata is fetched and cached.
#[derive(Clone, Debug)]
pub struct MetadataSettings {
    pub saml: MetadataSchedule,
    pub oidc: MetadataSchedule,
    /// For publishers' platforms (GAR §4.2.1). Default: the same as `saml`.
    pub platforms: MetadataSchedule,
    /// The ages of a cached copy at which failure mails become more urgent (GAR §3.1.3). Default:
    /// 48h and 96h.
    pub warn_after: Duration,
    pub alert_after: Duration,
    /// The time allowed for one fetch. Default: 5s.
    pub timeout: Duration,
}

/// When one group of partners' metadata is fetched again, and how long a copy is kept.
#[derive(Clone, Debug)]
pub struct MetadataSchedule {
    /// The times of day of the fetches. Default: 07:00 and 13:00.
    pub refresh_at: Vec<NaiveTime>,
    /// How long a copy stays usable after it was fetched. Default: 168h.
    pub retention: Duration,
}

/// The `[mail]` section: how mail about metadata failures is sent.
#[derive(Clone, Debug)]
pub struct MailSettings {
    /// An `smtp://` (STARTTLS) or `smtps://` URL. Unset, mail goes to files in `data/mail/`.
    pub server: Option<Url>,
    pub user: Option<String>,
    pub password_secret: Option<Secret>,
    /// The certificate authority of the mail server. Default: the system's authorities.
    pub authority: Option<PathBuf>,
    pub from: String,
    pub support: Vec<String>,
    /// The addresses of the GAR's technical managers ("gestionnaires techniques").
    pub managers: Vec<String>,
    pub header: String,
    pub signature: String,
}

/// The `[trace]` section: how the audit trail is kept.
#[derive(Clone, Debug)]
pub struct TraceSettings {
    /// How long trace files are kept. Default: 365d.
    pub retention: Duration,
    /// A file is closed daily, or at this size. Default: 64 MiB.
    pub max_file_bytes: u64,
}

/// The `[limits]` section: protection against overload.
#[derive(Clone, Debug)]
pub struct Limits {
    /// The maximum number of open connections per listener. Default: 10,000.
    pub connections: usize,
    /// The maximum number of logins in progress. Default: 100,000.
    pub pending_logins: usize,
    /// The rate allowed per client address, which a whole school may share. 0 means no limit.
    /// Default: 1,000.
    pub requests_per_second: u32,
    /// The time allowed to send a request's headers, and again its body. Default: 10s.
    pub slow_client: Duration,
}

/// The `[log]` section: the format and level of the logs.
#[derive(Clone, Debug)]
pub struct LogSettings {
    /// Whether logs are JSON rather than text (the key `format`). Default: text.
    pub json: bool,
    /// The log level. Default: "info".
    pub level: String,
}

impl BackchannelSettings {
    /// The address of one of our routes on this listener.
    pub fn address(&self, path: &str) -> String {
        format!("{}{path}", self.url.as_str().trim_end_matches('/'))
    }
}

impl Settings {
    /// Whether the profile is that of an organism with no schools.
    pub fn is_member(&self) -> bool {
        self.profile == ApplianceProfile::Member
    }

    /// The public address of one of our routes.
    pub fn address(&self, path: &str) -> String {
        format!("{}{path}", self.url.as_str().trim_end_matches('/'))
    }

    pub fn is_https(&self) -> bool {
        self.url.scheme() == "https"
    }

    /// Whether to send HSTS. It is not sent on loopback, where it would affect every other local
    /// server.
    pub fn enforces_https(&self) -> bool {
        self.is_https() && !crate::model::is_loopback(&self.url)
    }

    /// The place to report a fault about the settings as a whole.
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
