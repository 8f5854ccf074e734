//! Random sequences of steps against the real broker, judged by a model of what must hold.
//!
//! `generate` turns a seed into steps. `driver` plays them over HTTP, and compares each answer with
//! what `oracle` expects. `search` shrinks the sequences that fail.
//!
//! `MODEL_SEQUENCES` sets the number of sequences, and `MODEL_SEED` the first seed.

mod appliance;
mod catalogue;
mod driver;
mod generate;
mod oracle;
mod search;
mod step;
mod trace;

use std::env;

const QUICK_SEQUENCES: u64 = 120;

#[test]
fn random_sequences_do_what_the_model_expects() {
    let setting = |name, default| env::var(name).map_or(default, |text| text.parse().expect(name));
    let (first, count) = (setting("MODEL_SEED", 0), setting("MODEL_SEQUENCES", QUICK_SEQUENCES));
    let search::Outcome { failures, answers } = search::run(first..first + count);
    for (request, [refused, granted]) in &answers {
        println!("{request}: {granted} granted, {refused} refused");
    }
    assert!(failures.is_empty(), "\n{}", failures.join("\n"));

    // A generator that only produces refusals would pass every check.
    if count >= QUICK_SEQUENCES {
        let both = answers.values().filter(|counts| !counts.contains(&0)).count();
        assert!(both >= 10, "too few requests were both granted and refused: {answers:?}");
    }
}
