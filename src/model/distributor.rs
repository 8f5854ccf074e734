//! The partners that sell subscriptions to schools.

use super::Terms;

/// A commercial distributor, which manages its subscriptions through the back channel.
#[derive(Clone, Debug)]
pub struct Distributor {
    /// Its SIREN and its ISNI, joined by `_`.
    pub id: String,
    pub name: String,
    pub terms: Terms,
}
