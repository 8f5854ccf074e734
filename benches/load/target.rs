//! A server under load, whichever software it is, and the browsers that visit it.

use std::{collections::BTreeMap, sync::Arc};

use anyhow::{Context, Result, ensure};
use openssl::{base64::encode_block, ssl::SslConnector, x509::X509};

use crate::{
    http::{Connection, Message, form},
    partners::Partners,
    world::{Person, Protocol, Resource, World},
};

/// The name and password of LemonLDAP::NG's demonstration account, which every peer is given.
pub const PEER_USER: &str = "dwho";

/// A server under load, and what is needed to reach it and check its answers.
#[derive(Clone)]
pub struct Target {
    pub software: Software,
    pub port: u16,
    pub tls: Option<SslConnector>,
    /// Each operation opens its own connection, with a full handshake.
    pub reconnects: bool,
    /// The processes whose CPU counts as the server's, with their descendants.
    pub processes: Vec<u32>,
    /// The certificate that verifies the server's signatures.
    pub certificate: X509,
    pub world: World,
    pub partners: Arc<Partners>,
}

/// The products that the benchmark can measure.
#[derive(Clone, Copy, PartialEq)]
pub enum Software {
    Portique,
    LemonLdap,
    SimpleSaml,
    OidcProvider,
}

/// One person's browser, with its cookies.
pub struct Browser {
    pub person: Person,
    /// How many operations it has been given.
    pub turn: u32,
    cookies: BTreeMap<String, String>,
}

impl Target {
    pub fn origin(&self) -> String {
        format!("http{}://127.0.0.1:{}", if self.tls.is_some() { "s" } else { "" }, self.port)
    }

    pub fn connect(&self) -> Result<Connection> {
        Connection::open(self.port, self.tls.as_ref())
    }

    /// Returns the resource that the browser opens next. A third-party server has only one for each
    /// protocol.
    pub fn resource(&self, browser: &Browser, protocol: Protocol) -> Resource {
        match self.software {
            Software::Portique => self.world.assigned(browser.person, protocol, browser.turn),
            _ => Resource(protocol as u32),
        }
    }

    /// Attribute values that a sign-on of this person must carry.
    pub fn attributes(&self, person: Person) -> [String; 2] {
        match self.software {
            Software::Portique => [person.last_name(), person.school().uai()],
            _ => [PEER_USER.into(), format!("{PEER_USER}@example.org")],
        }
    }

    /// The path of a redirect that stays on this server.
    pub fn path_of<'a>(&self, reply: &'a Message) -> Result<&'a str> {
        let location = reply.location()?;
        let path = location.strip_prefix(&self.origin()).unwrap_or(location);
        Some(path).filter(|path| path.starts_with('/')).context("the redirect leaves the server")
    }
}

impl Software {
    pub fn name(self) -> &'static str {
        match self {
            Self::Portique => "Portique",
            Self::LemonLdap => "LemonLDAP::NG",
            Self::SimpleSaml => "SimpleSAMLphp",
            Self::OidcProvider => "oidc-provider",
        }
    }

    pub fn saml_path(self) -> &'static str {
        match self {
            Self::LemonLdap => "/saml/singleSignOn",
            Self::SimpleSaml => "/saml2/idp/SSOService.php",
            _ => "/idp/profile/SAML2/Redirect/SSO",
        }
    }

    /// Authorization, token and userinfo.
    pub fn oidc_paths(self) -> [&'static str; 3] {
        match self {
            Self::LemonLdap => ["/oauth2/authorize", "/oauth2/token", "/oauth2/userinfo"],
            Self::OidcProvider => ["/auth", "/token", "/me"],
            _ => ["/oidc/oidcAuthorize", "/oidc/oidcAccessToken", "/oidc/oidcProfile"],
        }
    }
}

impl Browser {
    pub fn new(person: Person) -> Self {
        Self { person, turn: 0, cookies: BTreeMap::new() }
    }

    pub fn get(&mut self, connection: &mut Connection, path: &str) -> Result<Message> {
        self.send(connection, path, None)
    }

    pub fn send(
        &mut self,
        connection: &mut Connection,
        path: &str,
        form: Option<&str>,
    ) -> Result<Message> {
        let mut headers = String::from("Accept: text/html");
        for (position, (name, value)) in self.cookies.iter().enumerate() {
            headers.extend([if position == 0 { "\r\nCookie: " } else { "; " }, name, "=", value]);
        }
        let reply = connection.send(path, &(headers + "\r\n"), form)?;
        let cookies = reply.headers("set-cookie").filter_map(|it| it.split(';').next());
        for (name, value) in cookies.filter_map(|cookie| cookie.split_once('=')) {
            match value {
                "" | "0" | "deleted" => self.cookies.remove(name),
                _ => self.cookies.insert(name.into(), value.into()),
            };
        }
        Ok(reply)
    }

    /// Drops the cookies whose path keeps a real browser from sending them again.
    pub fn forget(&mut self, prefix: &str) {
        self.cookies.retain(|name, _| !name.starts_with(prefix));
    }

    /// Follows a link to a resource, and returns the redirect to the ENT.
    pub fn follow_link(
        &mut self,
        connection: &mut Connection,
        resource: Resource,
    ) -> Result<Message> {
        let school = encode_block(self.person.school().uai().as_bytes());
        let link = form(&[("idRessource", &resource.id()), ("idEtab", &school)]);
        self.get(connection, &format!("/domaineGar?{link}"))
    }

    /// Follows a link to a resource and authenticates at the ENT, up to the redirect to the
    /// resource.
    pub fn enter(
        &mut self,
        partners: &Partners,
        connection: &mut Connection,
        resource: Resource,
    ) -> Result<()> {
        let to_ent = self.follow_link(connection, resource)?;
        let code = partners.authorize(self.person, &to_ent)?;
        let answer = form(&[("code", &code), ("state", &to_ent.returned("state")?)]);
        let onward = self.get(connection, &format!("/rp/callback?{answer}"))?;
        ensure!(onward.location()? == resource.url(), "not led to the resource: {onward:?}");
        Ok(())
    }
}
