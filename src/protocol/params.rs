//! Query strings and form bodies.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode, percent_encode};
use url::form_urlencoded;

/// Everything but RFC 3986's unreserved characters: every partner decodes this the same way.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// The decoded parameters of a query string or a form, in order.
#[derive(Clone, Debug, Default)]
pub struct Params(Vec<(String, String)>);

impl Params {
    /// A byte that is not UTF-8 stays escaped, so that an address given as a value keeps it.
    pub fn parse(encoded: impl AsRef<[u8]>) -> Self {
        let pairs = decoded_pairs(encoded.as_ref());
        Self(pairs.map(|(name, value)| (into_text(name), into_text(value))).collect())
    }

    /// The first value of a parameter. An empty one counts as absent (RFC 6749 §3.1).
    pub fn get(&self, name: &str) -> Option<&str> {
        let (_, value) = self.0.iter().find(|(key, _)| key == name)?;
        Some(value.as_str()).filter(|value| !value.is_empty())
    }

    pub fn owned(&self, name: &str) -> Option<String> {
        self.get(name).map(str::to_owned)
    }

    pub fn contains(&self, name: &str) -> bool {
        self.0.iter().any(|(key, _)| key == name)
    }

    /// Whether any parameter appears more than once.
    pub fn has_repeats(&self) -> bool {
        let mut seen = std::collections::HashSet::new();
        self.0.iter().any(|(key, _)| !seen.insert(key))
    }
}

/// Percent-encodes a text for use in a query.
pub fn escape(text: &str) -> String {
    escape_bytes(text.as_bytes())
}

/// Percent-encodes a value in any character set.
pub fn escape_bytes(bytes: &[u8]) -> String {
    percent_encode(bytes, ESCAPED).to_string()
}

/// The first value of a parameter, in any character set. An empty one counts as absent.
pub fn bytes_of(encoded: &[u8], name: &str) -> Option<Vec<u8>> {
    let (_, value) = decoded_pairs(encoded).find(|(key, _)| key == name.as_bytes())?;
    Some(value).filter(|value| !value.is_empty())
}

/// Sets one parameter, whose value is percent-encoded already.
pub fn with_escaped_param(url: &str, name: &str, escaped: &str) -> String {
    rewrite_query(url, &[name], std::iter::once(format!("{}={escaped}", escape(name))))
}

/// Sets parameters on a URL. Its other parameters and its fragment stay byte for byte.
pub fn with_params(url: &str, params: &[(&str, &str)]) -> String {
    let names: Vec<_> = params.iter().map(|(name, _)| *name).collect();
    let added = params.iter().map(|(name, value)| format!("{}={}", escape(name), escape(value)));
    rewrite_query(url, &names, added)
}

/// Removes these parameters from a URL.
pub fn without_params(url: &str, names: &[&str]) -> String {
    rewrite_query(url, names, std::iter::empty())
}

fn decoded_pairs(encoded: &[u8]) -> impl Iterator<Item = (Vec<u8>, Vec<u8>)> {
    let decode = |part: Option<&[u8]>| {
        let spaced = |byte: &u8| if *byte == b'+' { b' ' } else { *byte };
        let part = Vec::from_iter(part.unwrap_or_default().iter().map(spaced));
        Cow::from(percent_decode(&part)).into_owned()
    };
    encoded.split(|byte| *byte == b'&').filter(|pair| !pair.is_empty()).map(move |pair| {
        let mut parts = pair.splitn(2, |byte| *byte == b'=');
        (decode(parts.next()), decode(parts.next()))
    })
}

fn into_text(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes).unwrap_or_else(|error| {
        let chunks = error.as_bytes().utf8_chunks();
        chunks.map(|chunk| chunk.valid().to_owned() + &escape_bytes(chunk.invalid())).collect()
    })
}

fn rewrite_query(url: &str, dropped: &[&str], added: impl Iterator<Item = String>) -> String {
    let (url, fragment) = url.split_once('#').map_or((url, None), |(url, end)| (url, Some(end)));
    let (base, query) = url.split_once('?').unwrap_or((url, ""));
    let is_kept = |pair: &&str| {
        let name = form_urlencoded::parse(pair.as_bytes()).next().map(|(name, _)| name);
        name.is_some_and(|name| !dropped.contains(&name.as_ref()))
    };
    let pairs: Vec<_> = query.split('&').filter(is_kept).map(str::to_owned).chain(added).collect();
    let mut url = base.to_owned();
    if !pairs.is_empty() {
        url.extend(["?", &pairs.join("&")]);
    }
    url.extend(fragment.into_iter().flat_map(|fragment| ["#", fragment]));
    url
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_parameter_goes_before_the_fragment_and_leaves_the_others_untouched() {
        let url = with_params("https://a.example/?g=x:/y%2f+z#top", &[("ticket", "a b&c")]);
        assert_eq!(url, "https://a.example/?g=x:/y%2f+z&ticket=a%20b%26c#top");
    }

    #[test]
    fn a_parameter_replaces_its_namesakes_however_they_are_escaped() {
        let url = with_params("https://a.example/?st%61tus=1&k=2&status", &[("status", "OK")]);
        assert_eq!(url, "https://a.example/?k=2&status=OK");
        assert_eq!(without_params("https://a.example/?k=2", &["k"]), "https://a.example/");
    }

    #[test]
    fn a_byte_that_is_not_utf_8_is_never_replaced() {
        let query = b"&a=caf%E9+%C3%A9%2B%zz&b=\xe9&c";
        let params = Params::parse(query);
        assert_eq!((params.get("a"), params.get("b")), (Some("caf%E9 é+%zz"), Some("%E9")));
        assert_eq!(bytes_of(query, "a").unwrap(), b"caf\xe9 \xc3\xa9+%zz");
        assert_eq!(bytes_of(query, "c"), None);
    }

    #[test]
    fn an_empty_value_is_absent_and_base64_padding_survives() {
        let params = Params::parse("a=&idEtab=WjA=&a=2");
        assert_eq!((params.get("a"), params.get("idEtab")), (None, Some("WjA=")));
        assert!(params.contains("a") && params.has_repeats());
    }
}
