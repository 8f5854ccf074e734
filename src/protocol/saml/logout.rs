//! `LogoutRequest` and `LogoutResponse` (Interops §3.7, GAR §6.5.1 and §6.6.1).

use super::{
    Error, Expected, Header, Heading, Kind, Outbound, Qualifiers, Skipped, Status, Verified,
    name_id, ns, read, time,
};
use crate::{
    model::{NameId, Time},
    pki::KeyPair,
    protocol::xml::{attribute, escape},
};

/// A logout request that we received.
#[derive(Clone, Debug)]
pub struct LogoutRequest {
    pub header: Header,
    pub name_id: NameId,
    /// The sessions to end. An empty list means all of that person's sessions.
    pub session_indexes: Vec<String>,
    pub not_on_or_after: Option<Time>,
    pub skipped: Skipped,
}

/// A logout response that we received.
#[derive(Clone, Debug)]
pub struct LogoutResponse {
    pub header: Header,
    pub in_response_to: Option<String>,
    pub status: Status,
}

/// A logout request that we are about to send.
#[derive(Clone, Copy, Debug)]
pub struct NewLogoutRequest<'a> {
    pub name_id: &'a NameId,
    pub session_indexes: &'a [&'a str],
    pub not_on_or_after: Option<Time>,
    pub qualifiers: Option<Qualifiers<'a>>,
}

/// A logout response that we are about to send.
#[derive(Clone, Copy, Debug)]
pub struct NewLogoutResponse<'a> {
    pub in_response_to: Option<&'a str>,
    pub status: &'a Status,
    pub qualifiers: Option<Qualifiers<'a>>,
}

impl LogoutRequest {
    /// Reads the request. Our `keys` decrypt an `EncryptedID`, but only if the request is signed.
    pub fn read(message: &Verified, keys: &[&KeyPair]) -> Result<Self, Error> {
        let root = message.root();
        let indexes = root.children_named(ns::PROTOCOL, "SessionIndex").map(|index| index.text());
        let mut skipped = Skipped::default();
        skipped
            .add_children(root, &["Issuer", "Signature", "NameID", "EncryptedID", "SessionIndex"]);
        Ok(Self {
            header: Header::read(message, Kind::LogoutRequest)?,
            name_id: name_id::read(
                root,
                if message.is_signed() { keys } else { &[] },
                &mut skipped,
            )?,
            session_indexes: indexes.filter(|index| !index.is_empty()).collect(),
            not_on_or_after: read::instant(root, "NotOnOrAfter")?,
            skipped,
        })
    }

    /// Checks the request, except for replay, which needs a store.
    pub fn check(&self, expected: &Expected<'_>) -> Result<(), Error> {
        self.header.check(expected)?;
        expected.check_not_passed("NotOnOrAfter", self.not_on_or_after)
    }
}

impl LogoutResponse {
    pub fn read(message: &Verified) -> Result<Self, Error> {
        Ok(Self {
            header: Header::read(message, Kind::LogoutResponse)?,
            in_response_to: message.root().attribute("InResponseTo").map(Into::into),
            status: read::status(message.root())?,
        })
    }

    /// Checks that this answers our request. The caller checks replay and the status.
    pub fn check(&self, expected: &Expected<'_>, request_id: &str) -> Result<(), Error> {
        self.header.check(expected)?;
        let answers = self.in_response_to.as_deref() == Some(request_id);
        answers.then_some(()).ok_or(Error::InResponseTo)
    }

    /// Whether the partner ended its session and all those that depended on it.
    pub fn is_complete(&self) -> bool {
        self.status.is_success() && !self.status.is_partial_logout()
    }
}

impl NewLogoutRequest<'_> {
    pub fn write(&self, heading: &Heading<'_>) -> Outbound {
        let expiry = self.not_on_or_after.map(time::format);
        let expiry = attribute("NotOnOrAfter", expiry.as_deref());
        let mut content = name_id::to_xml(self.name_id).to_string();
        for index in self.session_indexes {
            content += &format!("<samlp:SessionIndex>{}</samlp:SessionIndex>", escape(index));
        }
        Outbound::new(Kind::LogoutRequest, heading, self.qualifiers, expiry, content)
    }
}

impl NewLogoutResponse<'_> {
    pub fn write(&self, heading: &Heading<'_>) -> Outbound {
        let request = attribute("InResponseTo", self.in_response_to);
        Outbound::new(Kind::LogoutResponse, heading, self.qualifiers, request, self.status.to_xml())
    }
}
