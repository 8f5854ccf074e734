//! The ports, host names and URLs of the demo's servers.
//!
//! Browsers resolve `*.localhost` by themselves, and treat each such name as a separate site. The
//! appliance is at plain `localhost`, which other clients can resolve too.

use std::net::Ipv4Addr;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use tokio::net::TcpListener;

use super::catalog::{self, CLIENT_SECRET, DISTRIBUTOR, EXAMS, PARTNERS, SMART_CARD, TOWN};
use crate::protocol::{base64, params::with_params};

/// The appliance's second host name, in the common domain `.sphere.localhost` of `_saml_idp`.
pub const COMMON: &str = "commun.sphere";
const DEFAULT_PORT: u16 = 8080;

/// Builds the URLs of the demo's servers.
#[derive(Clone, Copy)]
pub struct Urls {
    pub ports: Listeners<u16>,
    pub tls: bool,
}

/// One value, such as a port or a socket, for each of the demo's six listeners.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Listeners<T> {
    pub portique: T,
    /// The listener of the front page and of all the simulated partners, chosen by `Host`.
    pub partners: T,
    pub town: T,
    pub console: T,
    /// The folder of an earlier release has no port for the two back channels.
    #[serde(default)]
    pub backchannel: T,
    #[serde(default)]
    pub town_backchannel: T,
}

/// Opens the six listeners. A port given with `--port` must be free. Any other port that is in use
/// is replaced by a free one.
pub async fn bind(
    asked: Option<u16>,
    before: Option<Listeners<u16>>,
) -> Result<(Listeners<u16>, Listeners<TcpListener>)> {
    let (port, portique) = match asked {
        Some(port) => listen(port).await?,
        None => listen_or_any(before.map_or(DEFAULT_PORT, |before| before.portique)).await?,
    };
    let next = |step| port.checked_add(step).unwrap_or(0);
    let previous = before.filter(|before| before.portique == port);
    let partners = listen_or_any(previous.map_or(next(1), |it| it.partners)).await?;
    let town = listen_or_any(previous.map_or(next(2), |it| it.town)).await?;
    let console = listen_or_any(previous.map_or(next(3), |it| it.console)).await?;
    let previous = previous.filter(|before| before.backchannel != 0);
    let back = listen_or_any(previous.map_or(next(4), |it| it.backchannel)).await?;
    let town_back = listen_or_any(previous.map_or(next(5), |it| it.town_backchannel)).await?;
    Ok((
        Listeners {
            portique: port,
            partners: partners.0,
            town: town.0,
            console: console.0,
            backchannel: back.0,
            town_backchannel: town_back.0,
        },
        Listeners {
            portique,
            partners: partners.1,
            town: town.1,
            console: console.1,
            backchannel: back.1,
            town_backchannel: town_back.1,
        },
    ))
}

/// Returns every host name that the demo serves.
pub fn hosts() -> Vec<String> {
    let names = PARTNERS.iter().map(|partner| partner.id).filter(|id| *id != EXAMS);
    let names = names.chain([COMMON]).map(host);
    ["localhost".into(), "127.0.0.1".into()].into_iter().chain(names).collect()
}

impl Urls {
    /// Returns a URL of the main appliance.
    pub fn portique(&self, path: &str) -> String {
        self.url("localhost", self.ports.portique, path)
    }

    /// Returns a URL of the main appliance in the common domain.
    pub fn common(&self, path: &str) -> String {
        self.url(&host(COMMON), self.ports.portique, path)
    }

    /// Returns a URL of the second appliance, which is the town's.
    pub fn town(&self, path: &str) -> String {
        self.url(&host(TOWN), self.ports.town, path)
    }

    /// Returns a URL of the demo's front page.
    pub fn front(&self, path: &str) -> String {
        self.url("localhost", self.ports.partners, path)
    }

    /// Returns a URL of a simulated partner. An application must receive its appliance's cookie,
    /// so the main appliance's is in a folder of `localhost`.
    pub fn partner(&self, id: &str, path: &str) -> String {
        match id {
            EXAMS => self.front(&format!("/{EXAMS}{path}")),
            _ => self.url(&host(id), self.ports.partners, path),
        }
    }

    /// Returns a URL of the main appliance's back channel, which always speaks TLS.
    pub fn backchannel(&self, path: &str) -> String {
        format!("https://localhost:{}{path}", self.ports.backchannel)
    }

    /// Returns the URL of the main appliance's console.
    pub fn console(&self) -> String {
        format!("http://127.0.0.1:{}/", self.ports.console)
    }

    /// Returns a médiacentre's link to a resource (GAR §3.3.1). The school and the profile may be
    /// empty.
    pub fn entry(&self, publisher: &str, uai: &str, profile: &str) -> String {
        let (id, school) = (catalog::resource_id(publisher), base64::encode(uai.as_bytes()));
        let query = [("idRessource", &*id), ("idEtab", &school), ("profil", profile)];
        let query = Vec::from_iter(query.into_iter().filter(|(_, value)| !value.is_empty()));
        with_params(&self.portique("/domaineGar"), &query)
    }

    /// Replaces the `{name}` placeholders in a file from `files/`.
    pub fn fill(&self, text: &str) -> String {
        let own = [
            ("portique", self.portique("")),
            ("common", self.common("")),
            ("town", self.town("")),
            ("portique_port", self.ports.portique.to_string()),
            ("town_port", self.ports.town.to_string()),
            ("console_port", self.ports.console.to_string()),
            ("backchannel", self.backchannel("")),
            ("backchannel_port", self.ports.backchannel.to_string()),
            ("town_backchannel", format!("https://{}:{}", host(TOWN), self.ports.town_backchannel)),
            ("town_backchannel_port", self.ports.town_backchannel.to_string()),
            ("distributor", DISTRIBUTOR.to_owned()),
            ("smart_card", SMART_CARD.to_owned()),
            ("secret", CLIENT_SECRET.to_owned()),
        ];
        let partners = PARTNERS.iter().map(|partner| (partner.id, self.partner(partner.id, "")));
        let put =
            |text: String, (name, value): (_, String)| text.replace(&format!("{{{name}}}"), &value);
        own.into_iter().chain(partners).fold(text.to_owned(), put)
    }

    fn url(&self, host: &str, port: u16, path: &str) -> String {
        match (self.tls, port) {
            (true, 443) => format!("https://{host}{path}"),
            (false, 80) => format!("http://{host}{path}"),
            (true, _) => format!("https://{host}:{port}{path}"),
            (false, _) => format!("http://{host}:{port}{path}"),
        }
    }
}

fn host(name: &str) -> String {
    format!("{name}.localhost")
}

async fn listen(port: u16) -> Result<(u16, TcpListener)> {
    let socket = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await;
    let socket =
        socket.with_context(|| format!("cannot listen on port {port}: try another --port"))?;
    Ok((socket.local_addr()?.port(), socket))
}

async fn listen_or_any(port: u16) -> Result<(u16, TcpListener)> {
    match listen(port).await {
        Err(_) => listen(0).await,
        bound => bound,
    }
}
