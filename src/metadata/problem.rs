//! The errors of fetching and checking a partner's metadata.

use http::StatusCode;

use super::HttpError;
use crate::protocol::{oidc::OidcError, saml::metadata as saml};

/// Why metadata cannot be cached.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Problem {
    #[error("the URL cannot be reached: {0}")]
    Http(#[from] HttpError),
    #[error("the server answered {0}")]
    Status(StatusCode),
    #[error("the file cannot be read: {0}")]
    File(String),
    #[error("{cause}")]
    Invalid { field: &'static str, cause: String },
}

impl Problem {
    pub(super) fn invalid(field: &'static str, cause: impl ToString) -> Self {
        Self::Invalid { field, cause: cause.to_string().replace(char::is_control, " ") }
    }
}

impl From<saml::Error> for Problem {
    fn from(error: saml::Error) -> Self {
        use saml::Error::{Expired, NoRole, NotFound, NotOne, Signature, WrongEntity, Xml};
        let field = match error {
            Xml(_) => "XML",
            Signature(_) => "Signature",
            WrongEntity { .. } | NotFound(_) | NotOne(_) => "entityID",
            Expired(_) => "validUntil",
            NoRole(role) => role,
            _ => "EntityDescriptor",
        };
        Self::invalid(field, error)
    }
}

impl From<OidcError> for Problem {
    fn from(error: OidcError) -> Self {
        let field = match error {
            OidcError::Field(field) => field,
            OidcError::NoKey(_) => "keys",
            _ => "JSON",
        };
        Self::invalid(field, error)
    }
}
