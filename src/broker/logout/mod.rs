//! Logout, which is the same whatever started it (GAR §6, Interops §2.4).
//!
//! [`ending`] ends the session first, and the same step queues a notice for each participant.
//! [`back_channel`] sends the notices that go from server to server. [`front_channel`] has the
//! browser carry the others, and then shows the result.

pub mod back_channel;
pub mod browser;
pub mod ending;
pub mod front_channel;
pub(super) mod partner_limits;
mod plan;
pub mod progress;
