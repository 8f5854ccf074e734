//! Hides secrets, and shortens the values that would open a session.

use percent_encoding::percent_decode_str;

/// What stands for a secret.
pub const HIDDEN: &str = "••••••";
/// A name that holds one of these words is a secret's.
const SECRET_WORDS: [&str; 5] = ["secret", "passw", "pwd", "verifier", "client_assertion"];
/// The start of these values is kept, so that a reader can follow one from message to message.
const SHORTENED: [&str; 16] = [
    "ticket",
    "SAMLart",
    "AssertionArtifact",
    "SessionIndex",
    "code",
    "token",
    "access_token",
    "refresh_token",
    "id_token",
    "id_token_hint",
    "logout_token",
    "login",
    "Signature",
    "SignatureValue",
    "CipherValue",
    "X509Certificate",
];
const KEPT_CHARS: usize = 10;
const SEPARATORS: [char; 4] = ['?', '&', '#', ';'];

/// Returns a named value as it may be shown.
pub fn value(name: &str, value: &str) -> String {
    by_name(name, value).unwrap_or_else(|| address(value))
}

/// Masks the parameters of an address. A client may have left a ticket in its `service`.
pub fn address(url: &str) -> String {
    let mask = |part: &str| {
        let pair = part.trim_end_matches(SEPARATORS);
        let (name, given) = pair.split_once('=')?;
        let masked = by_name(&percent_decode_str(name).decode_utf8_lossy(), given)?;
        Some(format!("{name}={masked}{}", part.strip_prefix(pair)?))
    };
    url.split_inclusive(SEPARATORS).map(|part| mask(part).unwrap_or_else(|| part.into())).collect()
}

/// Keeps the start of a ticket or a token.
pub fn shorten(value: &str) -> String {
    let mut start = String::from_iter(value.chars().take(KEPT_CHARS));
    start.extend((start.len() < value.len()).then_some('…'));
    start
}

/// `None` when the value may be shown whole.
fn by_name(name: &str, value: &str) -> Option<String> {
    let lower = name.to_ascii_lowercase();
    if !value.is_empty() && SECRET_WORDS.iter().any(|word| lower.contains(word)) {
        return Some(HIDDEN.into());
    }
    let is_listed = SHORTENED.iter().any(|it| it.eq_ignore_ascii_case(name));
    (is_listed && !is_error_code(value)).then(|| shorten(value))
}

/// CAS and the services for distributors name their errors in a field called `code`.
fn is_error_code(value: &str) -> bool {
    value.len() <= 26 && value.bytes().all(|it| it.is_ascii_alphabetic() || b"_ ".contains(&it))
}
