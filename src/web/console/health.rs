//! How each partner is doing, from its metadata and from this node's exchanges with it.

use std::collections::HashMap;

use chrono::TimeDelta;

use super::{page::ConsoleContext, words::Calendar};
use crate::{
    broker::stats::{Counts, PartnerExchanges},
    config::Policies,
    metadata::Status,
    model::{PartnerId, PlatformProtocol, Time},
};

const EXPIRY_WARNING: TimeDelta = TimeDelta::days(30);
/// How long a failure that no success has followed stays a concern.
const FAILURE_WARNING: TimeDelta = TimeDelta::hours(24);

/// The most pressing first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Health {
    Down,
    Degraded,
    Working,
    Quiet,
}

/// What the console shows about one partner.
pub struct Partner {
    pub id: PartnerId,
    /// Its row on the partners' page.
    pub anchor: String,
    pub name: String,
    pub protocol: &'static str,
    pub health: Health,
    /// Why it is down or degraded.
    pub concern: Option<String>,
    /// Sign-ons to it, and authentications by it.
    pub uses: u64,
    pub exchanges: PartnerExchanges,
    pub metadata: Option<Status>,
}

/// The most pressing first, then the busiest.
pub fn rate_partners(console: &ConsoleContext<'_>, counts: &Counts) -> Vec<Partner> {
    let policies = &console.snapshot.policies;
    let mut statuses = console.broker.metadata.statuses(policies);
    // A platform with several SPs shows the one in the worst state, which must come last.
    statuses.sort_by_key(|it| {
        let end = certificate_end(it).unwrap_or(Time::MAX_UTC);
        (!it.usable, it.last_error.is_some(), std::cmp::Reverse(end))
    });
    let statuses = statuses.into_iter();
    let mut statuses: HashMap<_, _> = statuses.map(|it| (it.partner.clone(), it)).collect();
    let mut sign_ons = HashMap::<_, u64>::new();
    for ((_, partner), count) in &counts.sign_ons {
        *sign_ons.entry(partner.as_ref()).or_default() += count;
    }
    let mut partners = Vec::from_iter(policies.partners().enumerate().map(|(index, id)| {
        let exchanges = counts.partners.get(&id).cloned().unwrap_or_default();
        let metadata = statuses.remove(&id.to_string());
        let uses = sign_ons.get(&Some(&id)).unwrap_or(&0) + exchanges.authentications.successes;
        let (health, concern) = match concern(metadata.as_ref(), &exchanges, console.calendar) {
            Some((health, concern)) => (health, Some(concern)),
            None if uses > 0 || exchanges.last_success.is_some() => (Health::Working, None),
            None => (Health::Quiet, None),
        };
        Partner {
            anchor: format!("p{index}"),
            name: policies.name_of(&id).unwrap_or(id.name()).to_owned(),
            protocol: protocol(policies, &id),
            id,
            health,
            concern,
            uses,
            exchanges,
            metadata,
        }
    }));
    partners.sort_by_key(|partner| (partner.health, std::cmp::Reverse(partner.uses)));
    partners
}

impl Partner {
    pub fn certificate_end(&self) -> Option<Time> {
        self.metadata.as_ref().and_then(certificate_end)
    }
}

impl Health {
    pub const ALL: [Self; 4] = [Self::Working, Self::Quiet, Self::Degraded, Self::Down];

    pub fn of_certificate(end: Time, now: Time) -> Self {
        match end - now {
            left if left < TimeDelta::zero() => Self::Down,
            left if left < EXPIRY_WARNING => Self::Degraded,
            _ => Self::Working,
        }
    }

    pub fn word(self) -> &'static str {
        match self {
            Self::Down => "Down",
            Self::Degraded => "Needs a look",
            Self::Working => "Working",
            Self::Quiet => "No traffic",
        }
    }

    /// A class of the style sheet.
    pub fn tone(self) -> &'static str {
        match self {
            Self::Down => "bad",
            Self::Degraded => "warning",
            Self::Working => "good",
            Self::Quiet => "quiet",
        }
    }

    /// A symbol that shows the health to people who cannot tell the colours apart.
    pub fn sign(self) -> &'static str {
        match self {
            Self::Down => "×",
            Self::Degraded => "!",
            Self::Working | Self::Quiet => "",
        }
    }
}

/// The latest: during a rollover, metadata lists the old certificate beside the new one.
pub fn certificate_end(metadata: &Status) -> Option<Time> {
    metadata.certificates.iter().map(|certificate| certificate.not_after).max()
}

fn concern(
    metadata: Option<&Status>,
    exchanges: &PartnerExchanges,
    calendar: Calendar,
) -> Option<(Health, String)> {
    let sp = metadata.and_then(|it| it.sp.as_ref()).map(|sp| format!(" for {sp}"));
    let sp = sp.unwrap_or_default();
    if let Some(Status { last_error: Some(error), usable, .. }) = metadata {
        return Some(match usable {
            true => (Health::Degraded, format!("The last good metadata serves{sp}: {error}")),
            false => (Health::Down, format!("No usable metadata{sp}: {error}")),
        });
    }
    let failure = exchanges.last_failure.as_ref().filter(|failure| {
        Some(failure.time) >= exchanges.last_success
            && calendar.now - failure.time < FAILURE_WARNING
    });
    if let Some(failure) = failure {
        return Some((Health::Degraded, format!("The last exchange failed: {}", failure.what)));
    }
    let end = metadata.and_then(certificate_end)?;
    let verb = match Health::of_certificate(end, calendar.now) {
        Health::Down => "expired",
        Health::Degraded => "expires",
        Health::Working | Health::Quiet => return None,
    };
    Some((Health::Degraded, format!("Its certificate{sp} {verb} {}", calendar.relative(end))))
}

fn protocol(policies: &Policies, partner: &PartnerId) -> &'static str {
    let is_cas =
        |id| matches!(policies.platform(id).map(|it| &it.protocol), Some(PlatformProtocol::Cas));
    match partner {
        _ if policies.saml_peer(partner).is_some() => "SAML",
        _ if policies.cas_upstream(partner).is_some() => "CAS",
        PartnerId::Platform(id) if is_cas(id) => "CAS",
        PartnerId::Distributor(_) => "Mutual TLS",
        _ => "OIDC",
    }
}
