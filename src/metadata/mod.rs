//! Partners' metadata: fetched, checked, cached and renewed (GAR §3.1 and §4.2).

mod cache;
mod http;
mod mail;
mod notification;
mod partner;
mod renewal;
mod report;
mod schedule;
mod slot;
mod source;
mod stored;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;

pub use self::{
    cache::{Cache, Unavailable},
    http::{Fetched, Http, HttpError, without_query},
    partner::{OidcProvider, Roles, SamlPartner},
    report::{CertificateSummary, Outcome, Status},
    source::{Content, Problem, Protocol, Source, download, read_entity, read_file, schema},
};
