//! Assigns a subscription's licences to people of one school, and takes them back.

use anyhow::{Context, Result, bail, ensure};

use crate::{
    broker::{
        context::RequestContext,
        licences::{self, Author},
    },
    model::{Holding, PersonKey, Public, Subscription, SubscriptionRecord, normal_uai},
    rules::licence_counts::Usage,
    store::directory::Edit,
};

/// One subscription in one school.
pub struct Scope {
    subscription: String,
    uai: String,
}

impl Scope {
    pub fn new(subscription: String, school: &str) -> Self {
        Self { subscription, uai: normal_uai(school) }
    }

    /// The people who hold a licence.
    pub async fn holders(&self, ctx: &RequestContext) -> Result<Vec<PersonKey>> {
        let terms = self.terms(ctx.directory().subscription(&self.subscription).await?.as_ref())?;
        let allocation = ctx.directory().allocations(&terms).await?.remove(&self.uai);
        Ok(allocation.unwrap_or_default().holders.into_keys().collect())
    }

    /// Gives a licence to all these people, or to none. Returns how many did not have one yet.
    pub async fn assign(&self, ctx: &RequestContext, people: &[String]) -> Result<usize> {
        let (mut edit, terms, project) = self.open(ctx).await?;
        let before = Usage::of(&terms, &edit.state.allocations).without_licence();
        let holders = &mut edit.state.allocations.entry(self.uai.clone()).or_default().holders;
        let held = holders.len();
        for id in people {
            let key = PersonKey::new(&project, id);
            let person = ctx.directory().person(&key).await?;
            let membership = person.as_ref().and_then(|person| person.membership(&self.uai));
            let membership =
                membership.with_context(|| format!("{id:?} is not in school {}", self.uai))?;
            let publics = Public::among([membership]);
            let is_covered = publics.iter().any(|public| terms.publics.contains(public));
            ensure!(is_covered, "{id:?} is in none of the subscription's publics");
            holders.insert(key, Holding::new(publics));
        }
        let added = holders.len() - held;
        match Usage::of(&terms, &edit.state.allocations).without_licence().saturating_sub(before) {
            0 => self.commit(ctx, edit, &terms, "assigned", added).await,
            missing => bail!("nobody was assigned. Licences that are missing: {missing}"),
        }
    }

    /// Takes the licence back from all these people, who must each hold one.
    pub async fn take_back(&self, ctx: &RequestContext, people: &[String]) -> Result<usize> {
        let (mut edit, terms, project) = self.open(ctx).await?;
        let holders = &mut edit.state.allocations.entry(self.uai.clone()).or_default().holders;
        let (held, is_named) = (holders.len(), |key: &PersonKey| people.contains(&key.id));
        if let Some(id) =
            people.iter().find(|id| !holders.contains_key(&PersonKey::new(&project, *id)))
        {
            bail!("nothing was changed: {id:?} holds no licence of it in school {}", self.uai);
        }
        holders.retain(|key, _| !is_named(key));
        let removed = held - holders.len();
        self.commit(ctx, edit, &terms, "took back", removed).await
    }

    /// Opens the subscription for a change, and gives its terms and the school's project.
    async fn open(&self, ctx: &RequestContext) -> Result<(Edit, Subscription, String)> {
        let edit = ctx.directory().edit(&self.subscription).await?;
        let terms = self.terms(edit.state.record.as_ref())?;
        let project = ctx.directory().project_of(&self.uai).await?;
        let project = project.with_context(|| format!("school {} is in no export", self.uai))?;
        Ok((edit, terms, project))
    }

    fn terms(&self, record: Option<&SubscriptionRecord>) -> Result<Subscription> {
        let Self { subscription: id, uai } = self;
        let terms = &record.with_context(|| format!("no subscription has the id {id:?}"))?.terms;
        ensure!(terms.covers(uai), "subscription {id:?} does not cover school {uai}");
        ensure!(terms.individual, "subscription {id:?} is ETABL: it covers its whole public");
        Ok(terms.clone())
    }

    async fn commit(
        &self,
        ctx: &RequestContext,
        edit: Edit,
        terms: &Subscription,
        verb: &str,
        count: usize,
    ) -> Result<usize> {
        if count > 0 {
            let action = format!("{verb}, in school {}, {count} of the licences of", self.uai);
            let event =
                licences::event(ctx, Author::Administrator, &action, &terms.id, &terms.resource);
            licences::commit(ctx, edit, event).await?;
        }
        Ok(count)
    }
}
