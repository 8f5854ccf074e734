//! Why a metadata document is refused.

use crate::{
    model::Time,
    protocol::{saml, xml},
};

/// An error in reading or checking SAML metadata.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Xml(#[from] xml::Error),
    #[error("the document is not SAML 2.0 metadata")]
    NotMetadata,
    #[error("the metadata's signature is refused: {0}")]
    Signature(saml::Error),
    #[error("the metadata describes {found:.200}, not {wanted}")]
    WrongEntity { wanted: String, found: String },
    #[error("the aggregate does not hold {0}")]
    NotFound(String),
    #[error("the metadata holds {0} matching entities, where one is needed")]
    NotOne(usize),
    #[error("the metadata expired at {0}")]
    Expired(Time),
    #[error("the metadata is not usable: {0}")]
    Structure(#[from] saml::Error),
    #[error("the metadata has no {0} for SAML 2.0")]
    NoRole(&'static str),
    #[error("the metadata's {element} is not usable: {cause}")]
    Part { element: String, cause: String },
    #[error("the metadata's {element} does not follow the OASIS schema: {cause:.400}")]
    Schema { element: String, cause: String },
    #[error("the system's SAML schemas cannot be used: {0}")]
    SchemaFiles(String),
}
