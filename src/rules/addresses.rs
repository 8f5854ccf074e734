//! Checks that an address is one that a partner registered. Every comparison uses parsed URLs.

use percent_encoding::percent_decode_str;
use url::{Position, Url};

use super::path_spelling::without_session_id;
use crate::model::{Resource, is_loopback};

/// The GAR's tables spell the parameter `Grain`, and its examples `grain`.
pub const GRAIN_NAMES: [&str; 2] = ["grain", "Grain"];

/// These two limits bound the search for a resource, which is repeated at each level of a path.
const MAX_BYTES: usize = 16 << 10;
const MAX_SEGMENTS: usize = 64;

/// Parses an address that we may redirect to.
pub fn parse(text: &str) -> Option<Url> {
    // The parser would silently remove or repair these, and the partner may read them differently.
    let is_ambiguous = text.chars().any(char::is_control) || text.split('?').next()?.contains('\\');
    if is_ambiguous || text.len() > MAX_BYTES {
        return None;
    }
    let url = Url::parse(text).ok()?;
    let is_plain = url.username().is_empty() && url.password().is_none() && spells_host(text, &url);
    (is_plain && url.path().matches('/').count() <= MAX_SEGMENTS).then_some(url)
}

/// Whether an OIDC redirect URI matches the registered one. It may add the `grain` parameter, which
/// names a place in a resource. With `loose` it may add any parameter or sub-path (GAR §3.3.13).
pub fn is_redirect_of(registered: &Url, given: &Url, loose: bool) -> bool {
    given.fragment().is_none()
        && if loose {
            // Only by opt-in: someone else's session id would send the code into their session.
            is_within(registered, &without_session_id(given)) && has_query_of(registered, given)
        } else {
            same_site(registered, given)
                && registered.path() == given.path()
                && has_same_query_but_grain(registered, given)
        }
}

/// Matches a native app's redirect URI, which may use any port on loopback (RFC 8252 §7.3).
pub fn is_native_redirect_of(registered: &Url, given: &Url, loose: bool) -> bool {
    let mut registered = registered.clone();
    if is_loopback(&registered) && registered.scheme() == "http" {
        let _ = registered.set_port(given.port());
    }
    is_redirect_of(&registered, given, loose)
}

/// Whether `given` is at `base` or below it, comparing whole path segments.
pub fn is_within(base: &Url, given: &Url) -> bool {
    let rest = given.path().strip_prefix(base.path().trim_end_matches('/'));
    same_site(base, given)
        && rest.is_some_and(|rest| (rest.is_empty() || rest.starts_with('/')) && !climbs(rest))
}

/// Normalises an address as a proxy does, so that `/%61dmin` or `//admin` cannot get the rules of a
/// less strict application at `/`.
pub fn as_served(url: &Url) -> Option<Url> {
    if climbs(url.path()) {
        return None;
    }
    let decoded = percent_decode_str(url.path()).decode_utf8_lossy();
    let segments = decoded.split(['/', '\\']).filter_map(|segment| segment.split(';').next());
    let mut served = url.clone();
    served.path_segments_mut().ok()?.clear().extend(segments.filter(|segment| !segment.is_empty()));
    Some(served)
}

/// Among resources with the same path, chooses the one whose parameters the address has. The most
/// specific wins, and a tie is no match (GAR §4.4.3).
pub fn resource_for<'a>(
    given: &Url,
    candidates: impl IntoIterator<Item = &'a Resource>,
) -> Option<&'a Resource> {
    let matching = candidates.into_iter().filter(|resource| has_query_of(&resource.url, given));
    let mut ranked: Vec<_> = matching
        .map(|resource| {
            ((query(&resource.url).len(), resource.url.path() == given.path()), resource)
        })
        .collect();
    ranked.sort_by_key(|(rank, _)| *rank);
    let (best, resource) = ranked.pop()?;
    ranked.last().is_none_or(|(next, _)| *next != best).then_some(resource)
}

/// The same address one path segment up.
pub fn parent(url: &Url) -> Option<Url> {
    let (path, _) = url.path().trim_end_matches('/').rsplit_once('/')?;
    let mut parent = url.clone();
    parent.set_path(path);
    Some(parent)
}

