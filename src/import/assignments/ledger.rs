//! Decides each person's assignments, and adds them up against the subscriptions' counts.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};
use std::ops::Range;

use hashbrown::HashTable;
use serde::{Deserialize, Serialize};

use crate::import::Job;
use crate::import::error::{Log, Origin};
use crate::model::{Count, Counts, Membership, Public, Subscription};
use crate::store::directory::records::{Assignment, Assignments, PersonRecord};

/// An assignment to import, with the line that it came from.
#[derive(Serialize, Deserialize)]
pub struct Row(pub Assignment, pub Origin);

/// Counts the assignments of each subscription that this import changes or assigns. There may be a
/// million, so their texts share a few large allocations, which are returned to the system
/// afterwards.
#[derive(Default)]
pub struct Ledger {
    texts: String,
    accounts: Vec<Account>,
    /// Positions in `accounts`, by id. A binary search would slow as the import grows.
    by_id: HashTable<usize>,
    hasher: RandomState,
    schools: Vec<Range<usize>>,
    pools: Vec<Pool>,
    rows: u64,
    /// The first row that names nobody of its school, and how many do.
    unmatched: Option<(Origin, u64)>,
}

struct Account {
    /// The subscription's id, as a range of `texts`.
    id: Range<usize>,
    /// The schools whose earlier assignments are kept, as a sorted range of `schools`.
    keeps: Range<usize>,
    /// Its licence counts, as a range of `pools`. It is empty if the subscription is not counted.
    pools: Range<usize>,
    origin: Origin,
    has_rows: bool,
    /// Assignments to people whose public has no licences.
    outsiders: u64,
}

struct Pool {
    /// `None` for a global count.
    public: Option<Public>,
    allowed: u64,
    used: u64,
}

impl Ledger {
    /// Adds a subscription. `replaced` holds the schools whose assignments the import replaces.
    pub(super) fn open(
        &mut self,
        subscription: &Subscription,
        replaced: &BTreeSet<String>,
        origin: Origin,
        log: &mut Log,
    ) {
        let (id, has_rows) = (self.store(&subscription.id), !replaced.is_empty());
        let (first_school, first_pool) = (self.schools.len(), self.pools.len());
        for uai in subscription.schools.iter().filter(|uai| !replaced.contains(*uai)) {
            let uai = self.store(uai);
            self.schools.push(uai);
        }
        let pool = |public, count: &Count| match count {
            Count::Limited(count) if !subscription.floating => {
                Pool { public, allowed: (*count).into(), used: 0 }
            }
            _ => Pool { public, allowed: u64::MAX, used: 0 },
        };
        match &subscription.counts {
            _ if !subscription.individual && has_rows => {
                let id = &subscription.id;
                log.warn(
                    origin,
                    format_args!("subscription {id:?} is ETABL: its assignments have no effect"),
                );
            }
            _ if !subscription.individual => {}
            Counts::Global(count) => self.pools.push(pool(None, count)),
            Counts::PerPublic(counts) => {
                self.pools.extend(counts.iter().map(|(public, count)| pool(Some(*public), count)));
            }
        }
        let (keeps, pools) = (first_school..self.schools.len(), first_pool..self.pools.len());
        self.accounts.push(Account { id, keeps, pools, origin, has_rows, outsiders: 0 });
    }

    /// Builds the index by id. Call it after the last `open` and before the first `settle`.
    pub(super) fn index(&mut self) {
        let mut by_id = HashTable::with_capacity(self.accounts.len());
        let hash = |at: &usize| self.hasher.hash_one(self.id_at(*at));
        for at in 0..self.accounts.len() {
            by_id.insert_unique(hash(&at), at, hash);
        }
        self.by_id = by_id;
    }

