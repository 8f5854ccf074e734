//! Finds a partner from what the administrator typed.

use anyhow::{Context, Result};

use super::member::Record;
use crate::{
    config::{Policies, Settings},
    model::PartnerId,
};

/// Finds the partner that a command's argument names.
pub fn named(policies: &Policies, name: &str) -> Result<PartnerId> {
    policies.partner_named(name).with_context(|| {
        format!("{name:?} does not name one partner of the policies: see `portique partner list`")
    })
}

/// Works like [`named`], but the URL or the name of another Portique stands for all its roles.
pub fn all_named(settings: &Settings, policies: &Policies, name: &str) -> Result<Vec<PartnerId>> {
    named(policies, name).map(|partner| vec![partner]).or_else(|unknown| {
        let (_, record) = Record::named(settings, policies, name)?.ok_or(unknown)?;
        Ok(record.partners(policies))
    })
}
