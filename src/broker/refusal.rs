//! The reasons for which a request is refused, and their codes on the error page (GAR §3.3.14).

use crate::{metadata::Unavailable, store::StoreError};

/// A refused request. The user sees the code and its wording, and only the log has the cause.
#[derive(Clone, Debug)]
pub struct Refusal {
    pub code: Code,
    /// Never holds a name, a ticket or a token.
    pub cause: String,
    /// A link that lets the user carry on or start again.
    pub retry_url: Option<String>,
    /// A link that lets the user choose another authentication operator.
    pub choice_url: Option<String>,
}

macro_rules! codes {
    ($($variant:ident = $name:literal, $status:literal;)*) => {
        /// The kind of a refusal. Administrators' wording files and publishers' tests rely on the
        /// names, so never change one.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Code { $($variant),* }

        impl Code {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }

            pub fn http_status(self) -> u16 {
                match self { $(Self::$variant => $status),* }
            }
        }
    };
}

codes! {
    MissingResource = "missing_resource", 400;
    UnknownResource = "unknown_resource", 404;
    UnknownService = "unknown_service", 400;
    UnknownPartner = "unknown_partner", 400;
    UnknownPerson = "unknown_person", 403;
    WrongSchool = "wrong_school", 403;
    NotAssigned = "not_assigned", 403;
    LicenceExpired = "licence_expired", 403;
    AttributesNotApproved = "attributes_not_approved", 403;
    NoSeat = "no_seat", 403;
    NotAuthorised = "not_authorised", 403;
    NoSession = "no_session", 403;
    AuthenticationFailed = "authentication_failed", 403;
    AuthnContextNotMet = "authn_context_not_met", 403;
    InvalidMessage = "invalid_message", 400;
    UnregisteredAddress = "unregistered_address", 400;
    LoginExpired = "login_expired", 400;
    OtherBrowser = "other_browser", 400;
    BadRequest = "bad_request", 400;
    NotFound = "not_found", 404;
    WrongMethod = "wrong_method", 405;
    TooSlow = "too_slow", 408;
    BodyTooLarge = "body_too_large", 413;
    UrlTooLong = "url_too_long", 414;
    TooManyRequests = "too_many_requests", 429;
    Internal = "internal_error", 500;
    LogoutNotOffered = "logout_not_offered", 501;
    PartnerUnavailable = "partner_unavailable", 503;
    Unavailable = "unavailable", 503;
}

impl Code {
    /// Whether the appliance itself failed, rather than the request, the user or a partner.
    pub fn is_our_fault(self) -> bool {
        matches!(self, Self::Internal | Self::Unavailable)
    }

    /// Makes a refusal with this code, and a cause for the log.
    pub fn because(self, cause: impl std::fmt::Display) -> Refusal {
        Refusal { code: self, cause: cause.to_string(), retry_url: None, choice_url: None }
    }
}

impl From<StoreError> for Refusal {
    fn from(error: StoreError) -> Self {
        Code::Unavailable.because(error)
    }
}

impl From<Unavailable> for Refusal {
    fn from(error: Unavailable) -> Self {
        Code::PartnerUnavailable.because(error)
    }
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}: {}", self.code.name(), self.cause)
    }
}

impl std::error::Error for Refusal {}
