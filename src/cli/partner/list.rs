//! `portique partner list`: shows the partners that the policies declare.

use std::fmt;

use serde::Serialize;

use crate::{
    config::Policies,
    metadata::Source,
    model::{Dialect, PartnerId, PlatformProtocol, ProviderKind, ProviderProtocol},
};

/// The greatest width of a column. A longer cell overflows, and does not widen the other rows.
const WIDEST_COLUMN: usize = 200;

/// The report of `partner list`, with one row for each partner.
#[derive(Serialize)]
pub struct List(Vec<Row>);

#[derive(Serialize)]
struct Row {
    /// The partner as `kind:id`, which is the form that other commands accept.
    partner: String,
    name: String,
    role: &'static str,
    protocol: &'static str,
    metadata: Option<String>,
    /// The file and line of its policy.
    policy: String,
}

/// Describes every partner of the policies.
pub fn list(policies: &Policies) -> List {
    List(policies.partners().filter_map(|partner| row(policies, &partner)).collect())
}

fn row(policies: &Policies, partner: &PartnerId) -> Option<Row> {
    let (role, protocol) = match partner {
        PartnerId::Provider(id) => {
            let provider = policies.provider(id)?;
            let role = match provider.kind {
                ProviderKind::Ent => "ent",
                ProviderKind::Guichet => "guichet",
                ProviderKind::Organism => "organism",
            };
            match provider.protocol {
                ProviderProtocol::Saml(_) => (role, "saml"),
                ProviderProtocol::Oidc(_) => (role, "oidc"),
                ProviderProtocol::Cas(_) => (role, "cas"),
            }
        }
        PartnerId::Platform(id) => match policies.platform(id)?.protocol {
            PlatformProtocol::Cas => ("platform", "cas"),
            PlatformProtocol::Saml { .. } => ("platform", "saml"),
            PlatformProtocol::Oidc(_) => ("platform", "oidc"),
        },
        PartnerId::Distributor(_) => ("distributor", "mutual-tls"),
        PartnerId::Operator(id) => {
            let operator = policies.operator(id)?;
            let role = match (operator.is_authentication, operator.is_service) {
                (true, true) => "authentication, service",
                (true, false) => "authentication",
                (false, _) => "service",
            };
            (role, if operator.dialect == Dialect::Saml2 { "saml2" } else { "interops-s" })
        }
    };
    Some(Row {
        partner: partner.to_string(),
        name: policies.name_of(partner)?.into(),
        role,
        protocol,
        metadata: Source::of(policies, partner).map(|source| source.to_string()),
        policy: policies.place_of(partner)?.to_string(),
    })
}

impl fmt::Display for List {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return writeln!(
                f,
                "No partner yet: use `portique partner add`, or write in policies/."
            );
        }
        let rows =
            self.0.iter().map(|it| [&*it.partner, &it.name, it.role, it.protocol, &it.policy]);
        let rows = std::iter::once(["PARTNER", "NAME", "ROLE", "PROTOCOL", "POLICY"]).chain(rows);
        let mut widths = [0; 5];
        for row in rows.clone() {
            for (width, cell) in widths.iter_mut().zip(row) {
                *width = cell.chars().count().clamp(*width, WIDEST_COLUMN);
            }
        }
        for row in rows {
            let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}"));
            writeln!(f, "{}", Vec::from_iter(cells).join("  ").trim_end())?;
        }
        Ok(())
    }
}
