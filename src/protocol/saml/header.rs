//! What all protocol messages have in common, and the checks on it.

use std::time::Duration;

use url::Url;

use super::{Binding, Error, Kind, Verified, read, time};
use crate::{model::Time, pki};

/// The issuer, destination and time of a message that we send.
#[derive(Clone, Copy, Debug)]
pub struct Heading<'a> {
    pub issuer: &'a str,
    /// Empty for the reply to a SOAP request, which goes to no address.
    pub destination: &'a str,
    pub now: Time,
}

/// The two operators' entity ids, for dialects that put them on the Issuer (Interops §3.7.1).
#[derive(Clone, Copy, Debug)]
pub struct Qualifiers<'a> {
    pub idp: &'a str,
    pub sp: &'a str,
}

/// The values that a received message is checked against.
#[derive(Clone, Copy, Debug)]
pub struct Expected<'a> {
    /// The entity id of the partner whose keys verified it.
    pub issuer: &'a str,
    /// The URL at which it arrived.
    pub destination: &'a str,
    pub now: Time,
    pub max_age: Duration,
    /// How far the partner's clock may be from ours, either way.
    pub skew: Duration,
}

/// The attributes of a received message.
#[derive(Clone, Debug)]
pub struct Header {
    pub id: String,
    pub issuer: String,
    pub issue_instant: Time,
    pub destination: Option<String>,
    version: String,
    /// A signed message that a browser carries must say where it goes (SAML bindings §3.4.5.2).
    needs_destination: bool,
}

/// An identifier for a message or an assertion.
pub fn new_id() -> String {
    format!("_{}", pki::random::uuid())
}

impl Header {
    /// When [`Self::check`] starts to refuse the message as too old, so that its replay record can
    /// be dropped.
    pub fn replay_until(&self, expected: &Expected<'_>) -> Time {
        expected.stale_at(self.issue_instant)
    }

    /// Reads the header of a verified message, and refuses a message of another kind.
    pub(super) fn read(message: &Verified, expected: Kind) -> Result<Self, Error> {
        if message.kind() != expected {
            return Err(Error::WrongKind { expected, found: message.kind() });
        }
        let root = message.root();
        Ok(Self {
            id: read::bounded_id(read::attribute(root, "ID")?)?,
            issuer: message.issuer().to_owned(),
            issue_instant: read::instant(root, "IssueInstant")?
                .ok_or(Error::Missing("IssueInstant"))?,
            destination: root.attribute("Destination").map(Into::into),
            version: read::attribute(root, "Version")?.to_owned(),
            needs_destination: message.is_signed() && message.binding() != Binding::Soap,
        })
    }

    /// Checks the version, the issuer, the age and the destination.
    pub(super) fn check(&self, expected: &Expected<'_>) -> Result<(), Error> {
        expected.check_origin(&self.version, &self.issuer, self.issue_instant)?;
        match &self.destination {
            Some(found) if !is_our_url(expected.destination, found) => {
                Err(Error::quoting(Error::Destination, found))
            }
            None if self.needs_destination => Err(Error::Missing("Destination")),
            _ => Ok(()),
        }
    }
}

impl Expected<'_> {
    /// The checks that messages and assertions share.
    pub(super) fn check_origin(
        &self,
        version: &str,
        issuer: &str,
        issued: Time,
    ) -> Result<(), Error> {
        if version != "2.0" {
            return Err(Error::Version);
        }
        if issuer != self.issuer {
            return Err(Error::quoting(Error::Issuer, issuer));
        }
        if self.now >= self.stale_at(issued) {
            return Err(Error::Stale { seconds: (self.now - issued).num_seconds() });
        }
        self.check_reached("IssueInstant", Some(issued))
    }

    pub(super) fn check_reached(
        &self,
        what: &'static str,
        start: Option<Time>,
    ) -> Result<(), Error> {
        match start {
            Some(start) if start > time::after(self.now, self.skew) => {
                Err(Error::Early { what, seconds: (start - self.now).num_seconds() })
            }
            _ => Ok(()),
        }
    }

    pub(super) fn check_not_passed(
        &self,
        what: &'static str,
        end: Option<Time>,
    ) -> Result<(), Error> {
        match end {
            Some(end) if self.now >= time::after(end, self.skew) => {
                Err(Error::Expired { what, seconds: (self.now - end).num_seconds() })
            }
            _ => Ok(()),
        }
    }

    pub(super) fn stale_at(&self, issued: Time) -> Time {
        time::after(issued, self.max_age.saturating_add(self.skew))
    }
}

/// Whether an address names one of our endpoints. As in routing, a doubled or a final slash changes
/// nothing.
pub(super) fn is_our_url(ours: &str, found: &str) -> bool {
    let plain = |text| {
        let mut url = Url::parse(text).ok().filter(Url::has_host)?;
        let segments = Vec::from_iter(url.path().split('/').filter(|it| !it.is_empty())).join("/");
        url.set_path(&segments);
        Some(url)
    };
    same_url(ours, found) || plain(ours).is_some_and(|ours| plain(found) == Some(ours))
}

/// Compares two URLs, ignoring the case of the host and a default port.
pub(super) fn same_url(one: &str, other: &str) -> bool {
    one == other || Url::parse(one).is_ok_and(|one| Url::parse(other) == Ok(one))
}

#[cfg(test)]
mod tests {
    #[test]
    fn our_url_may_have_more_slashes_and_nothing_else() {
        let is_ours = |found| super::is_our_url("https://sso.example/sp/acs", found);
        assert!(
            ["https://sso.example/sp/acs/", "https://SSO.example//sp/acs"].map(is_ours)
                == [true; 2]
        );
        let others = [
            "https://sso.example/sp/acs/x",
            "https://sso.example/sp/acs/?x",
            "http://sso.example/sp/acs/",
        ];
        assert!(others.map(is_ours) == [false; 3]);
    }
}
