//! Helpers that read values and samael's types from XML elements.

use std::{fmt::Display, str::FromStr};

use chrono::SecondsFormat;

use super::{
    Error, ns,
    status::{DETAIL_NAMESPACE, MAX_NAMES, Status, clipped},
    time,
};
use crate::{
    model::{OpenSessions, Time},
    protocol::{
        base64,
        xml::{self, Element},
    },
};

/// Limits identifiers, because they are stored in replay records and repeated in answers.
const MAX_ID_BYTES: usize = 256;
/// Parts that are not read through samael, and so that cannot make it fail.
const UNUSED: &[&str] = &[
    "Extensions",
    "Advice",
    "RequestedAuthnContext",
    "Scoping",
    "NameID",
    "EncryptedID",
    "AttributeStatement",
];
/// Elements whose content is taken as text, even when it is markup.
const TEXTUAL: &[&str] = &["Issuer", "Audience"];

/// Reads the status of a response.
pub fn status(response: Element<'_>) -> Result<Status, Error> {
    let status = required(response, ns::PROTOCOL, "Status")?;
    let code = required(status, ns::PROTOCOL, "StatusCode")?;
    let nested = optional(code, ns::PROTOCOL, "StatusCode")?;
    let nested = nested.map(|nested| attribute(nested, "Value")).transpose()?;
    let names = |kind| {
        let details = status.children_named(ns::PROTOCOL, "StatusDetail");
        let names = details.flat_map(|detail| detail.children_named(DETAIL_NAMESPACE, kind));
        names.take(MAX_NAMES).map(|name| clipped(&name.text())).collect()
    };
    let open = OpenSessions { services: names("OpenService"), providers: names("OpenProvider") };
    Ok(Status::new(attribute(code, "Value")?, nested).with_open_sessions(open))
}

/// Reads an element into one of samael's types.
///
/// samael ignores namespaces, and fails on times with no zone and on padded values.
/// So it gets a plain copy: SAML's own elements only, which leaves out the
/// signature and whatever could be hidden in it, with values trimmed and times in UTC.
pub fn model<T: FromStr<Err: Display>>(element: Element<'_>) -> Result<T, Error> {
    let mut plain = String::new();
    write_plain(element, &mut plain)?;
    plain.parse().map_err(|error: T::Err| Error::quoting(Error::Malformed, &error.to_string()))
}

/// Finds an optional child. Two are refused, since readers could disagree on which one counts.
pub fn optional<'d>(
    parent: Element<'d>,
    namespace: &str,
    name: &'static str,
) -> Result<Option<Element<'d>>, Error> {
    let mut found = parent.children_named(namespace, name);
    let first = found.next();
    if found.next().is_some() { Err(Error::Repeated(name)) } else { Ok(first) }
}

/// Finds a child that must appear exactly once.
pub fn required<'d>(
    parent: Element<'d>,
    namespace: &str,
    name: &'static str,
) -> Result<Element<'d>, Error> {
    optional(parent, namespace, name)?.ok_or(Error::Missing(name))
}

/// Whether an element is SAML's own. Interops §3.5.1 shows some with no namespace.
pub fn is_saml(element: Element<'_>) -> bool {
    matches!(element.namespace(), ns::ASSERTION | ns::PROTOCOL | "")
}

/// The children of that name that are SAML's own.
pub fn saml_children<'d>(
    parent: Element<'d>,
    name: &'static str,
) -> impl Iterator<Item = Element<'d>> {
    parent.children().filter(move |child| is_saml(*child) && child.name() == name)
}

/// The element's only child, whatever its name.
pub fn only_child(parent: Element<'_>) -> Option<Element<'_>> {
    let mut children = parent.children();
    children.next().filter(|_| children.next().is_none())
}

/// Reads a mandatory attribute.
pub fn attribute<'d>(element: Element<'d>, name: &'static str) -> Result<&'d str, Error> {
    element.attribute(name).ok_or(Error::Missing(name))
}

/// Reads an optional `xs:dateTime` attribute.
pub fn instant(element: Element<'_>, name: &'static str) -> Result<Option<Time>, Error> {
    element.attribute(name).map(|text| time::parse(text).ok_or(Error::Invalid(name))).transpose()
}

/// Reads an optional `xs:boolean` attribute.
pub fn flag(element: Element<'_>, name: &'static str) -> Result<Option<bool>, Error> {
    match element.attribute(name) {
        None => Ok(None),
        Some("true" | "1") => Ok(Some(true)),
        Some("false" | "0") => Ok(Some(false)),
        Some(_) => Err(Error::Invalid(name)),
    }
}

/// Decodes base64. `what` names the value in the error.
pub fn bytes(text: &str, what: &'static str) -> Result<Vec<u8>, Error> {
    base64::decode(text).ok_or(Error::Invalid(what))
}

fn write_plain(element: Element<'_>, plain: &mut String) -> Result<(), Error> {
    let name = element.name();
    plain.extend(["<", name]);
    for (name, value) in element.attributes() {
        let zoned = time_attribute(name).map(|name| instant(element, name)).transpose()?.flatten();
        let zoned = zoned.map(|time| time.to_rfc3339_opts(SecondsFormat::AutoSi, true));
        plain.push_str(&xml::attribute(name, zoned.as_deref().or(Some(value))).to_string());
    }
    plain.push('>');
    if TEXTUAL.contains(&name) || element.children().next().is_none() {
        plain.push_str(&xml::escape(&element.text()));
    } else {
        let mut children: Vec<_> = (element.children())
            .filter(|child| is_saml(*child))
            .filter(|child| !UNUSED.contains(&child.name()))
            .collect();
        // samael needs the elements of one name side by side.
        children.sort_by_key(|child| child.name());
        children.into_iter().try_for_each(|child| write_plain(child, plain))?;
    }
    plain.extend(["</", name, ">"]);
    Ok(())
}

fn time_attribute(name: &str) -> Option<&'static str> {
    ["IssueInstant", "AuthnInstant", "NotBefore", "NotOnOrAfter", "SessionNotOnOrAfter"]
        .into_iter()
        .find(|known| *known == name)
}

/// Refuses an identifier that is too long to store.
pub fn bounded_id(id: &str) -> Result<String, Error> {
    if id.len() > MAX_ID_BYTES { Err(Error::Invalid("ID")) } else { Ok(id.to_owned()) }
}
