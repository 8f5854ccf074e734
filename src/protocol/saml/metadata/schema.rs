//! Validation against the OASIS metadata schema. Loading it is the only I/O under `protocol`.

use std::{fmt::Display, fs, path::Path};

use uppsala::XsdValidator;

use super::Error;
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

    /// Validates one entity's XML, without the elements that `SKIPPED` names.
    pub(super) fn validate(&self, entity: &str) -> Result<(), Error> {
        let document = Document::parse(entity.as_bytes(), Limits::METADATA)?;
        let is_skipped =
            |part: &Element<'_>| part.namespace() == ns::METADATA && SKIPPED.contains(&part.name());
        let mut tree = document.tree().clone();
        for part in document.root().descendants().filter(is_skipped) {
            tree.detach(part.node());
        }
        match self.0.validate(&tree).first() {
            Some(error) => Err(Error::Schema(error.message.replace(char::is_control, " "))),
            None => Ok(()),
        }
    }
}
