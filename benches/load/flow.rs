//! The operations that are measured. Each is prepared, then executed and timed, then verified.

use std::io::Write;

use anyhow::{Context, Result, ensure};
use flate2::{Compression, write::DeflateEncoder};
use openssl::{base64::encode_block, sha::sha256};
use serde::{Deserialize, Serialize};

use crate::{
    http::{Connection, Message, form},
    keys::{base64url, random_hex},
    target::{Browser, PEER_USER, Software, Target},
    world::{Protocol, Resource},
};

/// The number of services in a session whose logout is measured.
pub const PARTICIPANTS: u32 = 10;
pub const RSA_SHA256: &str = "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256";

/// A kind of operation to measure.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Flow {
    Cas,
    Saml,
    SignedSaml,
    Oidc,
    First,
    Discovery,
    Pixel,
    Logout,
}

/// One prepared operation of one browser.
pub enum Operation {
    /// Opens a session, by whatever login the server offers.
    SignIn,
    SignOn(SignOn),
    /// Authenticates at the ENT, then signs on to a CAS resource.
    First(SignOn),
    /// Starts a login at the ENT and never finishes it.
    Abandon,
    Discovery,
    Pixel,
    Logout,
}

/// A prepared sign-on request to one resource.
pub struct SignOn {
    pub resource: Resource,
    /// The id of a SAML request; the state, nonce and PKCE verifier of an OIDC one.
    pub secret: String,
    path: String,
}

impl Flow {
    /// Builds the browser's next operation, before the measured time.
    pub fn prepare(self, target: &Target, browser: &Browser) -> Result<Operation> {
        let sign_on = |protocol| SignOn::new(target, target.resource(browser, protocol));
        Ok(match self {
            Self::Cas => Operation::SignOn(sign_on(Protocol::Cas)?),
            Self::Saml => Operation::SignOn(sign_on(Protocol::Saml)?),
            Self::SignedSaml => Operation::SignOn(sign_on(Protocol::SignedSaml)?),
            Self::Oidc => Operation::SignOn(sign_on(Protocol::Oidc)?),
            Self::First => Operation::First(sign_on(Protocol::Cas)?),
            Self::Discovery => Operation::Discovery,
            Self::Pixel => Operation::Pixel,
            Self::Logout => Operation::Logout,
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Cas => "CAS",
            Self::Saml => "SAML",
            Self::SignedSaml => "SAML, signed request",
            Self::Oidc => "OIDC",
            Self::First => "First sign-on through an ENT",
            Self::Discovery => "Discovery",
            Self::Pixel => "Pixel",
            Self::Logout => "Logout, 10 participants",
        }
    }
}

impl Operation {
    /// Sends the operation's requests, and returns the replies that must be verified.
    pub fn execute(
        &self,
        target: &Target,
        connection: &mut Connection,
        browser: &mut Browser,
    ) -> Result<Vec<Message>> {
        let reply = match self {
            Self::SignIn => return sign_in(target, connection, browser).map(|()| Vec::new()),
            Self::SignOn(sign_on) => return sign_on.execute(target, connection, browser),
            Self::First(sign_on) => {
                *browser = Browser::new(browser.person);
                browser.enter(&target.partners, connection, sign_on.resource)?;
                return sign_on.execute(target, connection, browser);
            }
            Self::Abandon => browser.follow_link(connection, Resource(0)),
            Self::Discovery => {
                let origin = target.origin();
                let query = [("entityID", &*format!("{origin}/sp/metadata")), ("return", &origin)];
                browser.get(connection, &format!("/discovery?{}", form(&query)))
            }
            Self::Pixel => browser.get(connection, "/keepalive.gif"),
            Self::Logout => browser.get(connection, "/logout"),
        };
        Ok(vec![reply?])
    }
}

impl SignOn {
    pub fn new(target: &Target, resource: Resource) -> Result<Self> {
        let secret = format!("_{}", random_hex()?);
        let path = match resource.platform().protocol() {
            Protocol::Cas => format!("/cas/login?{}", form(&[("service", &resource.url())])),
            Protocol::Saml | Protocol::SignedSaml => saml_request(target, resource, &secret)?,
            Protocol::Oidc => oidc_request(target, resource, &secret),
        };
        Ok(Self { resource, secret, path })
    }

