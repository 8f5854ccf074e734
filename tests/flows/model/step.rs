//! What a sequence is made of. Any list of steps can be played, so that shrinking may drop some.

use std::{fmt, ops::Range};

use super::catalogue::{Partner, Provider, Resource, School, User};

#[derive(Clone, Debug)]
pub struct Step {
    pub action: Action,
    /// The calls to the stores that fail during the step, counted from 0.
    pub store_errors: Option<Range<usize>>,
}

/// `back` picks among the tabs or sign-ons that the action applies to, and 0 is the latest.
#[derive(Clone, Copy, Debug)]
pub enum Action {
    /// If the browser is sent to an identity provider, `user` signs in there. The first refusal
    /// ends the repetitions.
    Open {
        browser: usize,
        user: User,
        request: Request,
        times: usize,
    },
    /// Like `Open`, but the tab stays at the identity provider.
    OpenTab {
        browser: usize,
        user: User,
        request: Request,
    },
    ResumeTab {
        back: usize,
    },
    /// Validates a ticket, or exchanges a code.
    Redeem {
        back: usize,
    },
    Refresh {
        back: usize,
    },
    /// With no resource, it asks for the token's own.
    Userinfo {
        back: usize,
        resource: Option<Resource>,
        mode: &'static str,
    },
    KeepAlive {
        browser: usize,
    },
    Logout {
        browser: usize,
        trigger: Trigger,
    },
    /// Without the background jobs, expired sessions stay in the store.
    Wait {
        seconds: u64,
        jobs: bool,
    },
    Import {
        resource: Resource,
        licensed: bool,
    },
    Reload(Change),
    Health {
        partner: Partner,
        health: Health,
    },
}

#[derive(Clone, Copy, Debug)]
pub enum Request {
    /// Always goes to the identity provider, so another person can sign in.
    Wayf(School),
    Link(Resource, School),
    Cas(Address),
    /// With this RelayState.
    Saml(Option<Address>),
    Oidc {
        native: bool,
        /// The resource whose URL is the `redirect_uri`. Otherwise it is the client's callback.
        redirect: Option<Resource>,
        id_ressource: Option<Resource>,
        id_etab: Option<School>,
    },
    Member(Partner),
}

#[derive(Clone, Copy, Debug)]
pub enum Address {
    Of(Resource),
    Below(Resource),
    Undeclared,
    NoUrl,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trigger {
    LogoutPage,
    NativeApp,
    Member(Partner),
    /// A LogoutRequest by redirect, or OIDC's front channel.
    ProviderRedirect,
    /// A LogoutRequest by POST, or OIDC's front channel in a frame.
    ProviderEmbedded,
    /// SOAP, or a logout token.
    ProviderBackChannel,
    Operator,
}

#[derive(Clone, Copy, Debug)]
pub enum Change {
    Approval(Resource, bool),
    Attributes(Resource, &'static [&'static str]),
    Provider(Provider, bool),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    Fine,
    Failing,
    Down,
}

impl Request {
    pub fn school(self) -> Option<School> {
        match self {
            Self::Wayf(school) | Self::Link(_, school) => Some(school),
            Self::Oidc { id_etab, .. } => id_etab,
            _ => None,
        }
    }

    /// Failures are grouped by it, so requests that choose their resource differently are apart.
    pub fn label(self) -> &'static str {
        match self {
            Self::Wayf(_) => "sign-in",
            Self::Link(..) => "link",
            Self::Cas(_) => "CAS sign-on",
            Self::Saml(Some(Address::Below(_))) => "SAML sign-on to a sub-path",
            Self::Saml(_) => "SAML sign-on",
            Self::Oidc { native: true, .. } => "native sign-on",
            Self::Oidc { redirect: Some(_), id_ressource: None, .. } => {
                "OIDC sign-on by redirect_uri"
            }
            Self::Oidc { .. } => "OIDC sign-on",
            Self::Member(_) => "member sign-on",
        }
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", self.action)?;
        self.store_errors.iter().try_for_each(|calls| write!(f, ", store calls {calls:?} fail"))
    }
}
