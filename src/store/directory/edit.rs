//! Changes one subscription or its assignments, in a transaction of its own.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::backend::{Backend, LicenceLock};
use super::licence_writes::{LicenceWrites, put, reassigned};
use super::records::{Assignments, Key, Superseded};
use super::typed::{get, get_many};
use crate::model::{Allocations, Subscription, SubscriptionState};
use crate::store::Result;

/// A subscription that is open for a change. Dropped, it changes nothing.
///
/// It holds the licence lock, so until it ends no node changes a licence and no import commits:
/// what is read from the directory meanwhile stays true. Keep it for a short time only.
pub struct Edit {
    /// The caller changes this, then calls [`Edit::commit`].
    pub state: SubscriptionState,
    stored: SubscriptionState,
    id: String,
    backend: Arc<dyn Backend>,
    lock: Box<dyn LicenceLock>,
}

impl Edit {
    pub(super) async fn begin(backend: Arc<dyn Backend>, id: &str) -> Result<Self> {
        let lock = backend.lock_licences().await?;
        let key = Key::of(&[id]);
        let mut stored = SubscriptionState {
            record: get(&*backend, &key).await?,
            superseded: get::<Superseded>(&*backend, &key).await?.map(|it| it.0),
            allocations: Allocations::new(),
        };
        if let Some(record) = &stored.record {
            stored.allocations = allocations(&*backend, &record.terms).await?;
        }
        Ok(Self { state: stored.clone(), stored, id: id.to_owned(), backend, lock })
    }

    /// Stores the state durably. The next sign-on sees it, on any node.
    pub async fn commit(mut self) -> Result<()> {
        self.state.drop_uncovered_schools();
        let LicenceWrites { mut writes, reassignments } =
            LicenceWrites::between(&self.id, &self.stored, &self.state)?;
        let mut by_person = BTreeMap::<Key, Vec<_>>::new();
        for (person, change) in reassignments {
            by_person.entry(person).or_default().push(change);
        }
        let people = by_person.keys().cloned().collect();
        let mut stored = get_many::<Assignments>(&*self.backend, people).await?;
        for (person, changes) in by_person {
            let assignments = reassigned(stored.remove(&person), changes);
            put(&mut writes, person, assignments.as_ref())?;
        }
        if writes.is_empty() { Ok(()) } else { self.lock.commit(writes).await }
    }
}

/// Reads a subscription's assignments in each of its schools.
pub(super) async fn allocations(backend: &dyn Backend, of: &Subscription) -> Result<Allocations> {
    let keys = of.schools.iter().map(|uai| Key::of(&[uai, &of.id])).collect();
    let found = get_many(backend, keys).await?.into_iter();
    Ok(found.map(|(key, allocation)| (key.part(0).to_owned(), allocation)).collect())
}