    /// Sends the browser's request, then those of the publisher's server.
    fn execute(
        &self,
        target: &Target,
        connection: &mut Connection,
        browser: &mut Browser,
    ) -> Result<Vec<Message>> {
        let (first, platform) = (browser.get(connection, &self.path)?, self.resource.platform());
        match platform.protocol() {
            Protocol::Saml | Protocol::SignedSaml => Ok(vec![first]),
            Protocol::Cas => {
                let ticket = first.returned("ticket")?;
                let query = form(&[("service", &self.resource.url()), ("ticket", &ticket)]);
                let path = format!("/cas/p3/serviceValidate?{query}");
                Ok(vec![first, connection.send(&path, "", None)?])
            }
            Protocol::Oidc => {
                let [_, token_path, userinfo_path] = target.software.oidc_paths();
                let grant = form(&[
                    ("grant_type", "authorization_code"),
                    ("code", &first.returned("code")?),
                    ("redirect_uri", &platform.url("callback")),
                    ("code_verifier", &self.secret),
                ]);
                let client = format!("{}:{}", platform.id(), platform.secret());
                let basic = format!("Authorization: Basic {}\r\n", encode_block(client.as_bytes()));
                let tokens = connection.send(token_path, &basic, Some(&grant))?;
                let parsed: serde_json::Value = serde_json::from_str(tokens.ok()?)?;
                let token = parsed.get("access_token").and_then(|token| token.as_str());
                let bearer = format!("Authorization: Bearer {}\r\n", token.context("no token")?);
                Ok(vec![first, tokens, connection.send(userinfo_path, &bearer, None)?])
            }
        }
    }
}

/// Opens a session. The result is not checked here: the sign-ons that follow fail without it.
fn sign_in(target: &Target, connection: &mut Connection, browser: &mut Browser) -> Result<()> {
    let mut ask = |protocol| {
        let request = SignOn::new(target, target.resource(browser, protocol))?;
        browser.get(connection, &request.path)
    };
    match target.software {
        Software::Portique => browser.enter(&target.partners, connection, Resource(0))?,
        Software::LemonLdap => {
            let fields = form(&[("user", PEER_USER), ("password", PEER_USER)]);
            browser.send(connection, "/", Some(&fields))?;
        }
        Software::SimpleSaml => {
            let to_form = ask(Protocol::Saml)?;
            let fields = form(&[("username", PEER_USER), ("password", PEER_USER)]);
            let page = browser.send(connection, target.path_of(&to_form)?, Some(&fields))?;
            ensure!(page.body.contains("SAMLResponse"), "not signed in: {page:?}");
        }
        Software::OidcProvider => {
            let to_interaction = ask(Protocol::Oidc)?;
            let to_resume = browser.get(connection, target.path_of(&to_interaction)?)?;
            browser.get(connection, target.path_of(&to_resume)?)?.returned("code")?;
            browser.forget("_interaction");
        }
    }
    Ok(())
}

fn saml_request(target: &Target, resource: Resource, id: &str) -> Result<String> {
    let (path, platform) = (target.software.saml_path(), resource.platform());
    let mut deflated = DeflateEncoder::new(Vec::new(), Compression::fast());
    let request = format!(
        r#"<samlp:AuthnRequest xmlns:samlp="urn:oasis:names:tc:SAML:2.0:protocol" xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion" ID="{id}" Version="2.0" IssueInstant="{}" Destination="{}{path}" AssertionConsumerServiceURL="{}" ProtocolBinding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST"><saml:Issuer>{}</saml:Issuer><samlp:NameIDPolicy Format="urn:oasis:names:tc:SAML:2.0:nameid-format:transient" AllowCreate="true"/></samlp:AuthnRequest>"#,
        crate::environment::timestamp(),
        target.origin(),
        platform.url("acs"),
        platform.url("sp"),
    );
    deflated.write_all(request.as_bytes())?;
    let request = encode_block(&deflated.finish()?);
    let mut query = form(&[("SAMLRequest", &request), ("RelayState", &resource.url())]);
    if platform.protocol() == Protocol::SignedSaml {
        query = format!("{query}&{}", form(&[("SigAlg", RSA_SHA256)]));
        let signature = encode_block(&target.partners.key.sign(&query)?);
        query = format!("{query}&{}", form(&[("Signature", &signature)]));
    }
    Ok(format!("{path}?{query}"))
}

fn oidc_request(target: &Target, resource: Resource, secret: &str) -> String {
    let ([path, ..], platform) = (target.software.oidc_paths(), resource.platform());
    let query = form(&[
        ("response_type", "code"),
        ("client_id", &platform.id()),
        ("redirect_uri", &platform.url("callback")),
        ("scope", "openid profile email"),
        ("state", secret),
        ("nonce", secret),
        ("code_challenge", &base64url(sha256(secret.as_bytes()))),
        ("code_challenge_method", "S256"),
        ("idRessource", &resource.id()),
    ]);
    format!("{path}?{query}")
}
