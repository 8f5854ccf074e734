//! Validation against the OASIS metadata schema. Loading it is the only I/O under `protocol`.

use std::{fmt::Display, fs, path::Path};

use uppsala::XsdValidator;

use super::{Error, Warnings, layout, warnings::path};
use crate::protocol::{
    saml::ns,
    xml::{Document, Element, Limits},
};

/// Where Debian's `opensaml-schemas` and `xmltooling-schemas` install.
const SYSTEM_DIRECTORY: &str = "/usr/share/xml";
const METADATA_SCHEMA: &str = "opensaml/saml-schema-metadata-2.0.xsd";
/// The locations that the metadata schema imports, and their local copies.
const IMPORTS: [(&str, &str); 4] = [
    (
        "http://www.w3.org/TR/2002/REC-xmldsig-core-20020212/xmldsig-core-schema.xsd",
        "xmltooling/xmldsig-core-schema.xsd",
    ),
    (
        "http://www.w3.org/TR/2002/REC-xmlenc-core-20021210/xenc-schema.xsd",
        "xmltooling/xenc-schema.xsd",
    ),
    ("http://www.w3.org/2001/xml.xsd", "xmltooling/xml.xsd"),
    ("saml-schema-assertion-2.0.xsd", "opensaml/saml-schema-assertion-2.0.xsd"),
];
/// Not validated: we do not use them, and they often have types from schemas that we lack.
const SKIPPED: &[&str] = &[
    "Extensions",
    "RoleDescriptor",
    "AttributeAuthorityDescriptor",
    "AuthnAuthorityDescriptor",
    "PDPDescriptor",
];
/// Validated child by child, and only if they are used.
const ROLES: &[&str] = &["IDPSSODescriptor", "SPSSODescriptor"];
/// Limits the work, because each child is copied and parsed again.
const MAX_CHILDREN: usize = 500;

/// The compiled OASIS metadata schema.
pub struct Schema(XsdValidator);

impl Schema {
    /// Loads the schema from the system's files. Returns `None` if they are not installed.
    pub fn from_system() -> Result<Option<Self>, Error> {
        let failed = |cause: &dyn Display| Error::SchemaFiles(cause.to_string());
        let directory = Path::new(SYSTEM_DIRECTORY);
        let mut files = IMPORTS.into_iter().map(|(_, file)| file).chain([METADATA_SCHEMA]);
        if !files.all(|file| directory.join(file).is_file()) {
            return Ok(None);
        }
        let text = fs::read_to_string(directory.join(METADATA_SCHEMA)).map_err(|e| failed(&e))?;
        let text = IMPORTS.iter().fold(text, |text, (location, file)| text.replace(location, file));
        let tree = uppsala::parse(&text).map_err(|error| failed(&error))?;
        let mut validator = XsdValidator::from_schema_with_base_path(&tree, Some(directory))
            .map_err(|error| failed(&error))?;
        // Be as lenient as libxml2, with which partners check their own files.
        validator.set_lenient(true);
        Ok(Some(Self(validator)))
    }

    /// Validates the children of an entity or of a role one by one, so that a warning can name
    /// the faulty one. Two faults refuse the entity: a malformed signature, and an unknown
    /// attribute where it may be a misspelt `validUntil`, `AuthnRequestsSigned` or `use`.
    pub(super) fn check(&self, parent: Element<'_>, warnings: &mut Warnings) -> Result<(), Error> {
        refuse_unknown_attribute(parent)?;
        let children = parent.children().filter(|&child| layout::rank(parent, child).is_some());
        for (position, child) in children.enumerate() {
            let name = child.name();
            if name == "KeyDescriptor" {
                refuse_unknown_attribute(child)?;
            }
            if position >= MAX_CHILDREN || SKIPPED.contains(&name) || ROLES.contains(&name) {
                continue;
            }
            match self.first_fault(child) {
                Some(cause) if child.namespace() == ns::SIGNATURE => {
                    return Err(Error::Schema { element: path(child), cause });
                }
                Some(cause) => {
                    warnings.note(child, format_args!("against the OASIS schema: {cause}"));
                }
                None => {}
            }
        }
        Ok(())
    }

    fn first_fault(&self, element: Element<'_>) -> Option<String> {
        let fault = match Document::parse(element.standalone().as_bytes(), Limits::METADATA) {
            Ok(document) => self.0.validate(document.tree()).into_iter().next()?.message,
            Err(error) => error.to_string(),
        };
        Some(fault.replace(char::is_control, " "))
    }
}

fn refuse_unknown_attribute(element: Element<'_>) -> Result<(), Error> {
    let is_known = |name: &str| match (element.name(), name) {
        ("KeyDescriptor", name) => name == "use",
        (_, "ID" | "validUntil" | "cacheDuration") => true,
        ("EntityDescriptor", name) => name == "entityID",
        (_, "protocolSupportEnumeration" | "errorURL") => true,
        // A flag of the other role is misplaced, not misspelt.
        (_, name) => ["WantAuthnRequestsSigned", "AuthnRequestsSigned", "WantAssertionsSigned"]
            .contains(&name),
    };
    match element.attributes().find(|(name, _)| !is_known(name)) {
        Some((name, _)) => Err(Error::Schema {
            element: path(element),
            cause: format!("it has the unknown attribute {name}"),
        }),
        None => Ok(()),
    }
}
