//! Finds a claim by its name or by a dotted path, and reads its values as text.

use serde_json::{Map, Value};

/// Why a claim, or a part of it, gives no value. The message holds none of its content.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unread {
    #[error("is absent or empty")]
    Absent,
    #[error("is an object: name one of its members with a dotted path")]
    Object,
    #[error("lists objects or lists, which are skipped")]
    NestedItems,
    #[error("is an aggregated or distributed claim, which is not followed")]
    Distributed,
}

/// The values of a claim, and why some or all are missing.
pub(super) fn read(claims: &Map<String, Value>, path: &str) -> (Vec<String>, Option<Unread>) {
    let Some(claim) = find(claims, path) else {
        // OpenID Connect Core §5.6.2.
        let elsewhere = claims.get("_claim_names").and_then(Value::as_object);
        let root = path.split('.').next().unwrap_or(path);
        return match elsewhere.is_some_and(|it| it.contains_key(path) || it.contains_key(root)) {
            true => (Vec::new(), Some(Unread::Distributed)),
            false => (Vec::new(), Some(Unread::Absent)),
        };
    };
    let values = values(claim);
    let unread = match claim {
        Value::Object(_) => Some(Unread::Object),
        Value::Array(items) if items.iter().any(|it| it.is_object() || it.is_array()) => {
            Some(Unread::NestedItems)
        }
        _ => values.is_empty().then_some(Unread::Absent),
    };
    (values, unread)
}

/// The text, numbers and booleans of a value or of a list.
pub(super) fn values(value: &Value) -> Vec<String> {
    let scalar = |value: &Value| match value {
        Value::String(text) if !text.is_empty() => Some(text.clone()),
        Value::Number(_) | Value::Bool(_) => Some(value.to_string()),
        _ => None,
    };
    match value {
        Value::Array(items) => items.iter().filter_map(scalar).collect(),
        value => scalar(value).into_iter().collect(),
    }
}

/// A name may itself hold dots, as URLs and client ids do. So the longest name wins at each level.
fn find<'a>(claims: &'a Map<String, Value>, path: &str) -> Option<&'a Value> {
    claims.get(path).or_else(|| {
        path.rmatch_indices('.').find_map(|(dot, _)| {
            find(claims.get(path.get(..dot)?)?.as_object()?, path.get(dot + 1..)?)
        })
    })
}
