//! JSON values as providers write them.

use serde_json::{Map, Value};

use super::OidcError;
use crate::protocol::base64;

/// Parses a JSON object, which may start with a byte order mark.
pub(super) fn object(json: &[u8]) -> Result<Map<String, Value>, OidcError> {
    let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
    match serde_json::from_slice(json) {
        Ok(Value::Object(object)) => Ok(object),
        Ok(_) => Err(OidcError::Malformed("expected an object".into())),
        Err(error) => Err(OidcError::Malformed(error.to_string())),
    }
}

/// Decodes base64 in either alphabet, with or without padding.
pub(super) fn bytes(text: &str) -> Option<Vec<u8>> {
    base64::decode(&text.replace('-', "+").replace('_', "/"))
}

/// Reads an identifier, which some providers write as a whole number.
pub(super) fn identifier(value: &Value) -> Option<String> {
    match value {
        Value::String(text) if !text.is_empty() => Some(text.clone()),
        Value::Number(number) if !number.is_f64() => Some(number.to_string()),
        _ => None,
    }
}
