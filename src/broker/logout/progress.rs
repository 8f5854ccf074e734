//! The stored state of a logout that a browser carries from partner to partner.
//!
//! The `rename` attributes keep the names that these records have in the store.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{
    broker::{records::Record, view::LogoutResult},
    model::{Notice, OpenSessions, PartnerId, Upstream},
    pki::random,
    store::sessions::RecordKind,
};

/// After this long the logout counts as abandoned, and its notices go by the back channel.
pub(super) const LIFETIME: Duration = Duration::from_secs(120);

/// Where the browser goes when every partner has been visited.
#[derive(Clone, Serialize, Deserialize)]
pub enum Finish {
    /// The browser goes to this registered address if all went well, and else to our page, which
    /// links to it.
    Page { next: Option<String> },
    /// Like `Page`, but the user must first learn if the ENT is still open (GAR §6.7).
    App { next: Option<String> },
    /// The browser goes to a provider that will not send it back. The provider is told even if
    /// others did not confirm, since its session would open all of them again (GAR §6.2).
    Provider { url: String },
    /// Back to the partner that asked for the logout. Its adapter wrote this value, and reads it.
    Answer(Value),
}

/// Whether the logout also goes back to where the session came from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Propagation {
    /// It does not, for example because it came from there.
    None,
    /// It goes to an authentication operator, or to an organism's own provider.
    WithinTheSphere,
    /// It also goes to an ENT or a guichet (GAR §6.7).
    Always,
}

/// A logout request that the browser has been sent off with.
#[derive(Serialize, Deserialize)]
pub struct SentRequest {
    /// The handle of the [`FrontChannelLogout`] that it belongs to.
    #[serde(rename = "tour")]
    pub(super) logout: String,
    pub partner: PartnerId,
    /// The id that the answer must quote, in protocols where requests have one.
    pub request_id: Option<String>,
    pub(super) framed: bool,
    /// `None` until the partner has answered.
    pub(super) confirmed: Option<bool>,
    /// What the partner says is still open on its side.
    #[serde(default)]
    pub open: OpenSessions,
}

/// A logout in progress, stored while the browser goes from partner to partner.
#[derive(Serialize, Deserialize)]
pub(super) struct FrontChannelLogout {
    #[serde(rename = "stops")]
    pub steps: Vec<LogoutStep>,
    /// What was known before the browser left.
    #[serde(rename = "farewell")]
    pub result: LogoutResult,
    pub finish: Finish,
    /// Whether a return address must wait until the user has read the last page.
    #[serde(default)]
    pub must_show: bool,
    /// The sessions whose ended records, if any, are kept until this logout is over.
    #[serde(default)]
    pub sessions: Vec<String>,
}

/// One partner that the browser must visit.
#[derive(Serialize, Deserialize)]
pub(super) struct LogoutStep {
    /// The partner sends this back. It names the step's [`SentRequest`].
    pub handle: String,
    #[serde(rename = "at")]
    pub recipient: Recipient,
}

/// The partner that one step logs the user out of.
#[derive(Serialize, Deserialize)]
pub(super) enum Recipient {
    Member(Notice),
    /// The provider of the latest sign-in, and the earlier sign-ins there.
    Upstream(Upstream, Vec<Upstream>),
}

impl LogoutStep {
    pub fn to(recipient: Recipient) -> Self {
        Self { handle: random::token(), recipient }
    }

    pub fn partner(&self) -> &PartnerId {
        let (Recipient::Member(Notice { partner, .. })
        | Recipient::Upstream(Upstream { partner, .. }, _)) = &self.recipient;
        partner
    }
}

impl Record for FrontChannelLogout {
    const KIND: RecordKind = RecordKind::Logout;
    const PREFIX: &'static str = "tour.1";
}

impl Record for SentRequest {
    const KIND: RecordKind = RecordKind::Logout;
    const PREFIX: &'static str = "call.1";
}
