//! The decision of a sign-on, rule by rule, with nothing reserved, counted or traced.

use std::fmt;

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use super::{
    Visit,
    access::Member,
    refusal::{Code, Refusal},
};
use crate::{
    model::{Attributes, PartnerId, PersonKey, Resource, normal_uai},
    rules::entitlement::{Entitlement, under_licence},
};

/// In the order that a sign-on applies them, each with the refusal that it gives.
const RULES: &[(&str, Code)] = &[
    ("Auth002: the resource exists", Code::UnknownResource),
    ("Auth008: the person is in the project's export", Code::UnknownPerson),
    ("Auth003: the person belongs to the school", Code::WrongSchool),
    ("Auth018a: a subscription covers the person", Code::NotAssigned),
    ("Auth018a: that subscription is in force", Code::LicenceExpired),
    ("Auth018a: the resource's attributes are approved", Code::AttributesNotApproved),
    ("Auth018b: a seat is free, or none is needed", Code::NoSeat),
];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Explanation {
    pub allowed: bool,
    pub reason: String,
    /// The code that the error page would show.
    pub code: Option<String>,
    /// Up to the first that fails.
    pub rules: Vec<Verdict>,
    /// Each of the school's subscriptions to the resource.
    pub subscriptions: Vec<Verdict>,
    pub attributes: Attributes,
    /// Absent until the person's first access.
    pub activity: Option<Activity>,
}

/// A person's line of the active-users counter (GAR §3.3.9).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Activity {
    /// The name of their ENT or academy.
    pub through: String,
    pub since: NaiveDate,
    pub accesses: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Verdict {
    pub rule: String,
    pub passed: bool,
}

impl Visit {
    /// Fails only when a store does.
    pub async fn explain(
        &self,
        person: &PersonKey,
        school: &str,
        resource: &str,
    ) -> Result<Explanation, Refusal> {
        let mut explanation =
            Explanation { activity: self.activity(person).await?, ..Explanation::default() };
        let refusal = match self.rehearse(person, school, resource, &mut explanation).await {
            Err(refusal) if refusal.code.is_our_fault() => return Err(refusal),
            result => result.err(),
        };
        for (rule, code) in RULES {
            let passed = refusal.as_ref().is_none_or(|refusal| refusal.code != *code);
            explanation.rules.push(Verdict { rule: (*rule).to_owned(), passed });
            if !passed {
                break;
            }
        }
        explanation.allowed = refusal.is_none();
        explanation.code = refusal.as_ref().map(|refusal| refusal.code.name().to_owned());
        explanation.reason =
            refusal.map_or("every rule passes".to_owned(), |refusal| refusal.cause);
        Ok(explanation)
    }

    async fn activity(&self, person: &PersonKey) -> Result<Option<Activity>, Refusal> {
        let through = match self.policies().academy(&person.project) {
            Some(academy) => academy.name.clone(),
            None => self.name_of(&PartnerId::Provider(person.project.clone())),
        };
        Ok(self.directory().accesses(person).await?.map(|(since, accesses)| Activity {
            through,
            since,
            accesses,
        }))
    }

    async fn rehearse(
        &self,
        person: &PersonKey,
        school: &str,
        resource: &str,
        explanation: &mut Explanation,
    ) -> Result<(), Refusal> {
        let resource = self.resource(resource)?;
        let member = self.member(person, Some(&normal_uai(school))).await?;
        explanation.subscriptions = self.subscription_verdicts(&member, resource).await?;
        if let Entitlement::Floating(pools) = self.entitlement(&member, resource).await?? {
            self.check_seat(person, &pools).await?;
        }
        explanation.attributes = self.attributes(&member, resource).await?;
        Ok(())
    }

    async fn subscription_verdicts(
        &self,
        Member { key, membership, .. }: &Member,
        resource: &Resource,
    ) -> Result<Vec<Verdict>, Refusal> {
        let licences = self.directory().licences(&membership.uai, Some(&resource.id), key).await?;
        let verdicts = licences.iter().map(|licence| {
            let id = &licence.subscription.id;
            match under_licence(licence, membership, self.now) {
                Ok(_) => Verdict { rule: format!("{id}: covers the person"), passed: true },
                Err(denial) => Verdict { rule: format!("{id}: {denial}"), passed: false },
            }
        });
        Ok(verdicts.collect())
    }
}

impl Explanation {
    /// Those that are not empty, each with its title.
    pub fn verdict_lists(&self) -> Vec<(&'static str, &[Verdict])> {
        let lists = [("Rules", &*self.rules), ("Subscriptions", &*self.subscriptions)];
        lists.into_iter().filter(|(_, verdicts)| !verdicts.is_empty()).collect()
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}: {}", if self.allowed { "Allowed" } else { "Refused" }, self.reason)?;
        for (title, verdicts) in self.verdict_lists() {
            writeln!(f, "\n{title}")?;
            for Verdict { rule, passed } in verdicts {
                writeln!(f, "  {}  {rule}", if *passed { "yes" } else { "NO " })?;
            }
        }
        if !self.attributes.is_empty() {
            writeln!(f, "\nAttributes")?;
        }
        for (name, values) in &self.attributes {
            writeln!(f, "  {name:8} {}", values.join(", "))?;
        }
        if let Some(Activity { through, since, accesses }) = &self.activity {
            writeln!(f, "\nAccesses through {through} since {since}: {accesses}")?;
        }
        Ok(())
    }
}
