//! The spellings of a path that mean the same to every server that accepts them.

use std::borrow::Cow;

use url::Url;

const SESSION_ID: &str = "jsessionid";

/// Drops a session id, a final slash and doubled slashes, and decodes the escapes of unreserved
/// characters (RFC 3986 §6.2.2). A path with a broken escape or a dot segment stays as it is,
/// because servers disagree on those.
pub fn plain(path: &str) -> Cow<'_, str> {
    let is_plain = !path.contains(['%', ';']) && !path.contains("//") && !path.ends_with('/');
    if is_plain || !path.starts_with('/') {
        return path.into();
    }
    let segments = strip_session_id(path).split('/').filter(|segment| !segment.is_empty());
    match segments.map(plain_segment).collect::<Option<Vec<_>>>() {
        Some(segments) => format!("/{}", segments.join("/")).into(),
        None => path.into(),
    }
}

/// The same address, with its path in the [`plain`] spelling.
pub fn with_plain_path(url: &Url) -> Url {
    with_path(url, &plain(url.path()))
}

/// The same address without the `;jsessionid=…` that a Java server adds for a new visitor.
pub fn without_session_id(url: &Url) -> Url {
    with_path(url, strip_session_id(url.path()))
}

fn with_path(url: &Url, path: &str) -> Url {
    let mut changed = url.clone();
    if path != url.path() {
        changed.set_path(path);
    }
    changed
}

/// The id must end the path, and hold nothing that a server could read as more path.
fn strip_session_id(path: &str) -> &str {
    let Some((start, parameter)) = path.split_once(';') else { return path };
    let is_session_id = parameter.split_once('=').is_some_and(|(name, id)| {
        name.eq_ignore_ascii_case(SESSION_ID)
            && id.bytes().all(|byte| is_unreserved(byte) || b"!:+*".contains(&byte))
    });
    let is_after_a_name = start.rsplit('/').next().and_then(plain_segment).is_some();
    if is_session_id && is_after_a_name { start } else { path }
}

fn plain_segment(segment: &str) -> Option<String> {
    let mut parts = segment.split('%');
    let mut plain = parts.next()?.to_owned();
    for part in parts {
        let (digits, rest) = part.split_at_checked(2)?;
        match *hex::decode(digits).ok()?.first()? {
            byte if is_unreserved(byte) => plain.push(byte.into()),
            _ => plain.extend(["%", &digits.to_ascii_uppercase()]),
        }
        plain.push_str(rest);
    }
    (plain != "." && plain != "..").then_some(plain)
}

fn is_unreserved(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"-._~".contains(&byte)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn harmless_spellings_of_a_path_become_one() {
        for path in ["/a/b/", "//a//b", "/%61/b", "/a/b;jsessionid=1A.n2", "/a/b/;JSESSIONID=x!-1"]
        {
            assert_eq!(plain(path), "/a/b", "{path}");
        }
        assert_eq!((&*plain("//"), &*plain("/%c3%a9%2f%2561")), ("/", "/%C3%A9%2F%2561"));
    }

    #[test]
    fn a_path_that_servers_read_differently_stays_as_it_is() {
        for path in [
            "/a/%2e%2E/b",
            "/a//../b",
            "/a/..;jsessionid=1",
            "/a;jsessionid=1/b",
            "/a;jsessionid=1%2Fb",
            "/a;jsessionid=1;b",
            "/a;b=1",
            "/%%36%31",
            "*",
        ] {
            assert_eq!(plain(path), path);
        }
    }
}
