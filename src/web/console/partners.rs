//! Each partner's health, metadata and certificate, and the appliance's own certificates.

use askama::Template;

use super::{
    health::{Health, Partner, rate_partners},
    page::{ConsoleContext, Frame, PageResult, show},
    words::grouped,
};
use crate::{metadata::Outcome, pki::OwnCertificate, protocol::params::escape};

#[derive(Template)]
#[template(path = "partners.html")]
struct Partners<'a> {
    frame: Frame<'a>,
    search: &'a str,
    refreshed: usize,
    failed: Vec<&'a Outcome>,
    partners: Vec<Partner>,
    own: Vec<(OwnCertificate, Health)>,
}

/// Shows the partners that match the search, and the results of any metadata refresh.
pub fn partners(console: &ConsoleContext<'_>, refreshes: &[Outcome]) -> PageResult {
    let search = console.typed("search");
    let wanted = search.to_lowercase();
    let mut partners = rate_partners(console, &console.broker.stats.counts());
    partners.retain(|it| format!("{} {}", it.name, it.id).to_lowercase().contains(&wanted));
    let failed = Vec::from_iter(refreshes.iter().filter(|outcome| outcome.error.is_some()));
    let rate = |held: OwnCertificate| {
        let health = Health::of_certificate(held.certificate.not_after(), console.ctx.now);
        (held, health)
    };
    show(&Partners {
        frame: console.frame("Partners"),
        search,
        refreshed: refreshes.len() - failed.len(),
        failed,
        partners,
        own: console.snapshot.keys.own_certificates().into_iter().map(rate).collect(),
    })
}

/// One partner's, or everyone's.
pub async fn refresh_metadata(console: &ConsoleContext<'_>) -> PageResult {
    let (policies, http) = (&console.snapshot.policies, &console.snapshot.http);
    let partner = match console.param("partner").map(|name| policies.partner_named(name)) {
        Some(None) => return console.problem_page(404, "The policies have no such partner."),
        partner => partner.flatten(),
    };
    tracing::info!(partner = console.param("partner"), "console: refreshing metadata");
    partners(console, &console.broker.metadata.refresh(policies, http, partner.as_ref()).await)
}

impl Partner {
    fn trace_link(&self) -> String {
        format!("{}?partner={}", super::routes::TRACE, escape(&self.id.to_string()))
    }
}
