//! Finds a partner from what the administrator typed.

use anyhow::{Context, Result};

use crate::{config::Policies, model::PartnerId};

/// Finds the partner that a command's argument names.
pub fn named(policies: &Policies, name: &str) -> Result<PartnerId> {
    policies.partner_named(name).with_context(|| {
        format!("{name:?} does not name one partner of the policies: see `portique partner list`")
    })
}
