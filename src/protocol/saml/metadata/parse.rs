//! Parses a metadata document and extracts one entity from it.
//!
//! A faulty part that we can do without is skipped, with a warning. What limits trust is never
//! skipped: the signature, `validUntil`, and the demand that messages be signed or encrypted.

use std::time::Duration;

use super::{Entity, Error, Roles, Schema, Warnings, duration, layout, roles};
use crate::{
    model::Time,
    protocol::{
        saml::{self, Trust, ns, read},
        xml::{Document, Element, Limits},
    },
};

const IDP: &str = "IDPSSODescriptor";
const SP: &str = "SPSSODescriptor";

/// Which entity is wanted, and what the document must satisfy.
#[derive(Clone, Copy)]
pub struct Selection<'a> {
    /// The entity to extract. With `None`, the document must hold only one.
    pub entity_id: Option<&'a str>,
    /// Who must have signed the document's root. With `None`, signatures are not looked at.
    pub signed_by: Option<Trust<'a>>,
    /// The XML schema to validate against. The structural checks run with or without it.
    pub schema: Option<&'a Schema>,
    pub now: Time,
}

/// Checks a metadata document, and returns the selected entity with each role that can serve.
pub fn parse(bytes: &[u8], selection: &Selection<'_>) -> Result<Entity, Error> {
    parse_roles(bytes, selection, None)
}

/// Works like [`parse`]. With `needed`, the entity has those roles and no other, or is refused.
pub fn parse_roles(
    bytes: &[u8],
    selection: &Selection<'_>,
    needed: Option<Roles>,
) -> Result<Entity, Error> {
    let document = Document::parse(bytes, Limits::METADATA)?;
    if !is_descriptor(document.root()) {
        return Err(Error::NotMetadata);
    }
    if let Some(trust) = selection.signed_by
        && !trust.verify_enveloped(&document).map_err(Error::Signature)?
    {
        return Err(Error::Signature(saml::Error::Unsigned));
    }
    let entity = entity(select(document.root(), selection.entity_id)?, needed, selection.schema)?;
    match entity.valid_until {
        Some(end) if end <= selection.now => Err(Error::Expired(end)),
        _ => Ok(entity),
    }
}

fn is_descriptor(element: Element<'_>) -> bool {
    element.is(ns::METADATA, "EntityDescriptor") || element.is(ns::METADATA, "EntitiesDescriptor")
}

fn select<'d>(root: Element<'d>, wanted: Option<&str>) -> Result<Element<'d>, Error> {
    // Only descriptors are entered: what sits inside a signature is not covered by it.
    let (mut pending, mut found) = (vec![root], Vec::new());
    while let Some(descriptor) = pending.pop() {
        if descriptor.name() == "EntitiesDescriptor" {
            pending.extend(descriptor.children().filter(|&child| is_descriptor(child)));
        } else if wanted.is_none() || descriptor.attribute("entityID") == wanted {
            found.push(descriptor);
        }
    }
    match (found.as_slice(), wanted) {
        (&[entity], _) => Ok(entity),
        ([], Some(wanted)) if root.name() == "EntityDescriptor" => Err(Error::WrongEntity {
            wanted: wanted.to_owned(),
            found: read::attribute(root, "entityID")?.escape_debug().collect(),
        }),
        ([], Some(wanted)) => Err(Error::NotFound(wanted.to_owned())),
        _ => Err(Error::NotOne(found.len())),
    }
}

fn entity(
    element: Element<'_>,
    needed: Option<Roles>,
    schema: Option<&Schema>,
) -> Result<Entity, Error> {
    let entity_id = read::attribute(element, "entityID")?.to_owned();
    let mut warnings = Warnings::default();
    let idp = role(element, IDP, roles::idp, &mut warnings);
    let sp = role(element, SP, roles::sp, &mut warnings);
    let needed = match (needed, &idp, &sp) {
        (Some(needed), ..) => needed,
        (None, Err(Error::NoRole(_)), Err(Error::NoRole(_))) => {
            return Err(Error::NoRole("IDPSSODescriptor or SPSSODescriptor"));
        }
        (None, Err(Error::NoRole(_)), Err(fault)) | (None, Err(fault), Err(_)) => {
            return Err(fault.clone());
        }
        (None, ..) => Roles { idp: idp.is_ok(), sp: sp.is_ok() },
    };
    let (idp_element, idp) = needed.idp.then_some(idp).transpose()?.unzip();
    let (sp_element, sp) = needed.sp.then_some(sp).transpose()?.unzip();
    let used = Vec::from_iter(idp_element.into_iter().chain(sp_element));
    let scopes = Vec::from_iter(element.lineage().chain(used.iter().copied()));

    let mut ends = Vec::new();
    for &scope in &scopes {
        ends.extend(read::instant(scope, "validUntil")?);
    }
    for &parent in [element].iter().chain(&used) {
        layout::check(parent, &mut warnings);
        if let Some(schema) = schema {
            schema.check(parent, &mut warnings)?;
        }
    }
    let cache_duration = scopes.iter().filter_map(|&it| cache_duration(it, &mut warnings)).min();
    Ok(Entity {
        entity_id,
        display_name: display_name(element, &used),
        valid_until: ends.into_iter().min(),
        cache_duration,
        idp,
        sp,
        xml: element.standalone(),
        warnings,
    })
}

/// Reads the first role of that name that supports SAML 2.0 and can serve.
fn role<'d, T>(
    entity: Element<'d>,
    name: &'static str,
    read_role: fn(Element<'_>, &mut Warnings) -> Result<T, String>,
    warnings: &mut Warnings,
) -> Result<(Element<'d>, T), Error> {
    let (mut found, mut first_fault) = (None, None);
    for element in entity.children_named(ns::METADATA, name) {
        let protocols = element.attribute("protocolSupportEnumeration").unwrap_or_default();
        if !protocols.split_whitespace().any(|protocol| protocol == ns::PROTOCOL) {
            warnings.skip(element, "its protocolSupportEnumeration does not name SAML 2.0");
        } else if found.is_some() {
            warnings.skip(element, "an earlier one serves");
        } else {
            match read_role(element, warnings) {
                Ok(role) => found = Some((element, role)),
                Err(cause) => {
                    warnings.skip(element, &cause);
                    first_fault.get_or_insert(Error::Part { element: name.into(), cause });
                }
            }
        }
    }
    found.ok_or_else(|| first_fault.unwrap_or(Error::NoRole(name)))
}

fn cache_duration(scope: Element<'_>, warnings: &mut Warnings) -> Option<Duration> {
    let duration = duration::parse(scope.attribute("cacheDuration")?);
    if duration.is_none() {
        warnings.note(scope, "its cacheDuration is not a duration such as PT6H, and is ignored");
    }
    duration
}

fn display_name(entity: Element<'_>, used: &[Element<'_>]) -> Option<String> {
    let best = |parent: Element<'_>, namespace, name| {
        let names = parent.children_named(namespace, name).filter(|name| !name.text().is_empty());
        let speaks = |name: &Element<'_>, tag| name.language().is_some_and(|l| l.starts_with(tag));
        names.min_by_key(|name| (!speaks(name, "fr"), !speaks(name, "en"))).map(Element::text)
    };
    (used.iter().flat_map(|&role| roles::extensions(role, ns::METADATA_UI, "UIInfo")))
        .find_map(|info| best(info, ns::METADATA_UI, "DisplayName"))
        .or_else(|| {
            let organization = entity.child(ns::METADATA, "Organization")?;
            best(organization, ns::METADATA, "OrganizationDisplayName")
        })
}
