//! Parsers for the kinds of value that settings and policies hold.

use std::{net::SocketAddr, ops::RangeInclusive, path::Path, time::Duration};

use chrono::NaiveTime;
use ipnet::IpNet;
use url::{Host, Url};

use super::faults::nearest;
use crate::model::{ATTRIBUTE_CODES, MetadataSource, NameId, Profile, Secret, is_loopback};

/// The limit that SAML sets for entity ids, applied to every id.
const MAX_ID_CHARS: usize = 1024;

/// The result of parsing one value.
pub type Parsed<T> = Result<T, InvalidValue>;

/// Why a value is refused, worded to follow the key's name. It quotes the value only if that is a
/// keyword or a code.
#[derive(Debug, thiserror::Error)]
#[error("it {problem}; {hint}")]
pub struct InvalidValue {
    pub problem: String,
    pub hint: String,
}

pub(super) fn invalid<T>(problem: impl Into<String>, hint: impl Into<String>) -> Parsed<T> {
    Err(InvalidValue { problem: problem.into(), hint: hint.into() })
}

/// Parses one line of text, and trims it.
pub fn line(text: &str) -> Parsed<String> {
    match text.trim() {
        "" => invalid("is empty", "give it a value"),
        // XML cannot carry the last two.
        text if text.contains(|c: char| c.is_control() || c == '\u{fffe}' || c == '\u{ffff}') => {
            invalid("holds a control character", "keep it to one line of plain text")
        }
        text => Ok(text.into()),
    }
}

/// Parses a title or a name for display. Catalogues hold tabs and line breaks, so each run of
/// white space becomes one space. No-break spaces are kept, as French punctuation needs them.
pub fn title(text: &str) -> Parsed<String> {
    let is_space = |c: char| matches!(c, ' ' | '\t'..='\r' | '\u{85}' | '\u{2028}' | '\u{2029}');
    line(&Vec::from_iter(text.split(is_space).filter(|word| !word.is_empty())).join(" "))
}

/// Parses an identifier.
pub fn id(text: &str) -> Parsed<String> {
    match line(text)? {
        id if id.chars().count() > MAX_ID_CHARS => {
            invalid(format!("is longer than {MAX_ID_CHARS} characters"), "shorten it")
        }
        id => Ok(id),
    }
}

/// Parses a URI and keeps it as written, because partners compare such names exactly.
pub(super) fn uri(text: &str) -> Parsed<String> {
    match id(text)? {
        uri if Url::parse(&uri).is_ok() && !uri.contains(' ') => Ok(uri),
        _ => invalid("is not a URI", "write it in full, starting with urn: or https://"),
    }
}

/// Parses a NameID format: the last word of a usual one, or any URI.
pub(super) fn name_id_format(text: &str) -> Parsed<String> {
    let usual = [
        ("transient", NameId::TRANSIENT),
        ("persistent", NameId::PERSISTENT),
        ("unspecified", NameId::UNSPECIFIED),
    ];
    if text.contains(':') { uri(text) } else { keyword(&usual)(text).map(Into::into) }
}

/// Parses the version of an agreement, which becomes the end of a URI.
pub(super) fn version(text: &str) -> Parsed<String> {
    match id(text)? {
        version if version.chars().all(|c| c.is_ascii_alphanumeric() || c == '.') => Ok(version),
        _ => invalid("holds more than letters, digits and dots", "write it like \"2\" or \"1.3\""),
    }
}

/// Parses a project code. It has no slash, because a person is written `PROJECT/PERSON`.
pub fn project(text: &str) -> Parsed<String> {
    if text.contains('/') {
        invalid("holds a slash", "use a short code, like Z0")
    } else {
        id(text)
    }
}

/// Parses a secret. Spaces are kept, but a final line end is removed, since `echo` adds one.
pub(super) fn secret(text: &str) -> Parsed<Secret> {
    line(text).map(|_| Secret::new(text.trim_end_matches(['\r', '\n'])))
}

/// Returns a parser for one of these words, in upper or lower case.
pub(super) fn keyword<T: Clone>(choices: &[(&str, T)]) -> impl Fn(&str) -> Parsed<T> {
    move |text| match choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(text.trim())) {
        Some((_, value)) => Ok(value.clone()),
        None => {
            let words = Vec::from_iter(choices.iter().map(|(word, _)| format!("{word:?}")));
            invalid(format!("cannot be {text:?}"), format!("write {}", words.join(" or ")))
        }
    }
}

pub(super) fn duration(range: RangeInclusive<Duration>) -> impl Fn(&str) -> Parsed<Duration> {
    // Convert to lower case, so that `30M` is not read as thirty months.
    move |text| match humantime::parse_duration(&text.trim().to_lowercase()) {
        Ok(duration) if range.contains(&duration) => Ok(duration),
        Ok(_) | Err(humantime::DurationError::NumberOverflow) => {
            let [least, most] = [range.start(), range.end()].map(|bound| spell(*bound));
            invalid("is out of range", format!("keep it between {least} and {most}"))
        }
        Err(_) => invalid("is not a duration", "write a number and a unit, like \"30m\" or \"6h\""),
    }
}