/// Normalises a CAS service URL for comparison at login and at validation. Clients rebuild it from
/// their request, so escaping and order vary, and the ticket may be left in.
pub fn normal_service(service: &Url) -> String {
    let service = &without_session_id(service);
    let mut pairs = query(service);
    pairs.retain(|(name, _)| name != "ticket" && name != "SAMLart");
    let path = percent_decode_str(service.path()).decode_utf8_lossy();
    format!("{} {path:?} {pairs:?}", service.origin().ascii_serialization())
}

/// Whether `host` is `domain` or one of its subdomains.
pub fn is_in_domain(host: &str, domain: &str) -> bool {
    let rest = host.strip_suffix(domain.trim_start_matches('.'));
    rest.is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}

/// Whether the text writes the URL's host in a form that every browser reads the same way. The text
/// itself goes into `Location`, where `https:host/` is a relative path and a host that is not in
/// ASCII depends on the browser's choice of encoding.
fn spells_host(text: &str, url: &Url) -> bool {
    let site = &url[..Position::AfterHost];
    text.split_at_checked(site.len()).is_some_and(|(start, rest)| {
        let ends_there =
            !url.has_host() || rest.is_empty() || rest.starts_with([':', '/', '?', '#']);
        start.eq_ignore_ascii_case(site) && ends_there
    })
}

/// Compares scheme, host and port. Unlike [`Url::origin`], this works with apps' own schemes.
fn same_site(a: &Url, b: &Url) -> bool {
    (a.scheme(), a.host(), a.port()) == (b.scheme(), b.host(), b.port())
}

/// Whether a server could read `..` in this path. Servers decode `%2F` and drop `;…` before
/// resolving `..`, which the parser does not.
pub fn climbs(path: &str) -> bool {
    let decoded = percent_decode_str(path).decode_utf8_lossy();
    decoded.split(['/', '\\']).any(|segment| segment.split(';').next() == Some(".."))
}

/// Whether both have the same parameters in any order, apart from `grain`.
pub fn has_same_query_but_grain(registered: &Url, given: &Url) -> bool {
    let but_grain = |url| {
        Vec::from_iter(
            query(url).into_iter().filter(|(name, _)| !GRAIN_NAMES.contains(&name.as_str())),
        )
    };
    but_grain(registered) == but_grain(given)
}

/// Whether `given` has each registered parameter with its value. It may have other values too.
pub fn mentions_query_of(registered: &Url, given: &Url) -> bool {
    registered.query_pairs().all(|pair| given.query_pairs().any(|other| other == pair))
}

/// Whether `given` has each registered parameter, and no second value that the partner might read.
pub fn has_query_of(registered: &Url, given: &Url) -> bool {
    let registered = query(registered);
    let mut given = query(given);
    given.retain(|(name, _)| registered.iter().any(|(wanted, _)| wanted == name));
    given.dedup();
    given == registered
}

fn query(url: &Url) -> Vec<(String, String)> {
    let mut pairs: Vec<_> = url.query_pairs().into_owned().collect();
    pairs.sort();
    pairs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_must_be_spelled_as_it_is_read() {
        for plain in ["HTTPS://A.example:443", "http://[::1]:80/é", "app:/back", "app://back?a"] {
            assert!(parse(plain).is_some(), "{plain}");
        }
        for repaired in [
            "https:a.example/",
            "https:/a.example/",
            " https://a.example/",
            "https://a.exam\u{ad}ple/",
            "https://a.example\u{ad}/",
            "https://%61.example/",
            "http://0x7f.1/",
        ] {
            assert!(Url::parse(repaired).is_ok() && parse(repaired).is_none(), "{repaired}");
        }
    }

    #[test]
    fn an_address_too_long_or_too_deep_is_refused() {
        let with = |part: &str, times| parse(&format!("https://a.example{}", part.repeat(times)));
        assert!(with("/a", MAX_SEGMENTS).is_some() && with("/a", MAX_SEGMENTS + 1).is_none());
        assert!(with("?", MAX_BYTES / 2).is_some() && with("?", MAX_BYTES).is_none());
    }
}
