//! Partners' metadata: fetched, checked, cached and renewed (GAR §3.1 and §4.2).

mod cache;
mod download;
mod http;
mod inflate;
mod mail;
mod notification;
mod oidc_policy;
mod owner;
mod partner;
mod problem;
mod renewal;
mod renewal_state;
mod report;
mod schedule;
mod slot;
mod slots;
mod source;
mod stored;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;
mod trust;
mod upkeep;
mod validity;

pub use self::{
    cache::{Cache, Unavailable},
    download::{download, read_file},
    http::{Fetched, Http, HttpError, without_query},
    owner::Owner,
    partner::{OidcProvider, SamlPartner},
    problem::Problem,
    report::{CertificateSummary, Outcome, Status},
    source::{Content, Protocol, Source},
    trust::MetadataSigners,
    validity::{read_entity, schema},
};
pub use crate::protocol::saml::metadata::Roles;
