//! Reads and writes a `NameID` with its qualifiers, which partners compare at logout.

use std::fmt::{self, Display};

use super::{Error, Skipped, encryption, ns, read};
use crate::{
    model::NameId,
    pki::KeyPair,
    protocol::xml::{Element, attribute, escape},
};

pub const TRANSIENT: &str = NameId::TRANSIENT;
pub const PERSISTENT: &str = NameId::PERSISTENT;
pub const UNSPECIFIED: &str = NameId::UNSPECIFIED;

/// Marks an identifier that stands for a NameID that the provider did not send. It is stored with
/// the session, and never sent.
const SUBSTITUTE: &str = "urn:portique:nameid-format:substitute";

/// Whether the provider sent no NameID, and an attribute stands for it.
pub fn is_substitute(name_id: &NameId) -> bool {
    name_id.format.as_deref() == Some(SUBSTITUTE)
}

pub(super) fn substitute(value: String) -> NameId {
    NameId { value, format: Some(SUBSTITUTE.into()), ..NameId::default() }
}

/// Reads the `NameID` or the `EncryptedID` in `parent`.
pub(super) fn read(
    parent: Element<'_>,
    keys: &[&KeyPair],
    skipped: &mut Skipped,
) -> Result<NameId, Error> {
    let clear = read::optional(parent, ns::ASSERTION, "NameID")?;
    match (clear, read::optional(parent, ns::ASSERTION, "EncryptedID")?) {
        (Some(clear), None) => from_element(clear, skipped),
        (None, Some(encrypted)) => {
            from_element(encryption::decrypt(encrypted, "NameID", keys)?.document.root(), skipped)
        }
        (Some(_), Some(_)) => Err(Error::Repeated("NameID")),
        (None, None) => Err(Error::Missing("NameID")),
    }
}

pub(super) fn to_xml(name_id: &NameId) -> impl Display {
    fmt::from_fn(move |f| {
        write!(
            f,
            "<saml:NameID{}{}{}{}>{}</saml:NameID>",
            attribute("Format", name_id.format.as_deref()),
            attribute("NameQualifier", name_id.name_qualifier.as_deref()),
            attribute("SPNameQualifier", name_id.sp_name_qualifier.as_deref()),
            attribute("SPProvidedID", name_id.sp_provided_id.as_deref()),
            escape(&name_id.value),
        )
    })
}

fn from_element(element: Element<'_>, skipped: &mut Skipped) -> Result<NameId, Error> {
    let value = element.text();
    if value.is_empty() {
        return Err(Error::Missing("NameID"));
    }
    let kept = ["Format", "NameQualifier", "SPNameQualifier", "SPProvidedID"];
    for (name, _) in element.attributes().filter(|(name, _)| !kept.contains(name)) {
        skipped.add(format_args!("NameID/@{name}"));
    }
    let attribute = |name| element.attribute(name).map(Into::into);
    Ok(NameId {
        value,
        format: attribute("Format"),
        name_qualifier: attribute("NameQualifier"),
        sp_name_qualifier: attribute("SPNameQualifier"),
        sp_provided_id: attribute("SPProvidedID"),
    })
}
