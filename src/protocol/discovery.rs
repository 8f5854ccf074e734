//! The `_saml_idp` cookie and the answers of the discovery service (Interops §3.3).

use percent_encoding::percent_decode_str;

use super::{base64, params};

/// The URI of the discovery protocol's `single` policy.
pub const SINGLE_POLICY: &str =
    "urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol:single";

/// Browsers drop a cookie past 4 KB: the oldest operators go first.
const MAX_COOKIE_BYTES: usize = 3000;
/// Only this many of the latest operators are read, because a header could hold thousands.
const MAX_OPERATORS: usize = 32;

/// The common domain cookie: the authentication operators that a browser has used, the latest last.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CommonCookie(Vec<String>);

/// How a write request changes the cookie.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WritePolicy {
    Append,
    Set,
    Remove,
}

/// The error statuses of the discovery service.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    UnknownEntityId,
    MissingEntityId,
    UnknownPolicy,
}

impl CommonCookie {
    /// Parses the cookie. Any member may have written it, so an unreadable entry is skipped.
    pub fn parse(value: &str) -> Self {
        let value = value.trim_matches('"');
        // Form encoders write the separator as `+`, and always escape base64's own. Others
        // write `%20`, and may leave base64's `+` bare.
        let value = if value.contains("%20") { value.to_owned() } else { value.replace('+', " ") };
        let decoded = percent_decode_str(&value).decode_utf8_lossy();
        let entries = decoded.split_whitespace().filter_map(base64::decode);
        let ids = entries.filter_map(|id| String::from_utf8(id).ok()).filter(|id| !id.is_empty());
        let mut latest: Vec<_> = ids.rev().take(MAX_OPERATORS).collect();
        latest.reverse();
        Self(latest)
    }

    pub fn latest_first(&self) -> impl Iterator<Item = &str> {
        self.0.iter().rev().map(String::as_str)
    }

    /// One list, in which the operators of `later` are the latest.
    pub fn followed_by(mut self, later: Self) -> Self {
        self.0.retain(|operator| !later.0.contains(operator));
        self.0.extend(later.0);
        self
    }

    /// Adds or removes an operator, as `policy` says.
    pub fn apply(&mut self, policy: WritePolicy, entity_id: &str) {
        self.0.retain(|other| policy != WritePolicy::Set && other != entity_id);
        if policy != WritePolicy::Remove {
            self.0.push(entity_id.to_owned());
        }
        while self.0.len() > MAX_OPERATORS
            || (self.0.len() > 1 && self.value().len() > MAX_COOKIE_BYTES)
        {
            self.0.remove(0);
        }
    }

    /// The value to store in the cookie, which is empty when no operator is left.
    pub fn value(&self) -> String {
        let entries: Vec<_> = self.0.iter().map(|id| base64::encode(id.as_bytes())).collect();
        params::escape(&entries.join(" "))
    }
}

impl WritePolicy {
    pub fn parse(policy: Option<&str>) -> Result<Self, Fault> {
        match policy {
            None | Some("append") => Ok(Self::Append),
            Some("set") => Ok(Self::Set),
            Some("remove") => Ok(Self::Remove),
            Some(_) => Err(Fault::UnknownPolicy),
        }
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Append => "append",
            Self::Set => "set",
            Self::Remove => "remove",
        }
    }
}

/// Builds the redirect URL that answers a request to write the cookie (Interops §3.3.2.1).
pub fn write_answer(return_url: &str, result: Result<(), Fault>) -> String {
    let status = match result {
        Ok(()) => "OK",
        Err(Fault::UnknownEntityId) => "UNKNOWN_ENTITYID",
        Err(Fault::MissingEntityId) => "MISSING_ENTITYID",
        Err(Fault::UnknownPolicy) => "UNKNOWN_POLICY",
    };
    params::with_params(return_url, &[("status", status)])
}

/// Builds the redirect URL that answers a request to read the cookie (Interops §3.3.2.2). The
/// operator is empty when none is known, and absent after an error.
pub fn read_answer(return_url: &str, id_param: &str, result: Result<&str, Fault>) -> String {
    let url = match result {
        Ok(operator) => params::with_params(return_url, &[(id_param, operator)]),
        Err(_) => params::without_params(return_url, &[id_param]),
    };
    write_answer(&url, result.map(drop))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cookie(ids: &[&str]) -> CommonCookie {
        CommonCookie(ids.iter().map(|id| id.to_string()).collect())
    }

    #[test]
    fn the_value_is_base64_joined_by_spaces_then_escaped() {
        assert_eq!(cookie(&["urn:a", "urn:>>"]).value(), "dXJuOmE%3D%20dXJuOj4%2B");
    }

    #[test]
    fn other_writers_spellings_read_the_same() {
        for value in
            ["dXJuOmE%3D+dXJuOj4%2B", "\"dXJuOmE=%20dXJuOj4+\"", "dXJuOmE%3d%20!%20dXJuOj4%2b"]
        {
            assert_eq!(CommonCookie::parse(value), cookie(&["urn:a", "urn:>>"]), "{value}");
        }
    }

    #[test]
    fn append_moves_to_the_end_set_replaces_and_remove_drops() {
        let after = |policy| {
            let mut cookie = cookie(&["a", "b"]);
            cookie.apply(policy, "a");
            cookie
        };
        assert_eq!(after(WritePolicy::Append), cookie(&["b", "a"]));
        assert_eq!(after(WritePolicy::Set), cookie(&["a"]));
        assert_eq!(after(WritePolicy::Remove), cookie(&["b"]));
    }

    #[test]
    fn a_full_cookie_forgets_its_oldest_operators() {
        let mut cookie = CommonCookie::default();
        (0..200).for_each(|n| cookie.apply(WritePolicy::Append, &format!("urn:{n:0100}")));
        assert!(cookie.value().len() <= MAX_COOKIE_BYTES);
        assert_eq!(cookie.latest_first().next(), Some(&*format!("urn:{:0100}", 199)));
    }

    #[test]
    fn only_the_latest_operators_of_a_crowded_cookie_are_read() {
        let cookie = CommonCookie::parse(&("QQ+".repeat(20_000) + "Qg"));
        assert_eq!((cookie.0.len(), cookie.latest_first().next()), (MAX_OPERATORS, Some("B")));
    }

    #[test]
    fn a_fault_carries_no_operator_even_if_the_return_url_had_one() {
        let url = read_answer("https://m.example/?idp=x&k=1", "idp", Err(Fault::UnknownPolicy));
        assert_eq!(url, "https://m.example/?k=1&status=UNKNOWN_POLICY");
    }
}