fn spell(duration: Duration) -> String {
    match duration.as_secs() / 86_400 {
        0 => humantime::format_duration(duration).to_string(),
        days => format!("{days}d"),
    }
}

fn any_url(text: &str) -> Parsed<Url> {
    match Url::parse(&line(text)?) {
        Ok(url) if url.username().is_empty() && url.password().is_none() => Ok(url),
        Ok(_) => invalid("holds a user name or a password", "take them out of the URL"),
        Err(error) => {
            invalid(format!("is not a URL ({error})"), "write it in full, with its scheme")
        }
    }
}

/// Parses an `https://` URL, or an `http://` one on loopback.
pub fn web_url(text: &str) -> Parsed<Url> {
    let url = any_url(text)?;
    match url.scheme() {
        "https" => Ok(url),
        "http" if is_loopback(&url) => Ok(url),
        "http" => invalid("is http:// on a host that is not loopback", "use https://"),
        _ => invalid("is not a web address", "start it with https://"),
    }
}

/// Parses a web URL that has no path.
pub fn origin(text: &str) -> Parsed<Url> {
    let url = web_url(text)?;
    if url.path() != "/" || url.query().is_some() || url.fragment().is_some() {
        return invalid("has a path or a query", "keep only the scheme, the host and the port");
    }
    Ok(url)
}

/// Parses the origin of a listener that always speaks TLS.
pub fn https_origin(text: &str) -> Parsed<Url> {
    match origin(text)? {
        url if url.scheme() == "https" => Ok(url),
        _ => invalid("is http://, and a back channel always speaks TLS", "use https://"),
    }
}

/// Parses a web URL to which paths will be added.
pub fn base_url(text: &str) -> Parsed<Url> {
    let url = web_url(text)?;
    if url.query().is_some() || url.fragment().is_some() {
        return invalid("has a query or a fragment", "remove what follows the path");
    }
    Ok(url)
}

pub(super) fn redirect_uri(text: &str) -> Parsed<Url> {
    web_url(text).and_then(without_fragment)
}

/// Parses a native app's redirect URI, which may use the app's own scheme (RFC 8252 §7).
pub(super) fn native_redirect_uri(text: &str) -> Parsed<Url> {
    let url = any_url(text)?;
    match url.scheme() {
        "http" | "https" => redirect_uri(text),
        "javascript" | "vbscript" | "data" | "blob" | "file" | "about" => {
            invalid("has a scheme that browsers keep to themselves", "use the app's own scheme")
        }
        _ => without_fragment(url),
    }
}

fn without_fragment(url: Url) -> Parsed<Url> {
    match url.fragment() {
        Some(_) => invalid("has a fragment (RFC 6749 §3.1.2)", "remove the # and what follows"),
        None => Ok(url),
    }
}

pub(super) fn smtp_url(text: &str) -> Parsed<Url> {
    match any_url(text)? {
        url if matches!(url.scheme(), "smtp" | "smtps") && url.has_host() => Ok(url),
        _ => invalid("is not a mail server", "write smtp://HOST:587 (STARTTLS) or smtps://HOST"),
    }
}

/// Returns a parser for a database URL. The result is a secret, because it may hold a password.
pub(super) fn store_url(schemes: [&str; 2]) -> impl Fn(&str) -> Parsed<Secret> {
    move |text| match text.trim().split_once("://") {
        Some((scheme, _)) if schemes.contains(&scheme) => secret(text.trim()),
        _ => invalid(
            "is not this store's URL",
            format!("start it with {}://", schemes.join(":// or ")),
        ),
    }
}

/// Returns a parser for a URL, or a path relative to `dir`.
pub fn metadata_source(dir: &Path) -> impl Fn(&str) -> Parsed<MetadataSource> {
    move |text| match text.contains("://") {
        true => web_url(text).map(MetadataSource::Url),
        false => line(text).map(|path| MetadataSource::File(dir.join(path))),
    }
}

/// Parses a domain name, and returns it in lower case without a leading dot.
pub fn domain(text: &str) -> Parsed<String> {
    let is_label = |label: &str| {
        !label.is_empty() && label.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
    };
    let is_domain =
        |name: &str| name == "localhost" || (name.contains('.') && name.split('.').all(is_label));
    match Host::parse(text.trim().trim_start_matches('.')) {
        Ok(Host::Domain(name)) if is_domain(&name) => Ok(name),
        Ok(address @ (Host::Ipv4(_) | Host::Ipv6(_))) => Ok(address.to_string()),
        _ => invalid("is not a domain", "write a name alone, like \"example.org\""),
    }
}

