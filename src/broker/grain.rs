//! A place inside a resource, which only its publisher can read (GAR §3.3.13).

use serde::{Deserialize, Serialize};

use crate::{protocol::params, rules::addresses::GRAIN_NAMES};

/// The value of a `grain` parameter. It may be in any character set.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Grain {
    Text(String),
    /// A value that is not UTF-8, which JSON can hold only once it is escaped.
    Bytes {
        escaped: String,
    },
}

impl Grain {
    /// Reads a query string or a form.
    pub fn in_query(encoded: &[u8]) -> Option<Self> {
        let bytes = GRAIN_NAMES.iter().find_map(|name| params::bytes_of(encoded, name))?;
        Some(match String::from_utf8(bytes) {
            Ok(text) => Self::Text(text),
            Err(error) => Self::Bytes { escaped: params::escape_bytes(error.as_bytes()) },
        })
    }

    /// The value as a query holds it.
    pub fn escaped(&self) -> String {
        match self {
            Self::Text(text) => params::escape(text),
            Self::Bytes { escaped } => escaped.clone(),
        }
    }

    /// Gives the address of this place, from that of its resource.
    pub fn added_to(&self, address: &str) -> String {
        params::with_escaped_param(address, "grain", &self.escaped())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_text_is_stored_as_a_plain_string_and_other_bytes_stay_apart_from_it() {
        for (query, stored) in
            [("grain=caf%25E9", r#""caf%E9""#), ("grain=caf%E9", r#"{"escaped":"caf%E9"}"#)]
        {
            assert_eq!(serde_json::to_string(&Grain::in_query(query.as_bytes())).unwrap(), stored);
            let read: Grain = serde_json::from_str(stored).unwrap();
            assert_eq!(read.added_to("/"), format!("/?{query}"));
        }
    }
}
