//! Applies an import's instructions to one subscription's assignments, and checks its counts.

use super::Job;
use super::assignments::Instruction;
use super::error::{Log, Origin};
use super::schools::Owners;
use super::sorter::Group;
use crate::model::{Allocation, Allocations, Holding, Subscription, SubscriptionState};
use crate::rules::licence_counts::Usage;

/// Counts the rows of the whole import.
#[derive(Clone, Copy, Default)]
pub struct RowCount {
    rows: u64,
    /// The first row that names nobody of its school, and how many do.
    unmatched: Option<(Origin, u64)>,
}

/// Changes the assignments in `state`. `changed_by` is the record that changed its terms, if any.
pub fn apply(
    state: &mut SubscriptionState,
    instructions: Vec<Group<Instruction>>,
    changed_by: Option<Origin>,
    owners: &Owners,
    rows: &mut RowCount,
    job: &mut Job<'_>,
) {
    job.report.assignments.removed += state.drop_uncovered_schools() as u64;
    let terms = state.record.as_ref().map(|record| &record.terms);
    let mut last_row = None;
    for (pair, instructions) in instructions {
        let (id, uai) = (pair.part(0), pair.part(1));
        let first_row = instructions.iter().find_map(|instruction| match instruction {
            Instruction::Replace(origin) => Some(*origin),
            _ => None,
        });
        let Some(origin) = first_row else {
            if let Some(allocation) = state.allocations.get_mut(uai) {
                follow_moves(allocation, instructions, job);
            }
            continue;
        };
        if terms.is_none() && state.superseded.is_some() {
            let cause = format!("its distributor has deleted {id:?}: these rows are left out");
            job.log.warn(origin, cause);
            continue;
        }
        let Some(terms) = terms else {
            let hint = "import it first, or together";
            job.log.fault(origin, format_args!("subscription {id:?} is not known: {hint}"));
            continue;
        };
        if !terms.covers(uai) {
            job.log.fault(origin, format_args!("subscription {id:?} does not cover school {uai}"));
            continue;
        }
        if !owners.contains_key(uai) {
            let cause = format_args!("school {uai} is in no export: its rows are left out");
            job.log.warn(origin, cause);
        }
        replace(state.allocations.entry(uai.to_owned()).or_default(), instructions, rows, job);
        last_row = Some(origin);
    }
    if let Some((terms, origin)) = terms.zip(last_row.or(changed_by)) {
        check_counts(terms, &state.allocations, origin, last_row.is_some(), &mut job.log);
    }
}

impl RowCount {
    /// Refuses an import in which too many rows match nobody. Identifiers from the wrong column, or
    /// mangled by a spreadsheet, would revoke everything.
    pub fn check(&self, job: &mut Job<'_>) {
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
}

fn follow_moves(allocation: &mut Allocation, instructions: Vec<Instruction>, job: &mut Job<'_>) {
    for instruction in instructions {
        let Instruction::Move(person, publics) = instruction else { continue };
        match (allocation.holders.get_mut(&person), publics) {
            (Some(holding), Some(publics)) => holding.publics = publics,
            (Some(_), None) => {
                allocation.holders.remove(&person);
                job.report.assignments.removed += 1;
            }
            (None, _) => {}
        }
    }
}

fn replace(
    allocation: &mut Allocation,
    instructions: Vec<Instruction>,
    rows: &mut RowCount,
    job: &mut Job<'_>,
) {
    let old = std::mem::take(&mut allocation.holders);
    for instruction in instructions {
        match instruction {
            Instruction::Assign(person, publics) => {
                allocation.holders.insert(person, Holding::new(publics));
            }
            Instruction::Unmatched(origin) => {
                rows.unmatched.get_or_insert((origin, 0)).1 += 1;
                let cause = "this person is not in this school's export: the row is left out";
                job.log.warn(origin, cause);
            }
            Instruction::Replace(_) | Instruction::Move(..) => continue,
        }
        rows.rows += 1;
    }
    let lasting = allocation.holders.keys().filter(|person| old.contains_key(person)).count();
    let counts = &mut job.report.assignments;
    counts.added += (allocation.holders.len() - lasting) as u64;
    counts.removed += (old.len() - lasting) as u64;
    counts.unchanged += lasting as u64;
}

/// Refuses rows that assign too many licences. Lowering a count below existing assignments is only
/// a warning.
fn check_counts(
    terms: &Subscription,
    allocations: &Allocations,
    origin: Origin,
    has_rows: bool,
    log: &mut Log,
) {
    let (id, usage) = (&terms.id, Usage::of(terms, allocations));
    if has_rows && !terms.individual {
        let cause = format_args!("subscription {id:?} is ETABL: its assignments have no effect");
        log.warn(origin, cause);
    }
    if usage.outsiders > 0 {
        let outsiders = usage.outsiders;
        let cause = format!("subscription {id:?} is assigned to {outsiders} outside its publics");
        log.warn(origin, cause);
    }
    for quota in usage.exceeded() {
        let allowed = quota.allowed.unwrap_or_default();
        let cause = format!("subscription {id:?} has {quota}, over its count of {allowed}");
        if has_rows { log.fault(origin, cause) } else { log.warn(origin, cause) }
    }
}
