//! Turns HTTP messages into readable fields: parameters, SAML, JWTs, JSON and XML.

use std::io::Read;

use ::base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use flate2::read::DeflateDecoder;
use http::HeaderMap;
use serde_json::Value;
use url::form_urlencoded;

use super::{exchange::Message, markup, mask};
use crate::protocol::base64;

/// No more than this is decoded of a body, or of a deflated message.
const MOST_BYTES: usize = 64 << 10;
/// The fields that make one of our pages an answer to a client.
const POSTED_ANSWERS: [&str; 3] = ["SAMLResponse", "code", "error"];

/// Decodes a request. Its cookies are left out.
pub fn request(query: &str, headers: &HeaderMap, body: &[u8]) -> Message {
    let mut message = Message::default();
    add_pairs(&mut message, query.as_bytes());
    if let Some(credentials) = header(headers, "authorization") {
        message.add("Authorization", &authorization(credentials));
    }
    add_body(&mut message, headers, body);
    message
}

/// Decodes an answer. Of a page, only the form that it posts to the client is kept.
pub fn answer(headers: &HeaderMap, body: &[u8]) -> Message {
    let mut message = Message::default();
    if let Some(location) = header(headers, "location") {
        let (address, query) = location.split_once('?').unwrap_or((location, ""));
        message.add("Location", &mask::address(address));
        add_pairs(&mut message, query.as_bytes());
    }
    let content_type = header(headers, "content-type").unwrap_or_default();
    if content_type.starts_with("text/html") {
        add_posted_form(&mut message, &String::from_utf8_lossy(body));
    } else if content_type.starts_with("text/") && !content_type.contains("xml") {
        message.add(content_type, &mask::address(&start_of(body)));
    } else {
        add_body(&mut message, headers, body);
    }
    message
}

pub fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

fn add_posted_form(message: &mut Message, html: &str) {
    let fields = markup::hidden_fields(html);
    if fields.iter().any(|(name, _)| POSTED_ANSWERS.contains(&name.as_str())) {
        message.add("POST", &mask::address(&markup::form_action(html).unwrap_or_default()));
        fields.iter().for_each(|(name, value)| message.add(name, &field(name, value)));
    }
}

/// The content decides before the declared type, since curl calls everything a form.
fn add_body(message: &mut Message, headers: &HeaderMap, body: &[u8]) {
    let content_type = header(headers, "content-type").unwrap_or_default();
    let text = start_of(body);
    let text = text.trim_start_matches('\u{feff}').trim();
    message.is_cut |= body.len() > MOST_BYTES;
    if text.starts_with('<') {
        message.add("XML", &markup::indent(text));
    } else if let Ok(json @ Value::Object(_)) = serde_json::from_str::<Value>(text) {
        message.add("JSON", &format!("{:#}", masked_json("", json)));
    } else if is_form(content_type) && !text.starts_with(['{', '[']) {
        add_pairs(message, text.as_bytes());
    } else if !body.is_empty() {
        // What cannot be decoded cannot be masked either, so it is not shown.
        message.add("Content-Type", content_type);
        message.add("Content-Length", &body.len().to_string());
    }
}

fn is_form(content_type: &str) -> bool {
    content_type.to_ascii_lowercase().starts_with("application/x-www-form-urlencoded")
}

fn start_of(body: &[u8]) -> String {
    String::from_utf8_lossy(body.get(..MOST_BYTES).unwrap_or(body)).into_owned()
}

fn add_pairs(message: &mut Message, encoded: &[u8]) {
    for (name, value) in form_urlencoded::parse(encoded) {
        // A query that was escaped twice arrives as one long name.
        message.add(&mask::address(&name), &field(&name, &value));
    }
}

fn field(name: &str, value: &str) -> String {
    let decoded = match name {
        "SAMLRequest" | "SAMLResponse" => Some(saml(value).unwrap_or_else(|| mask::shorten(value))),
        "logoutRequest" => Some(markup::indent(value)),
        "idEtab" | "idENT" => base64_text(value).map(|text| format!("{value} ({text})")),
        _ => jwt(name, value).map(|token| format!("{token:#}")),
    };
    decoded.unwrap_or_else(|| mask::value(name, value))
}

/// Decodes a SAML message of either browser binding. Some partners leave `+` unescaped.
fn saml(value: &str) -> Option<String> {
    let bytes = base64::decode(&value.replace(' ', "+"))?;
    let mut inflated = Vec::new();
    let read = DeflateDecoder::new(&*bytes).take(MOST_BYTES as u64).read_to_end(&mut inflated);
    let xml = start_of(if read.is_ok() && inflated.contains(&b'<') { &inflated } else { &bytes });
    xml.contains('<').then(|| markup::indent(&xml))
}

/// Decodes an ID token or a logout token. Without its signature it opens nothing.
fn jwt(name: &str, token: &str) -> Option<Value> {
    if !["id_token", "id_token_hint", "logout_token"].contains(&name) {
        return None;
    }
    let mut parts = token.split('.').map(|part| {
        serde_json::from_slice::<Value>(&BASE64_URL_SAFE_NO_PAD.decode(part).ok()?).ok()
    });
    let (header, claims) = (parts.next()??, parts.next()??);
    Some(serde_json::json!({ "header": header, "payload": masked_json("", claims) }))
}

fn masked_json(name: &str, json: Value) -> Value {
    match json {
        Value::String(text) => jwt(name, &text).unwrap_or_else(|| mask::value(name, &text).into()),
        Value::Array(items) => items.into_iter().map(|item| masked_json(name, item)).collect(),
        Value::Object(members) => {
            let masked = |(name, value): (String, Value)| {
                let value = masked_json(&name, value);
                (name, value)
            };
            Value::Object(members.into_iter().map(masked).collect())
        }
        other => other,
    }
}

/// Shows the scheme, with the client's id or the start of its token.
fn authorization(credentials: &str) -> String {
    let Some((scheme, value)) = credentials.split_once(' ') else { return mask::HIDDEN.into() };
    if scheme.eq_ignore_ascii_case("bearer") {
        return format!("{scheme} {}", mask::shorten(value));
    }
    let pair = base64_text(value).unwrap_or_default();
    let user = pair.split_once(':').map(|(user, _)| format!("{user}:")).unwrap_or_default();
    format!("{scheme} {user}{}", mask::HIDDEN)
}

fn base64_text(value: &str) -> Option<String> {
    String::from_utf8(base64::decode(value)?).ok()
}
