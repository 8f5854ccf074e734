//! Each partner's health, metadata and certificate, and the appliance's own certificates.

use askama::Template;

use super::{
    frame::{Desk, Frame, Shown, show},
    health::{Health, Partner},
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

impl Desk<'_> {
    pub fn partners(&self, refreshes: &[Outcome]) -> Shown {
        let search = self.typed("search");
        let wanted = search.to_lowercase();
        let mut partners = self.survey(&self.broker.stats.counts());
        partners.retain(|it| format!("{} {}", it.name, it.id).to_lowercase().contains(&wanted));
        let failed = Vec::from_iter(refreshes.iter().filter(|outcome| outcome.error.is_some()));
        let rate = |held: OwnCertificate| {
            let health = Health::of_certificate(held.certificate.not_after(), self.visit.now);
            (held, health)
        };
        show(&Partners {
            frame: self.frame("Partners"),
            search,
            refreshed: refreshes.len() - failed.len(),
            failed,
            partners,
            own: self.snapshot.keys.own_certificates().into_iter().map(rate).collect(),
        })
    }

    /// One partner's, or everyone's.
    pub async fn refresh_metadata(&self) -> Shown {
        let (policies, http) = (&self.snapshot.policies, &self.snapshot.http);
        let partner = match self.param("partner").map(|name| policies.partner_named(name)) {
            Some(None) => return self.problem_page(404, "The policies have no such partner."),
            partner => partner.flatten(),
        };
        tracing::info!(partner = self.param("partner"), "console: refreshing metadata");
        self.partners(&self.broker.metadata.refresh(policies, http, partner.as_ref()).await)
    }
}

impl Partner {
    fn trace_link(&self) -> String {
        format!("/trace?partner={}", escape(&self.id.to_string()))
    }
}
