//! What a partner is told when its metadata cannot be cached (GAR §3.1.7 to §3.1.10, §4.2.3).
//!
//! Subjects and bodies are the specification's, on which partners' mail filters rely. Members of
//! the sphere are outside the GAR, so they get the platforms' three cases in other words.
//! So do all the partners of an appliance whose profile is `member`.

use std::time::Duration;

use super::{Problem, Protocol, mail::Mail, schedule::Schedule};
use crate::{
    config::Settings,
    model::{PartnerId, Time},
};

/// A failed fetch of a partner's metadata, with all that the mail about it needs.
pub struct Failure<'a> {
    pub partner: &'a PartnerId,
    pub contacts: &'a [String],
    pub protocol: Protocol,
    pub source: &'a str,
    pub problem: &'a Problem,
    pub fallback: Fallback,
    pub now: Time,
}

/// What is left in the cache after a failed fetch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fallback {
    Kept { fetched_at: Time, expires_at: Time },
    Dropped { fetched_at: Time },
    Nothing,
}

/// The five cases of GAR §3.1.3, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Case {
    Recent,
    Ageing,
    Old,
    Dropped,
    Absent,
}

impl Failure<'_> {
    /// Tells which case of GAR §3.1.3 this failure is.
    pub fn case(&self, settings: &Settings) -> Case {
        let limits = &settings.metadata;
        match self.fallback {
            Fallback::Kept { fetched_at, .. } if self.now > fetched_at + limits.alert_after => {
                Case::Old
            }
            Fallback::Kept { fetched_at, .. } if self.now > fetched_at + limits.warn_after => {
                Case::Ageing
            }
            Fallback::Kept { .. } => Case::Recent,
            Fallback::Dropped { .. } => Case::Dropped,
            Fallback::Nothing => Case::Absent,
        }
    }

    /// Writes the mail for this failure.
    pub fn mail(&self, settings: &Settings) -> Mail {
        let mail = &settings.mail;
        let (subject, text) = match self.partner {
            _ if settings.is_member() => self.outside_the_gar(settings),
            PartnerId::Provider(_) => self.for_provider(settings),
            PartnerId::Platform(_) | PartnerId::Distributor(_) => self.for_platform(settings),
            PartnerId::Operator(_) => self.outside_the_gar(settings),
        };
        let contacts = self.contacts.to_vec();
        let (to, cc) = match self.partner {
            PartnerId::Provider(_) => {
                ([contacts, mail.support.clone(), mail.managers.clone()].concat(), Vec::new())
            }
            _ if self.case(settings) >= Case::Old => (contacts, mail.managers.clone()),
            _ => (contacts, Vec::new()),
        };
        let body = format!("{text}\n\n{}\n", mail.signature);
        Mail { to, cc, subject, body, date: self.now }
    }

    fn for_provider(&self, settings: &Settings) -> (String, String) {
        const ACCESS: &str = "accès aux ressources et à l’IHM Affectation";
        let days = |duration: Duration| duration.as_secs().div_ceil(86_400);
        let in_use = |fetched_at| {
            let version = date(settings, fetched_at);
            format!("La version du {version} de vos métadonnées est utilisée par le GAR depuis")
        };
        let content = match self.fallback {
            Fallback::Kept { fetched_at, expires_at } => {
                let age = match self.case(settings) {
                    Case::Recent => format!("{} jours maximum", days(settings.metadata.warn_after)),
                    Case::Ageing => format!("plus de {} jours", days(settings.metadata.warn_after)),
                    _ => format!("plus de {} jours", days(settings.metadata.alert_after)),
                };
                format!(
                    "{} {age}. Le cache sera utilisé jusqu’au {}. Ensuite l’{ACCESS} sera désactivé.",
                    in_use(fetched_at),
                    date(settings, expires_at)
                )
            }
            Fallback::Dropped { fetched_at } => {
                // `validUntil` may have ended the copy before its retention did.
                let age = (self.now - fetched_at).to_std().unwrap_or_default();
                let retention =
                    Schedule::of(self.partner, self.protocol).settings(settings).retention;
                format!(
                    "{} plus de {} jours. L’{ACCESS} n’est actuellement plus possible via le GAR.",
                    in_use(fetched_at),
                    if age < retention { age.as_secs() / 86_400 } else { days(retention) }
                )
            }
            Fallback::Nothing => format!(
                "Les métadonnées ne sont pas en cache. \
                 L’{ACCESS} n’est actuellement pas possible via le GAR."
            ),
        };
        let text = format!(
            "{}\n\nLe GAR n’a pas pu récupérer vos métadonnées pour l’{ACCESS} à l’adresse : {}\n\n\
             {}\n\n{content}",
            settings.mail.header,
            self.source,
            self.error()
        );
        (format!("{} {}", self.subject("GAR"), self.protocol), text)
    }

    fn for_platform(&self, settings: &Settings) -> (String, String) {
        let conclusion = match self.fallback {
            Fallback::Nothing => "Vos ressources ne sont actuellement pas accessibles via le GAR.",
            Fallback::Kept { fetched_at, expires_at } => &format!(
                "La version du {} de vos métadonnées est utilisée par le GAR. Le cache sera \
                 utilisé jusqu’au {}. Ensuite l’accès à vos ressources sera désactivé.",
                date(settings, fetched_at),
                date(settings, expires_at)
            ),
            Fallback::Dropped { .. } => {
                "Vos ressources ne sont actuellement plus accessibles via le GAR."
            }
        };
        let text = format!(
            "Date : {}\nModule expéditeur : Mise en cache des métadonnées\n\
             Fonction du destinataire : Distributeur technique de ressource\n\n\
             Le GAR n’a pu récupérer vos métadonnées pour l’accès aux ressource à l’adresse : {}\n\n\
             {}\n\n{conclusion}",
            date(settings, self.now),
            self.source,
            self.error()
        );
        (self.subject("GAR"), text)
    }

    fn outside_the_gar(&self, settings: &Settings) -> (String, String) {
        let conclusion = match self.fallback {
            Fallback::Kept { fetched_at, expires_at } => &format!(
                "La version du {} reste utilisée jusqu’au {}. Nos échanges seront ensuite suspendus.",
                date(settings, fetched_at),
                date(settings, expires_at)
            ),
            _ => "Nos échanges sont suspendus jusqu’à ce qu’elles soient de nouveau disponibles.",
        };
        let text = format!(
            "{}\n\n{} n’a pas pu récupérer vos métadonnées à l’adresse : {}\n\n{}\n\n{conclusion}",
            settings.mail.header,
            settings.name,
            self.source,
            self.error()
        );
        (self.subject(&settings.name), text)
    }

    fn subject(&self, sender: &str) -> String {
        format!("[{sender}][{}] Problème de mise en cache des métadonnées", self.partner.name())
    }

    fn error(&self) -> String {
        let error = match self.problem {
            Problem::Http(cause) => format!("url non accessible ({cause})"),
            Problem::File(cause) => format!("fichier non accessible ({cause})"),
            Problem::Status(status) => format!("Réponse du serveur : Erreur {}", status.as_u16()),
            Problem::Invalid { field, cause } => {
                format!("Contrôle de validité du champ {field} ({cause})")
            }
        };
        format!("L’erreur rencontrée est la suivante : {error}")
    }
}

fn date(settings: &Settings, time: Time) -> String {
    time.with_timezone(&settings.time_zone).format("%d-%m-%Y").to_string()
}