    /// Returns one person's assignments after this import, and counts them.
    pub(in crate::import) fn settle(
        &mut self,
        person: &PersonRecord,
        old: &[Assignment],
        rows: Vec<Row>,
        job: &mut Job<'_>,
    ) -> Assignments {
        let belongs =
            |assignment: &Assignment| memberships(person, &assignment.uai).next().is_some();
        let mut new: Assignments =
            old.iter().filter(|old| belongs(old) && self.keeps(old)).cloned().collect();
        let kept = new.len();
        self.rows += rows.len() as u64;
        for Row(assignment, origin) in rows {
            if belongs(&assignment) {
                new.push(assignment);
            } else {
                self.unmatched.get_or_insert((origin, 0)).1 += 1;
                job.log.warn(
                    origin,
                    "this person is not in this school's export: the row is left out",
                );
            }
        }
        new.sort();
        new.dedup();

        let lasting = new.iter().filter(|assignment| old.binary_search(assignment).is_ok()).count();
        let counts = &mut job.report.assignments;
        counts.added += (new.len() - lasting) as u64;
        counts.removed += old.len().saturating_sub(lasting) as u64;
        counts.unchanged += lasting.saturating_sub(kept) as u64;
        for assignment in &new {
            self.charge(assignment, person);
        }
        new
    }

    /// Refuses an import in which too many rows match nobody. Identifiers from the wrong column, or
    /// mangled by a spreadsheet, would revoke everything.
    pub(in crate::import) fn check_rows(&self, job: &mut Job<'_>) {
        let (rows, removed) = (self.rows, job.report.assignments.removed);
        if let Some((origin, unmatched)) =
            self.unmatched.filter(|(_, unmatched)| unmatched * 2 > rows && removed > 0)
        {
            let cause = format_args!(
                "{unmatched} of {rows} rows name nobody known, and {removed} assignments would end"
            );
            job.refuse_unless_forced(origin, cause);
        }
    }

    /// Refuses an import that assigns too many licences. Lowering a count below existing
    /// assignments is only a warning.
    pub fn check_counts(&self, log: &mut Log) {
        for Account { id, pools, origin, has_rows, outsiders, .. } in &self.accounts {
            let id = self.text(id);
            if *outsiders > 0 {
                let cause = format_args!(
                    "subscription {id:?} is assigned to {outsiders} outside its publics"
                );
                log.warn(*origin, cause);
            }
            let pools = self.pools.get(pools.clone()).unwrap_or_default();
            for Pool { public, allowed, used } in
                pools.iter().filter(|pool| pool.used > pool.allowed)
            {
                let public =
                    public.map(|public| format!(" for {}", public.as_str())).unwrap_or_default();
                let cause = format!(
                    "subscription {id:?} has {used} assignments{public}, over its count of {allowed}"
                );
                if *has_rows { log.fault(*origin, cause) } else { log.warn(*origin, cause) }
            }
        }
    }

    fn keeps(&self, old: &Assignment) -> bool {
        self.position(old).and_then(|at| self.accounts.get(at)).is_none_or(|account| {
            let schools = self.schools.get(account.keeps.clone()).unwrap_or_default();
            schools.binary_search_by(|uai| self.text(uai).cmp(&old.uai)).is_ok()
        })
    }

    /// Counts one assignment. A person in two publics takes a licence of the first that has any
    /// left.
    fn charge(&mut self, assignment: &Assignment, person: &PersonRecord) {
        let Some(account) = self.position(assignment).and_then(|at| self.accounts.get_mut(at))
        else {
            return;
        };
        let is_of = |public| {
            let mut profiles = memberships(person, &assignment.uai).flat_map(|m| &m.profiles);
            profiles.any(|profile| Public::of(profile) == Some(public))
        };
        let pools = self.pools.get_mut(account.pools.clone()).into_iter().flatten();
        match pools
            .filter(|pool| pool.public.is_none_or(is_of))
            .min_by_key(|pool| pool.used >= pool.allowed)
        {
            Some(pool) => pool.used += 1,
            None => account.outsiders += u64::from(!account.pools.is_empty()),
        }
    }

    fn position(&self, of: &Assignment) -> Option<usize> {
        let id = of.subscription.as_str();
        self.by_id.find(self.hasher.hash_one(id), |at| self.id_at(*at) == id).copied()
    }

    fn id_at(&self, position: usize) -> &str {
        self.accounts.get(position).map_or("", |account| self.text(&account.id))
    }

    fn store(&mut self, text: &str) -> Range<usize> {
        self.texts.push_str(text);
        self.texts.len() - text.len()..self.texts.len()
    }

    fn text(&self, at: &Range<usize>) -> &str {
        self.texts.get(at.clone()).unwrap_or_default()
    }
}

fn memberships<'a>(person: &'a PersonRecord, uai: &'a str) -> impl Iterator<Item = &'a Membership> {
    person.iter().filter_map(move |person| person.membership(uai))
}
