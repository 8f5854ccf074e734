//! Explains whether a person may open a resource, rule by rule. It reserves, counts and traces nothing.

use std::fmt;

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use crate::{
    broker::{
        access::{self, SchoolUser},
        context::RequestContext,
        partners,
        refusal::{Code, Refusal},
        release,
    },
    model::{Attributes, PartnerId, PersonKey, Resource, normal_uai},
    rules::entitlement::{Entitlement, under_licence},
};

/// The rules in the order in which a sign-on applies them, each with the refusal that it gives.
const RULES: &[(&str, Code)] = &[
    ("Auth002: the resource exists", Code::UnknownResource),
    ("Auth008: the person is in the project's export", Code::UnknownPerson),
    ("Auth003: the person belongs to the school", Code::WrongSchool),
    ("Auth018a: a subscription covers the person", Code::NotAssigned),
    ("Auth018a: that subscription is in force", Code::LicenceExpired),
    ("Auth018a: the resource's attributes are approved", Code::AttributesNotApproved),
    ("Auth018b: a seat is free, or none is needed", Code::NoSeat),
];

/// The decision on an access, and its reasons.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Explanation {
    pub allowed: bool,
    pub reason: String,
    /// The code that the error page would show.
    pub code: Option<String>,
    /// The rules, up to the first that fails.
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

/// The result of one access rule for this person and resource.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Verdict {
    pub rule: String,
    pub passed: bool,
}

/// Explains an access. A refusal is a normal result: this fails only when a store does.
pub async fn explain(
    ctx: &RequestContext,
    person: &PersonKey,
    school: &str,
    resource: &str,
) -> Result<Explanation, Refusal> {
    let mut explanation =
        Explanation { activity: activity(ctx, person).await?, ..Explanation::default() };
    let refusal = match check_rules(ctx, person, school, resource, &mut explanation).await {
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
    explanation.reason = refusal.map_or("every rule passes".to_owned(), |refusal| refusal.cause);
    Ok(explanation)
}

async fn activity(ctx: &RequestContext, person: &PersonKey) -> Result<Option<Activity>, Refusal> {
    let through = match ctx.policies().academy(&person.project) {
        Some(academy) => academy.name.clone(),
        None => partners::display_name(ctx, &PartnerId::Provider(person.project.clone())),
    };
    Ok(ctx.directory().accesses(person).await?.map(|(since, accesses)| Activity {
        through,
        since,
        accesses,
    }))
}

async fn check_rules(
    ctx: &RequestContext,
    person: &PersonKey,
    school: &str,
    resource: &str,
    explanation: &mut Explanation,
) -> Result<(), Refusal> {
    let resource = access::resource(ctx, resource)?;
    let user = access::school_user(ctx, person, Some(&normal_uai(school))).await?;
    explanation.subscriptions = subscription_verdicts(ctx, &user, resource).await?;
    if let Entitlement::Floating(pools) = access::entitlement_of(ctx, &user, resource).await?? {
        access::check_seat(ctx, person, &pools).await?;
    }
    explanation.attributes = release::for_resource(ctx, &user, resource).await?;
    Ok(())
}

async fn subscription_verdicts(
    ctx: &RequestContext,
    SchoolUser { key, membership, .. }: &SchoolUser,
    resource: &Resource,
) -> Result<Vec<Verdict>, Refusal> {
    let licences = ctx.directory().licences(&membership.uai, Some(&resource.id), key).await?;
    let verdicts = licences.iter().map(|licence| {
        let id = &licence.subscription.id;
        match under_licence(licence, membership, ctx.now) {
            Ok(_) => Verdict { rule: format!("{id}: covers the person"), passed: true },
            Err(denial) => Verdict { rule: format!("{id}: {denial}"), passed: false },
        }
    });
    Ok(verdicts.collect())
}

impl Explanation {
    /// The lists of verdicts that are not empty, each with its title.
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
