//! Checks every reply, once the clock has stopped: JWTs with OpenSSL, and XML with `xmlsec1`.

use std::{fs, process::Command};

use anyhow::{Context, Result, bail, ensure};
use base64::{
    Engine,
    prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD},
};
use openssl::{
    hash::MessageDigest,
    pkey::{PKey, Public},
    sign,
};
use serde_json::Value;

use crate::{
    flow::{Operation, PARTICIPANTS, RSA_SHA256, SignOn},
    http::{Message, between},
    partners::Notice,
    target::Target,
    world::{Person, Protocol},
};

/// A folder in memory, for files that must not load the disk under test.
pub const IN_MEMORY: &str = "/dev/shm";
const DOCUMENTS_PER_COMMAND: usize = 2000;
const SIGNED_ELEMENTS: [&str; 3] = ["Response", "Assertion", "LogoutRequest"];

/// Checks replies and logout notices. XML signatures are checked only by [`Self::finish`].
pub struct Verifier<'a> {
    target: &'a Target,
    key: PKey<Public>,
    signed_xml: Vec<String>,
}

impl<'a> Verifier<'a> {
    pub fn new(target: &'a Target) -> Result<Self> {
        Ok(Self { target, key: target.certificate.public_key()?, signed_xml: Vec::new() })
    }

    pub fn check(&mut self, done: &Operation, person: Person, replies: &[Message]) -> Result<()> {
        let holds = match (done, replies) {
            (Operation::SignIn, []) => true,
            (Operation::SignOn(asked) | Operation::First(asked), _) => {
                self.signs_on(asked, person, replies)?
            }
            (Operation::Abandon, [reply]) => {
                reply.location()?.starts_with(&self.target.partners.url)
            }
            (Operation::Discovery, [reply]) => {
                reply.returned("entityID")? == self.target.origin() + "/idp/metadata"
            }
            (Operation::Pixel, [reply]) => reply.ok()?.starts_with("GIF89a"),
            (Operation::Logout, [page]) => {
                let confirmed = between(page.ok()?, "id=\"confirmed\"", "</ul>")?;
                confirmed.matches("<li").count() == PARTICIPANTS as usize
            }
            _ => false,
        };
        ensure!(holds, "a wrong answer: {replies:#?}");
        Ok(())
    }

    /// Checks the logout notices that have come since the last call, and counts them.
    pub fn check_notices(&mut self) -> Result<usize> {
        let notices = self.target.partners.take_notices();
        let count = notices.len();
        for notice in notices {
            match notice {
                Notice::Cas(xml) => ensure!(xml.contains("SessionIndex>ST-"), "no ticket: {xml}"),
                Notice::Soap(xml) => self.signed_xml.push(xml),
                Notice::Token(token) => {
                    ensure!(self.claims(&token)?.get("events").is_some(), "no event: {token}");
                }
            }
        }
        Ok(count)
    }

    pub fn finish(self) -> Result<()> {
        for documents in self.signed_xml.chunks(DOCUMENTS_PER_COMMAND) {
            self.xmlsec(documents)?;
        }
        // The check must be able to fail.
        if let Some(document) = self.signed_xml.first() {
            let altered = document.replace("Version=\"2.0\"", "Version=\"2.1\"");
            ensure!(self.xmlsec(&[altered]).is_err(), "xmlsec1 accepts an altered message");
        }
        Ok(())
    }

    fn signs_on(&mut self, asked: &SignOn, person: Person, replies: &[Message]) -> Result<bool> {
        let (platform, attributes) = (asked.resource.platform(), self.target.attributes(person));
        let has_text = |xml: &str, text: &String| xml.contains(&format!(">{text}<"));
        Ok(match (platform.protocol(), replies) {
            (Protocol::Cas, [login, validation]) => {
                let xml = validation.ok()?;
                login.location()?.starts_with(&(asked.resource.url() + "?"))
                    && xml.contains("<cas:authenticationSuccess>")
                    && attributes.iter().all(|value| has_text(xml, value))
            }
            (Protocol::Saml | Protocol::SignedSaml, [page]) => {
                let input = between(page.ok()?, "name=\"SAMLResponse\"", ">")?;
                let encoded = between(input, "value=\"", "\"")?.replace(['\r', '\n'], "");
                let xml = String::from_utf8(BASE64_STANDARD.decode(encoded)?)?;
                let holds = between(&xml, "InResponseTo=\"", "\"")? == asked.secret
                    && between(&xml, "Recipient=\"", "\"")? == platform.url("acs")
                    && between(&xml, "StatusCode Value=\"", "\"")?.ends_with(":Success")
                    && attributes.iter().chain([&platform.url("sp")]).all(|it| has_text(&xml, it))
                    && xml.matches(RSA_SHA256).count() == 1;
                self.signed_xml.push(xml);
                holds
            }
            (Protocol::Oidc, [authorization, tokens, userinfo]) => {
                let tokens: Value = serde_json::from_str(tokens.ok()?)?;
                let token = tokens.get("id_token").and_then(Value::as_str);
                let claims = self.claims(token.context("no ID token")?)?;
                let userinfo: Value = serde_json::from_str(userinfo.ok()?)?;
                authorization.location()?.starts_with(&platform.url("callback?"))
                    && authorization.returned("state")? == asked.secret
                    && claims.get("nonce").is_some_and(|nonce| holds(nonce, &asked.secret))
                    && claims.get("aud").is_some_and(|audience| holds(audience, &platform.id()))
                    && claims.get("sub").is_some_and(|sub| userinfo.get("sub") == Some(sub))
                    && attributes.iter().all(|value| holds(&userinfo, value))
            }
            _ => false,
        })
    }

    fn claims(&self, token: &str) -> Result<Value> {
        let (signed, signature) = token.rsplit_once('.').context("not a JWT")?;
        let signature = BASE64_URL_SAFE_NO_PAD.decode(signature)?;
        let mut verifier = sign::Verifier::new(MessageDigest::sha256(), &self.key)?;
        ensure!(verifier.verify_oneshot(&signature, signed.as_bytes())?, "a bad JWT signature");
        let (_, claims) = signed.split_once('.').context("not a JWT")?;
        Ok(serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(claims)?)?)
    }

    fn xmlsec(&self, documents: &[String]) -> Result<()> {
        let dir = tempfile::tempdir_in(IN_MEMORY)?;
        fs::write(dir.path().join("key.pem"), self.key.public_key_to_pem()?)?;
        let mut command = Command::new("xmlsec1");
        // Verify with our copy of the key, and never with one from the message.
        command.args(["--verify", "--pubkey-pem", "key.pem", "--enabled-key-data", "key-name"]);
        command.args(SIGNED_ELEMENTS.iter().flat_map(|element| ["--id-attr:ID", element]));
        for (number, document) in documents.iter().enumerate() {
            fs::write(dir.path().join(number.to_string()), document)?;
            command.arg(number.to_string());
        }
        let output = command.current_dir(&dir).output().context("cannot run xmlsec1")?;
        let verdicts = String::from_utf8_lossy(&output.stderr);
        let accepted = verdicts.lines().filter(|line| *line == "OK").count();
        if !output.status.success() || accepted != documents.len() {
            bail!("xmlsec1 refuses {:?}", documents.get(accepted));
        }
        Ok(())
    }
}

/// Whether this text is the value, or anywhere in it.
fn holds(value: &Value, text: &str) -> bool {
    match value {
        Value::Array(items) => items.iter().any(|item| holds(item, text)),
        Value::Object(fields) => fields.values().any(|field| holds(field, text)),
        _ => value == text,
    }
}