/// Parses one exact host name or IP address, and returns it as a URL writes it.
pub fn host(text: &str) -> Parsed<String> {
    let is_label = |label: &str| {
        !label.is_empty() && label.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
    };
    match Host::parse(text.trim()) {
        Ok(Host::Domain(name)) if name.split('.').all(is_label) => Ok(name),
        Ok(address @ (Host::Ipv4(_) | Host::Ipv6(_))) => Ok(address.to_string()),
        _ => invalid("is not a host", "write one name with no port, like \"sso.example.org\""),
    }
}

pub fn socket(text: &str) -> Parsed<SocketAddr> {
    let hint = "write it like \"0.0.0.0:8443\" or \"[::1]:8443\"";
    let text = text.trim().replace("localhost:", "127.0.0.1:");
    text.parse().or_else(|_| invalid("is not an IP address and a port", hint))
}

pub(super) fn network(text: &str) -> Parsed<IpNet> {
    let text = text.trim();
    text.parse()
        .or_else(|_| text.parse::<std::net::IpAddr>().map(IpNet::from))
        .or_else(|_| invalid("holds what is not a network", "write it like \"10.0.0.0/8\""))
}

pub(super) fn time_zone(text: &str) -> Parsed<chrono_tz::Tz> {
    let zones = chrono_tz::TZ_VARIANTS.iter();
    zones.copied().find(|zone| zone.name().eq_ignore_ascii_case(text.trim())).map_or_else(
        || invalid("is not a time zone", "write an IANA name, like \"Europe/Paris\""),
        Ok,
    )
}

/// Parses a time of day such as `07:00`, `07:00:30` or `7h00`.
pub(super) fn time_of_day(text: &str) -> Parsed<NaiveTime> {
    ["%H:%M", "%H:%M:%S", "%Hh%M"]
        .iter()
        .find_map(|format| NaiveTime::parse_from_str(text.trim(), format).ok())
        .map_or_else(|| invalid("holds what is not a time of day", "write it like \"07:00\""), Ok)
}

/// Parses an e-mail address.
pub fn mailbox(text: &str) -> Parsed<String> {
    let text = line(text)?;
    match text.parse::<lettre::message::Mailbox>() {
        Ok(_) => Ok(text),
        Err(_) => invalid("holds what is not a mail address", "write it like \"name@example.org\""),
    }
}

/// Parses a SHA-256 fingerprint in any of the usual notations.
pub fn fingerprint(text: &str) -> Parsed<String> {
    let digits = text.replace([':', ' '], "").to_ascii_lowercase();
    if digits.len() == 64 && digits.chars().all(|c| c.is_ascii_hexdigit()) {
        return Ok(digits);
    }
    let hint = "copy it from `openssl x509 -noout -fingerprint -sha256`";
    invalid("holds what is not a SHA-256 fingerprint", hint)
}

/// Parses an attribute code of GAR §4.4.6.4, in upper or lower case.
pub(super) fn attribute_code(text: &str) -> Parsed<String> {
    let codes = ATTRIBUTE_CODES.iter().copied();
    if let Some(code) = codes.clone().find(|code| code.eq_ignore_ascii_case(text.trim())) {
        return Ok(code.into());
    }
    let hint = match nearest(text, codes) {
        Some(code) => format!("did you mean {code:?}?"),
        None => format!("the codes are {}", ATTRIBUTE_CODES.join(", ")),
    };
    invalid(format!("holds the unknown code {text:?}"), hint)
}

/// Parses a profile. A national one is normalised; `*` and an organism's own groups stay as
/// written.
pub(super) fn profile(text: &str) -> Parsed<String> {
    let name = id(text)?;
    Ok(Profile::parse(&name).map_or(name, |profile| profile.as_str().into()))
}

pub(super) fn scope(text: &str) -> Parsed<String> {
    match line(text)? {
        scope if scope.split(' ').any(|word| word == "openid") => Ok(scope),
        _ => invalid("lacks openid", "write scopes between spaces, like \"openid profile\""),
    }
}

/// A publisher's or a distributor's id: a SIREN, `_`, and an ISNI, whose check digit may be `X`.
pub(super) fn company_id(text: &str) -> Parsed<String> {
    let digits =
        |text: &str, count| text.len() == count && text.bytes().all(|b| b.is_ascii_digit());
    let is_isni =
        |isni: &str| digits(isni, 16) || isni.strip_suffix('X').is_some_and(|it| digits(it, 15));
    match text.trim().split_once('_') {
        Some((siren, isni)) if digits(siren, 9) && is_isni(isni) => Ok(text.trim().to_owned()),
        _ => invalid(
            "is not a SIREN of 9 digits and an ISNI of 16, joined by _",
            "write it as 123456789_0000000000000000, with sixteen zeros for no ISNI",
        ),
    }
}
