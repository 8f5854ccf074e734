//! The kinds of SAML message that Portique sends and receives.

/// The kind of a message, named after its root element.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    AuthnRequest,
    Response,
    LogoutRequest,
    LogoutResponse,
}

impl Kind {
    pub(super) const ALL: [Self; 4] =
        [Self::AuthnRequest, Self::Response, Self::LogoutRequest, Self::LogoutResponse];

    pub(super) fn element(self) -> &'static str {
        match self {
            Self::AuthnRequest => "AuthnRequest",
            Self::Response => "Response",
            Self::LogoutRequest => "LogoutRequest",
            Self::LogoutResponse => "LogoutResponse",
        }
    }

    pub(super) fn parameter(self) -> &'static str {
        match self {
            Self::AuthnRequest | Self::LogoutRequest => "SAMLRequest",
            Self::Response | Self::LogoutResponse => "SAMLResponse",
        }
    }
}
