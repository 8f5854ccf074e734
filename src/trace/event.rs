//! The events that the audit trail records.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

use crate::{
    model::{PartnerId, PersonKey, Time},
    pki::MasterSecret,
};

/// Limits each text, because it may come from a refused message whose sender could fill our disk.
const LONGEST_TEXT: usize = 2048;
const VI_PURPOSE: &str = "trace vi";

/// The kinds of event. The comment of each variant is also the help text of the commands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum Kind {
    /// A user authenticated (Interops §4.1): user, method
    Authentication,
    /// We issued a VI (Interops §4.1): vi_id, issuer, service
    ViIssued,
    /// We verified a VI (Interops §4.2): user, vi_id, issuer, service, vi
    ViVerified,
    /// A user reached an application (Interops §4.2): user, url, and vi_id or pseudonym
    Connection,
    /// We issued a CAS ticket, an OIDC code or OIDC tokens: user, partner, service
    Issued,
    /// Attributes went to a partner
    Release,
    /// A request was refused
    Refusal,
    /// A session ended
    Logout,
    /// A partner was told of a logout
    LogoutNotice,
    /// A subscription or its assignments changed: partner, service, and the author in the detail
    Subscription,
}

/// Whether the traced operation succeeded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Success,
    Failure,
}

/// One event of the audit trail, built like
/// `Event::success(Kind::Connection).user(&person).url(url)`. The trace adds the time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Event {
    pub kind: Kind,
    pub status: Status,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request_id: Option<String>,
    /// The user, written `PROJECT/PERSON`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
    /// The id under which an application knows one of our own people.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pseudonym: Option<String>,
    /// The partner, written `kind:id`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub partner: Option<String>,
    /// The resource or the audience aimed at.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub service: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub method: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vi_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issuer: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
    /// The names of the released attributes, never their values.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub attributes: Vec<String>,
    /// Set on an event that stands for this many refusals, which were not traced one by one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub count: Option<u64>,
    /// The assertion. It is encrypted in the files, and read back only if the secret is given.
    #[serde(skip_serializing_if = "Option::is_none")]
    vi: Option<Vi>,
}

/// An event with its place in the trace.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    /// The format's version.
    pub v: u32,
    pub seq: u64,
    pub time: Time,
    #[serde(flatten)]
    pub event: Event,
}

/// The XML of an identification vector (VI), the Interops-S assertion. `Debug` hides it, because it
/// holds a person's attributes.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
struct Vi(String);

macro_rules! text_setters {
    ($($field:ident),*) => {$(
        pub fn $field(mut self, value: impl Display) -> Self {
            self.$field = Some(clipped(value));
            self
        }
    )*};
}

impl Event {
    pub fn success(kind: Kind) -> Self {
        Self {
            kind,
            status: Status::Success,
            detail: None,
            request_id: None,
            user: None,
            pseudonym: None,
            partner: None,
            service: None,
            method: None,
            vi_id: None,
            issuer: None,
            url: None,
            attributes: Vec::new(),
            count: None,
            vi: None,
        }
    }

    /// Turns an event that is already filled in into a failure.
    pub fn failed(self, detail: impl Display) -> Self {
        Self { status: Status::Failure, ..self }.detail(detail)
    }

    text_setters!(detail, request_id, pseudonym, service, method, vi_id, issuer, url);

    pub fn user(self, user: &PersonKey) -> Self {
        Self { user: Some(clipped(user)), ..self }
    }

    pub fn partner(self, partner: &PartnerId) -> Self {
        Self { partner: Some(clipped(partner)), ..self }
    }

    pub fn attributes(self, names: impl IntoIterator<Item = impl Display>) -> Self {
        Self { attributes: names.into_iter().map(clipped).collect(), ..self }
    }

    /// Attaches the whole assertion as it was received, with its signature.
    pub fn vi(self, xml: impl Into<String>) -> Self {
        Self { vi: Some(Vi(xml.into())), ..self }
    }

    /// The fields that are plain text, by name, in the order in which they are shown.
    pub fn texts(&self) -> [(&'static str, Option<&str>); 10] {
        [
            ("request_id", &self.request_id),
            ("user", &self.user),
            ("pseudonym", &self.pseudonym),
            ("partner", &self.partner),
            ("service", &self.service),
            ("method", &self.method),
            ("vi_id", &self.vi_id),
            ("issuer", &self.issuer),
            ("url", &self.url),
            ("detail", &self.detail),
        ]
        .map(|(name, text)| (name, text.as_deref()))
    }

    /// Makes this event stand for `count` refusals.
    pub fn count(self, count: u64) -> Self {
        Self { count: Some(count), ..self }
    }

    /// Cuts the texts that the sender of a refused message chose.
    pub fn shortened(mut self, bytes: usize) -> Self {
        let Self { detail, service, vi_id, issuer, url, .. } = &mut self;
        [detail, service, vi_id, issuer, url].into_iter().flatten().for_each(|it| cut(it, bytes));
        self
    }

    pub fn without_user(self) -> Self {
        Self { user: None, pseudonym: None, ..self }
    }

    pub fn without_vi(self) -> Self {
        Self { vi: None, ..self }
    }

    pub fn vi_xml(&self) -> Option<&str> {
        self.vi.as_ref().map(|vi| vi.0.as_str())
    }

    pub(super) fn sealed(self, secret: &MasterSecret) -> Self {
        let vi = self.vi_xml().map(|xml| Vi(secret.seal(VI_PURPOSE, xml.as_bytes())));
        Self { vi, ..self }
    }

    /// Decrypts the assertion, or drops it if there is no secret. Returns `None` if decryption
    /// fails.
    pub(super) fn unsealed(self, secret: Option<&MasterSecret>) -> Option<Self> {
        let vi = match secret.zip(self.vi_xml()) {
            Some((secret, sealed)) => {
                Some(Vi(String::from_utf8(secret.open(VI_PURPOSE, sealed)?).ok()?))
            }
            None => None,
        };
        Some(Self { vi, ..self })
    }

    /// Estimates the memory that the event takes in the queue.
    pub(super) fn weight(&self) -> usize {
        let texts = self.texts().into_iter().filter_map(|(_, text)| text).chain(self.vi_xml());
        size_of::<Self>()
            + texts.chain(self.attributes.iter().map(String::as_str)).map(str::len).sum::<usize>()
    }
}

fn clipped(value: impl Display) -> String {
    let mut text = value.to_string();
    cut(&mut text, LONGEST_TEXT);
    text
}

fn cut(text: &mut String, bytes: usize) {
    if text.len() > bytes {
        text.truncate(text.floor_char_boundary(bytes));
        text.push('…');
        text.shrink_to_fit();
    }
}

impl Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        clap::ValueEnum::to_possible_value(self).map_or(Ok(()), |value| f.pad(value.get_name()))
    }
}

impl fmt::Debug for Vi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Vi(..)")
    }
}
