//! The servers that the appliance calls: an ENT over OIDC, and the publishers' logout endpoints.

use std::{
    io::{BufReader, Write},
    mem,
    net::{Ipv4Addr, TcpListener, TcpStream},
    sync::Arc,
    thread,
};

use anyhow::{Context, Result, bail};
use parking_lot::Mutex;
use serde_json::json;

use crate::{
    http::{Message, between, field},
    keys::{Key, random_hex},
    world::{PROJECT, Person, Platform},
};

pub struct Partners {
    pub url: String,
    /// Signs the ENT's ID tokens and the publishers' SAML requests.
    pub key: Key,
    notices: Mutex<Vec<Notice>>,
}

/// A logout notice, as it came.
pub enum Notice {
    Cas(String),
    Soap(String),
    Token(String),
}

impl Partners {
    /// They serve until the process ends.
    pub fn start() -> Result<Arc<Self>> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let url = format!("http://{}", listener.local_addr()?);
        let partners =
            Arc::new(Self { url, key: Key::new("partners")?, notices: Mutex::default() });
        let shared = partners.clone();
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let partners = shared.clone();
                thread::spawn(move || {
                    partners.serve(&stream).inspect_err(|error| eprintln!("partners: {error:#}"))
                });
            }
        });
        Ok(partners)
    }

    /// The code that the ENT's login page would give. That page is not ours to measure.
    pub fn code(person: Person, nonce: &str) -> String {
        format!("{}.{nonce}", person.id())
    }

    pub fn take_notices(&self) -> Vec<Notice> {
        mem::take(&mut self.notices.lock())
    }

    fn serve(&self, mut stream: &TcpStream) -> Result<()> {
        stream.set_nodelay(true)?;
        let mut reader = BufReader::new(stream);
        while let Ok(Some(request)) = Message::read(&mut reader) {
            let body = self.answer(&request)?;
            let kind = if body.starts_with('<') { "text/xml" } else { "application/json" };
            let length = body.len();
            let reply = format!(
                "HTTP/1.1 200 OK\r\nContent-Type: {kind}\r\nContent-Length: {length}\r\n\r\n{body}"
            );
            stream.write_all(reply.as_bytes())?;
        }
        Ok(())
    }

    fn answer(&self, request: &Message) -> Result<String> {
        let (url, path, body) = (&self.url, request.subject(), &request.body);
        let noted = |notice, answer| {
            self.notices.lock().push(notice);
            answer
        };
        Ok(match path {
            "/.well-known/openid-configuration" => json!({
                "issuer": url,
                "authorization_endpoint": format!("{url}/authorize"),
                "token_endpoint": format!("{url}/token"),
                "jwks_uri": format!("{url}/jwks"),
                "response_types_supported": ["code"],
                "code_challenge_methods_supported": ["S256"],
            })
            .to_string(),
            "/jwks" => self.key.jwks()?.to_string(),
            "/token" => self.tokens(&field(body, "code")?)?,
            "/cas" => noted(Notice::Cas(field(body, "logoutRequest")?), String::new()),
            "/oidc" => noted(Notice::Token(field(body, "logout_token")?), String::new()),
            _ => match path.strip_prefix("/soap/") {
                Some(number) => {
                    noted(Notice::Soap(body.clone()), confirm(Platform(number.parse()?), body)?)
                }
                None => bail!("nothing is at {path}"),
            },
        })
    }

    fn tokens(&self, code: &str) -> Result<String> {
        let (person, nonce) = code.split_once('.').context("the code is not ours")?;
        let now = crate::now().timestamp();
        let id_token = self.key.jwt(&json!({
            "iss": self.url, "aud": "portique", "sub": person, "sid": random_hex()?,
            "iat": now, "exp": now + 300, "nonce": nonce,
            "GARPersonIdentifiant": person, "idEnt": PROJECT,
        }))?;
        Ok(json!({ "token_type": "Bearer", "access_token": "-", "id_token": id_token }).to_string())
    }
}

fn confirm(platform: Platform, request: &str) -> Result<String> {
    Ok(format!(
        r#"<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>
<LogoutResponse xmlns="urn:oasis:names:tc:SAML:2.0:protocol" ID="_{}" Version="2.0" IssueInstant="{}" InResponseTo="{}">
<Issuer xmlns="urn:oasis:names:tc:SAML:2.0:assertion">{}</Issuer>
<Status><StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Success"/></Status>
</LogoutResponse></s:Body></s:Envelope>"#,
        random_hex()?,
        crate::timestamp(),
        between(request, " ID=\"", "\"")?,
        platform.url("sp"),
    ))
}
