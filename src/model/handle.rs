//! The keys under which a store finds a session without its cookie.

use super::{PartnerId, PersonKey};

/// A way to find sessions without their cookie.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Handle<'a> {
    Person(&'a PersonKey),
    /// A NameID's value or an OIDC `sub`, as exchanged with this partner.
    Subject(&'a PartnerId, &'a str),
    /// An OIDC `sid` or a SAML SessionIndex, as exchanged with this partner.
    Sid(&'a PartnerId, &'a str),
}

impl Handle<'_> {
    pub fn key(self) -> String {
        // No partner id holds a line break, so two handles never share a key.
        match self {
            Self::Person(person) => format!("person\n{}\n{}", person.project, person.id),
            Self::Subject(partner, subject) => format!("subject\n{partner}\n{subject}"),
            Self::Sid(partner, sid) => format!("sid\n{partner}\n{sid}"),
        }
    }
}
