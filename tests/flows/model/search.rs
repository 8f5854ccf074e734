//! Plays many seeds, and shrinks the first failure of each kind.

use std::{
    collections::BTreeMap,
    ops::Range,
    panic::{AssertUnwindSafe, catch_unwind},
    time::Instant,
};

use tokio::runtime::{Builder, Runtime};

use super::{
    appliance::Appliance,
    driver::{self, Answers, Violation},
    generate,
    step::{Action, Step},
};

/// The clock only moves forward, and partners' cached metadata serves for a week.
const SEQUENCES_PER_APPLIANCE: usize = 250;

pub struct Outcome {
    /// A report for each kind of violation.
    pub failures: Vec<String>,
    pub answers: Answers,
}

/// Keeps an appliance from one sequence to the next. Its runtime also owns the partners' servers.
#[derive(Default)]
struct Player {
    running: Option<(Appliance, Runtime)>,
    played: usize,
}

pub fn run(seeds: Range<u64>) -> Outcome {
    let (mut player, mut answers) = (Player::default(), Answers::new());
    let mut kinds = BTreeMap::<String, (u64, usize)>::new();
    // The first appliance makes its keys, which takes seconds and is no part of the search.
    assert!(player.play(&[], &mut answers).is_ok(), "the empty sequence fails");
    let start = Instant::now();
    for seed in seeds.clone() {
        if let Err(violation) = player.play(&generate::sequence(seed), &mut answers) {
            kinds.entry(violation.kind).or_insert((seed, 0)).1 += 1;
        }
    }
    println!("seeds {seeds:?} took {:.1?}", start.elapsed());
    let report = |(kind, (seed, count)): (String, _)| {
        let (steps, detail) = player.shrink(generate::sequence(seed), &kind);
        let steps = String::from_iter(steps.iter().map(|step| format!("    {step}\n")));
        format!(
            "{kind}\n  {detail}\n  sequences: {count}; the first is \
             MODEL_SEED={seed} MODEL_SEQUENCES=1, which shrinks to:\n{steps}"
        )
    };
    Outcome { failures: kinds.into_iter().map(report).collect(), answers }
}

impl Player {
    fn play(&mut self, steps: &[Step], answers: &mut Answers) -> Result<(), Violation> {
        if self.played.is_multiple_of(SEQUENCES_PER_APPLIANCE) {
            self.running = None;
        }
        self.played += 1;
        let (appliance, runtime) = self.running.get_or_insert_with(|| {
            let runtime = Builder::new_current_thread().enable_all().build().unwrap();
            (runtime.block_on(Appliance::start()), runtime)
        });
        let play = || runtime.block_on(Box::pin(driver::play(appliance, steps, answers)));
        // The harness panics on an answer that it cannot read, and that needs its seed too.
        catch_unwind(AssertUnwindSafe(play)).unwrap_or_else(|panic| {
            self.running = None;
            let message = panic.downcast_ref::<String>().cloned().unwrap_or_default();
            Err(Violation::new("a panic", message.lines().next().unwrap_or_default()))
        })
    }

    /// Gives the shortest steps found that fail in the same way, and the violation's detail.
    fn shrink(&mut self, mut steps: Vec<Step>, kind: &str) -> (Vec<Step>, String) {
        let mut fails = |steps: &[Step]| {
            let violation = self.play(steps, &mut Answers::new()).err();
            violation.filter(|it| it.kind == kind).map(|it| it.detail)
        };
        let Some(mut detail) = fails(&steps) else {
            return (steps, "it did not fail a second time".into());
        };
        loop {
            let mut shrunk = false;
            for at in (0..steps.len()).rev() {
                let mut candidates = simpler(&steps, at).into_iter();
                if let Some(found) = candidates.find_map(|it| fails(&it).map(|why| (it, why))) {
                    ((steps, detail), shrunk) = (found, true);
                }
            }
            if !shrunk {
                return (steps, detail);
            }
        }
    }
}

/// The sequence without one step, then with each simpler form of that step.
fn simpler(steps: &[Step], at: usize) -> Vec<Vec<Step>> {
    let step = &steps[at];
    let mut forms = vec![None];
    if step.store_errors.is_some() {
        forms.push(Some(Step { store_errors: None, ..step.clone() }));
    }
    if let Action::Open { browser, user, request, times } = step.action {
        for times in [1, times / 2, times - 1].into_iter().filter(|n| (1..times).contains(n)) {
            let action = Action::Open { browser, user, request, times };
            forms.push(Some(Step { action, ..step.clone() }));
        }
    }
    let with = |form: Option<Step>| [&steps[..at], form.as_slice(), &steps[at + 1..]].concat();
    forms.into_iter().map(with).collect()
}
