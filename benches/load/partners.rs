//! The servers that the appliance calls: the mock OIDC ENT, and the publishers' logout endpoints.

use std::{
    io::{BufReader, Write},
    mem,
    net::{Ipv4Addr, TcpListener, TcpStream},
    sync::Arc,
    thread,
};

use anyhow::{Result, bail};
use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::{
    http::{Message, between, field},
    keys::{Key, random_hex},
    mock_oidc::{self, Grant, MockProvider},
    world::{PROJECT, Person, Platform},
};

/// One HTTP server that stands for the ENT and for all the publishers.
pub struct Partners {
    pub url: String,
    /// Signs the ENT's ID tokens and the publishers' SAML requests.
    pub key: Key,
    ent: MockProvider,
    notices: Mutex<Vec<Notice>>,
}

/// A logout notice, as it was received.
pub enum Notice {
    Cas(String),
    Soap(String),
    Token(String),
}

impl Partners {
    /// Starts the server, which runs until the process ends.
    pub fn start() -> Result<Arc<Self>> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let url = format!("http://{}", listener.local_addr()?);
        let key = Key::new("partners")?;
        let ent = MockProvider::new(&url, key.jwks()?, false);
        let partners = Arc::new(Self { url, key, ent, notices: Mutex::default() });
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

    /// Returns the code with which the ENT would answer this redirect once the person has logged
    /// in. The ENT's login page is not part of what is measured.
    pub fn authorize(&self, person: Person, to_ent: &Message) -> Result<String> {
        let (id, code) = (person.id(), random_hex()?);
        let person = json!({ "sub": id, "sid": random_hex()?, "GARPersonIdentifiant": id, "idEnt": PROJECT });
        let now = crate::environment::now().timestamp();
        let id_token = self.key.jwt(&self.ent.claims(now, &to_ent.returned("nonce")?, person))?;
        let challenge = Some(to_ent.returned("code_challenge")?);
        self.ent.issue(&code, Grant { id_token, userinfo: Value::Null, challenge });
        Ok(code)
    }

    /// Returns the logout notices received since the last call.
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
        let (path, body) = (request.subject(), &request.body);
        let noted = |notice, answer| {
            self.notices.lock().push(notice);
            answer
        };
        Ok(match path {
            _ if mock_oidc::PATHS.contains(&path) => {
                let authorization = request.header("authorization").unwrap_or_default();
                match self.ent.answer(path, authorization, body) {
                    (200, answer) => answer,
                    (status, error) => bail!("the ENT answers {status} at {path}: {error}"),
                }
            }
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
}

fn confirm(platform: Platform, request: &str) -> Result<String> {
    Ok(format!(
        r#"<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>
<LogoutResponse xmlns="urn:oasis:names:tc:SAML:2.0:protocol" ID="_{}" Version="2.0" IssueInstant="{}" InResponseTo="{}">
<Issuer xmlns="urn:oasis:names:tc:SAML:2.0:assertion">{}</Issuer>
<Status><StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Success"/></Status>
</LogoutResponse></s:Body></s:Envelope>"#,
        random_hex()?,
        crate::environment::timestamp(),
        between(request, " ID=\"", "\"")?,
        platform.url("sp"),
    ))
}
