//! From `portique.toml` and the environment to [`Settings`]: every key, with its default.

use std::{
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    path::Path,
    time::Duration,
};

use chrono::NaiveTime;
use url::{Host, Url};

use super::{
    Faults, SETTINGS_FILE,
    document::Document,
    settings::*,
    table::{self, Table},
    values::{self, keyword},
};
use crate::model::is_loopback;

const INSTANT: Duration = Duration::from_millis(1);
const HOUR: Duration = Duration::from_hours(1);
const DAY: Duration = Duration::from_hours(24);
const YEAR: Duration = Duration::from_hours(24 * 366);
const DECADE: Duration = Duration::from_hours(24 * 3660);

/// Returns this process's environment for [`Settings::load`], without panicking on a value that is
/// not UTF-8.
pub fn environment() -> impl Iterator<Item = (String, String)> {
    std::env::vars_os()
        .map(|(name, value)| (name.to_string_lossy().into(), value.to_string_lossy().into()))
}

impl Settings {
    /// Reads `portique.toml` in the appliance's folder, and applies the environment's overrides.
    pub fn load(
        dir: &Path,
        environment: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Self, Faults> {
        match Self::load_leniently(dir, environment) {
            (Some(settings), faults) => faults.or(settings),
            (None, faults) => Err(faults),
        }
    }

    /// Loads the settings with defaults in place of faulty values, so that `check` can continue.
    pub fn load_leniently(
        dir: &Path,
        environment: impl IntoIterator<Item = (String, String)>,
    ) -> (Option<Self>, Faults) {
        let dir = std::path::absolute(dir).unwrap_or_else(|_| dir.into());
        let mut document = Document::read(&dir, &dir.join(SETTINGS_FILE));
        document.override_from(environment);
        let (settings, faults) = table::read(&dir, document, settings);
        (settings, Faults::from_iter(faults))
    }

    /// Reads the text of a settings file that is not written yet.
    pub fn of_new_file(dir: &Path, text: &str) -> Result<Self, Faults> {
        let document = Document::parse(super::Place::file(dir, SETTINGS_FILE.as_ref()), text);
        match table::read(dir, document, settings) {
            (Some(settings), faults) => Faults::from_iter(faults).or(settings),
            (None, faults) => Err(Faults::from_iter(faults)),
        }
    }

    /// Reads settings from a TOML text. `url` defaults to `https://sso.example.org`.
    #[cfg(test)]
    pub fn from_toml(dir: &Path, text: &str) -> Result<Self, Faults> {
        let has_url = text.parse::<toml::Table>().is_ok_and(|table| table.contains_key("url"));
        let mut document = Document::parse(super::Place::file(dir, SETTINGS_FILE.as_ref()), text);
        if !has_url {
            document.override_from([("PORTIQUE_URL".into(), "https://sso.example.org".into())]);
        }
        let (settings, faults) = table::read(dir, document, settings);
        Faults::from_iter(faults).or(settings).map(Option::unwrap)
    }

    /// The default listening address for `url`.
    pub fn default_listen(url: &Url) -> SocketAddr {
        let port = url.port().unwrap_or(if url.scheme() == "http" { 80 } else { 8443 });
        match url.host() {
            _ if !is_loopback(url) => (Ipv4Addr::UNSPECIFIED, port).into(),
            Some(Host::Ipv4(address)) => (address, port).into(),
            Some(Host::Ipv6(_)) => (Ipv6Addr::LOCALHOST, port).into(),
            _ => (Ipv4Addr::LOCALHOST, port).into(),
        }
    }
}

fn settings(top: &mut Table<'_>) -> Option<Settings> {
    // A stand-in for a faulty `url` lets the other keys be checked all the same.
    let url = top.require("url", values::origin).or(Url::parse("https://url.invalid").ok())?;
    let origin = url.origin().ascii_serialization();
    let name = top.get("name", values::title).unwrap_or("Portique".into());
    let profiles = [("gar", ApplianceProfile::Gar), ("member", ApplianceProfile::Member)];
    let settings = Settings {
        dir: top.dir().into(),
        profile: top.get("profile", keyword(&profiles)).unwrap_or_default(),
        listen: top.get("listen", values::socket).unwrap_or(Settings::default_listen(&url)),
        tls: top.flag("tls").unwrap_or(url.scheme() == "https"),
        entity_id: top.get("entity_id", values::id).unwrap_or(format!("{origin}/idp/metadata")),
        sp_entity_id: top
            .get("sp_entity_id", values::id)
            .unwrap_or(format!("{origin}/sp/metadata")),
        time_zone: top.get("time_zone", values::time_zone).unwrap_or(chrono_tz::Europe::Paris),
        trusted_proxies: top.list("trusted_proxies", values::network),
        session: top.section("session", session),
        lifetimes: top.section("lifetimes", lifetimes),
        discovery: top.section("discovery", discovery),
        logout: top.section("logout", logout),
        backchannel: top.optional_section("backchannel", |table| backchannel(table, &url)),
        console: top.optional_section("console", console),
        store: top.section("store", store),
        metadata: top.section("metadata", metadata),
        mail: top.section("mail", |table| mail(table, &url, &name)),
        trace: top.section("trace", trace),
        limits: top.section("limits", limits),
        log: top.section("log", log),
        name,
        url,
    };
    check_agreement(top, &settings);
    Some(settings)
}

fn check_agreement(top: &Table<'_>, settings: &Settings) {
    if settings.tls && !settings.is_https() {
        top.fault("tls", "`tls` is true but `url` is http://", "remove `tls`, or use https://");
    }
    if settings.entity_id == settings.sp_entity_id {
        let hint = "give each role an entity id of its own";
        top.fault("sp_entity_id", "`sp_entity_id` is the same as `entity_id`", hint);
    }
    let mut taken = vec![settings.listen];
    let backchannel = settings.backchannel.as_ref().map(|it| ("backchannel", it.listen));
    let console = settings.console.as_ref().map(|it| ("console", it.listen));
    for (section, listen) in backchannel.into_iter().chain(console) {
        let clashes = |other: &SocketAddr| {
            let (a, b) = (listen.ip(), other.ip());
            listen.port() == other.port() && (a == b || a.is_unspecified() || b.is_unspecified())
        };
        if listen.port() != 0 && taken.iter().any(clashes) {
            let problem = format!("[{section}] listens on {listen}, like another listener");
            top.fault(section, problem, "give it a port of its own");
        }
        taken.push(listen);
    }
}

/// A duration above zero. The bound keeps sums of times from overflowing, and catches wrong units.
fn up_to(most: Duration) -> impl Fn(&str) -> values::Parsed<Duration> {
    values::duration(INSTANT..=most)
}

fn session(table: &mut Table<'_>) -> SessionSettings {
    SessionSettings {
        idle: table.get("idle", up_to(YEAR)).unwrap_or(Duration::from_mins(30)),
        max: table.get("max", up_to(YEAR)).unwrap_or(Duration::from_hours(6)),
        reauthenticate: table.flag("reauthenticate").unwrap_or(false),
        application_domain: table.get("application_domain", values::domain),
    }
}

fn lifetimes(table: &mut Table<'_>) -> Lifetimes {
    Lifetimes {
        ticket: table.get("ticket", up_to(HOUR)).unwrap_or(Duration::from_secs(10)),
        assertion: table.get("assertion", up_to(DAY)).unwrap_or(Duration::from_mins(5)),
        login: table.get("login", up_to(DAY)).unwrap_or(Duration::from_mins(15)),
        seat: table.get("seat", up_to(YEAR)).unwrap_or(Duration::from_hours(2)),
        clock_skew: table
            .get("clock_skew", values::duration(Duration::ZERO..=HOUR))
            .unwrap_or(Duration::from_secs(60)),
    }
}

fn discovery(table: &mut Table<'_>) -> DiscoverySettings {
    let modes = [
        ("read-write", (true, true)),
        ("read-only", (true, false)),
        ("write-only", (false, true)),
        ("off", (false, false)),
    ];
    let (read, write) = table.get("mode", keyword(&modes)).unwrap_or((true, true));
    DiscoverySettings {
        domain: table.get("domain", values::domain),
        lifetime: table.get("lifetime", up_to(DECADE)),
        read,
        write,
        read_url: table.get("read_url", values::web_url),
        write_url: table.get("write_url", values::web_url),
        default_return: table.get("default_return", values::web_url),
        check: table.flag("check").unwrap_or(true),
        timeout: table.get("timeout", up_to(HOUR)).unwrap_or(Duration::from_secs(2)),
    }
}

fn logout(table: &mut Table<'_>) -> LogoutSettings {
    let members = [("chain", false), ("parallel", true)];
    LogoutSettings {
        parallel: table.get("members", keyword(&members)).unwrap_or(false),
        timeout: table.get("timeout", up_to(HOUR)).unwrap_or(Duration::from_secs(5)),
        patience: table.get("patience", up_to(HOUR)).unwrap_or(Duration::from_secs(2)),
        forget_operator: table.flag("forget_operator").unwrap_or(false),
        return_urls: table.list("return_urls", values::web_url),
    }
}

fn backchannel(table: &mut Table<'_>, public: &Url) -> Option<BackchannelSettings> {
    let listen = table.require("listen", values::socket);
    let url = table.get("url", values::origin);
    if url.as_ref().is_some_and(|url| url.scheme() != "https") {
        table.fault("url", "the back channel always speaks TLS", "start `url` with https://");
    }
    let listen = listen?;
    let default = || Url::parse(&format!("https://{}:{}", public.host()?, listen.port())).ok();
    Some(BackchannelSettings { listen, url: url.or_else(default)? })
}

fn console(table: &mut Table<'_>) -> Option<ConsoleSettings> {
    Some(ConsoleSettings {
        listen: table.get("listen", values::socket).unwrap_or((Ipv4Addr::LOCALHOST, 9090).into()),
        access_secret: table.require_secret("access_secret", "access_secret_file")?,
    })
}

fn store(table: &mut Table<'_>) -> StoreSettings {
    StoreSettings {
        sessions: table.get("sessions", values::store_url(["redis", "rediss"])),
        directory: table.get("directory", values::store_url(["postgres", "postgresql"])),
        authority: table.path("authority"),
    }
}

fn metadata(table: &mut Table<'_>) -> MetadataSettings {
    let usual = MetadataSchedule {
        refresh_at: [7, 13]
            .iter()
            .filter_map(|hour| NaiveTime::from_hms_opt(*hour, 0, 0))
            .collect(),
        retention: Duration::from_hours(168),
    };
    let saml = table.section("saml", |table| schedule(table, &usual));
    MetadataSettings {
        oidc: table.section("oidc", |table| schedule(table, &usual)),
        platforms: table.section("platforms", |table| schedule(table, &saml)),
        saml,
        warn_after: table.get("warn_after", up_to(YEAR)).unwrap_or(Duration::from_hours(48)),
        alert_after: table.get("alert_after", up_to(YEAR)).unwrap_or(Duration::from_hours(96)),
        timeout: table.get("timeout", up_to(HOUR)).unwrap_or(Duration::from_secs(5)),
    }
}

fn schedule(table: &mut Table<'_>, default: &MetadataSchedule) -> MetadataSchedule {
    let mut refresh_at = table.list("refresh_at", values::time_of_day);
    if !table.has("refresh_at") {
        refresh_at.clone_from(&default.refresh_at);
    }
    let retention = table.get("retention", up_to(YEAR)).unwrap_or(default.retention);
    MetadataSchedule { refresh_at, retention }
}

fn mail(table: &mut Table<'_>, url: &Url, name: &str) -> MailSettings {
    let prose = |text: &str| Ok(text.to_owned());
    let sender = format!("portique@{}", url.domain().unwrap_or("localhost"));
    let mail = MailSettings {
        server: table.get("server", values::smtp_url),
        user: table.get("user", values::line),
        password_secret: table.secret("password_secret", "password_secret_file"),
        authority: table.path("authority"),
        from: table.get("from", values::mailbox).unwrap_or(sender),
        support: table.list("support", values::mailbox),
        managers: table.list("managers", values::mailbox),
        header: table.get("header", prose).unwrap_or("Bonjour,".into()),
        signature: table.get("signature", prose).unwrap_or(name.into()),
    };
    if table.has("user") != (table.has("password_secret") || table.has("password_secret_file")) {
        table.fault("user", "`user` and `password_secret` go together", "set both, or neither");
    }
    mail
}

fn trace(table: &mut Table<'_>) -> TraceSettings {
    TraceSettings {
        retention: table.get("retention", up_to(DECADE)).unwrap_or(DAY * 365),
        max_file_bytes: table.number("max_file_bytes", 1024..=1 << 40).unwrap_or(64 << 20),
    }
}

fn limits(table: &mut Table<'_>) -> Limits {
    const MOST: i64 = 100_000_000;
    Limits {
        connections: table.number("connections", 1..=MOST).unwrap_or(10_000),
        pending_logins: table.number("pending_logins", 1..=MOST).unwrap_or(100_000),
        requests_per_second: table.number("requests_per_second", 0..=MOST).unwrap_or(1000),
        slow_client: table.get("slow_client", up_to(HOUR)).unwrap_or(Duration::from_secs(10)),
    }
}

fn log(table: &mut Table<'_>) -> LogSettings {
    let levels = ["error", "warn", "info", "debug", "trace"].map(|level| (level, level));
    LogSettings {
        json: table.get("format", keyword(&[("text", false), ("json", true)])).unwrap_or(false),
        level: table.get("level", keyword(&levels)).unwrap_or("info").into(),
    }
}
