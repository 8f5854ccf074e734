//! Measures rounds. In a round, each browser does one operation, over a fixed number of
//! connections.

use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, ensure};
use aws_lc_rs::{rand::SystemRandom, rsa, signature::RSA_PKCS1_SHA256};
use openssl::{md::Md, pkey_ctx::PkeyCtx};
use parking_lot::Mutex;

use crate::{
    flow::{Flow, Operation, PARTICIPANTS, SignOn},
    http::Message,
    keys::Key,
    process::{Cpu, own_thread_cpu},
    results::{Figures, Latency, Round},
    target::{Browser, Target},
    verify::Verifier,
    world::{Person, Resource},
};

/// The number of connections, which is enough to keep every measured server busy.
pub const CONNECTIONS: usize = 16;
/// How long to wait for a server's background writes, whose CPU counts toward the round.
const SETTLE: Duration = Duration::from_millis(600);
/// A session keeps this many sign-ons to one resource. Past that, each new sign-on logs the oldest
/// out, and a round would measure logout notices too.
const SIGN_ONS_PER_SESSION: u32 = 32;
const LONGEST_ROUND: Duration = Duration::from_secs(300);

/// How the rounds of several series alternate. A virtual machine's speed changes within seconds, so
/// many short rounds compare servers better than a few long ones.
#[derive(Clone, Copy)]
pub struct Plan {
    pub connections: usize,
    pub rounds: usize,
    /// The browsers are split into this many groups, and each round uses the next group.
    pub slices: usize,
}

/// The rounds of one flow on one server, with their own browsers and sessions.
pub struct Series {
    pub setup: String,
    pub flow: Flow,
    target: Target,
    browsers: Vec<Browser>,
}

/// Operations that have been executed, and are not verified yet.
pub struct Executed {
    pub wall: Duration,
    outcomes: Vec<Outcome>,
}

struct Outcome {
    operation: Operation,
    person: Person,
    replies: Vec<Message>,
    latency: Duration,
}

impl Series {
    /// Signs the people in, and warms the server up with one round.
    pub fn new(setup: &str, target: &Target, flow: Flow, people: &[Person]) -> Result<Self> {
        eprintln!("  warming up: {setup}, {}", flow.name());
        let browsers = match flow {
            Flow::First | Flow::Logout => people.iter().copied().map(Browser::new).collect(),
            _ => sign_in(target, people)?,
        };
        let mut series = Self { setup: setup.into(), flow, target: target.clone(), browsers };
        series.round(CONNECTIONS, 1)?;
        Ok(series)
    }

    /// Measures one round, and verifies every reply afterwards.
    fn round(&mut self, connections: usize, slices: usize) -> Result<Round> {
        let size = self.browsers.len().div_ceil(slices);
        self.browsers.rotate_left(size);
        let browsers = self.browsers.get_mut(..size).unwrap_or_default();
        round(&self.target, self.flow, browsers, connections)
            .with_context(|| format!("{}, {}", self.setup, self.flow.name()))
    }
}

/// Runs one round of each series in turn, so that a change in the machine's speed affects them all.
pub fn interleave(
    series: &mut [Series],
    Plan { connections, rounds, slices }: Plan,
    mut between_rounds: impl FnMut() -> Result<()>,
) -> Result<Vec<Figures>> {
    let empty = |it: &Series| Figures::new(&it.setup, it.flow, connections);
    let mut figures: Vec<_> = series.iter().map(empty).collect();
    for number in 1..=rounds {
        eprintln!("  round {number} of {rounds}, connections: {connections}");
        for (series, figures) in series.iter_mut().zip(&mut figures) {
            figures.rounds.push(series.round(connections, slices)?);
            between_rounds()?;
        }
    }
    Ok(figures)
}

/// Works like [`interleave`], and also counts the CPU that a server uses between its rounds, for
/// timers or garbage collection. Use it only for flows that send nothing before their round.
pub fn interleave_counting_all(
    series: &mut [Series],
    plan: Plan,
    between_rounds: impl FnMut() -> Result<()>,
) -> Result<Vec<Figures>> {
    let servers = Vec::from_iter(series.iter().map(|series| series.target.processes.clone()));
    let read = || servers.iter().map(|server| Cpu::read(server)).collect::<Result<Vec<_>>>();
    let (before, mut figures, after) =
        (read()?, interleave(series, plan, between_rounds)?, read()?);
    let in_rounds = |server| {
        let own = figures.iter().zip(&servers).filter(|(_, other)| *other == server);
        own.flat_map(|(figures, _)| &figures.rounds).map(|round| round.cpu_seconds).sum::<f64>()
    };
    let in_all = after.iter().zip(&before).map(|(after, before)| after.since(before).as_secs_f64());
    let factors = Vec::from_iter(in_all.zip(&servers).map(|(all, server)| all / in_rounds(server)));
    for (figures, factor) in figures.iter_mut().zip(factors) {
        eprintln!(
            "  {}, {}: {factor:.3} times the CPU of its rounds",
            figures.setup,
            figures.flow.name()
        );
        figures.rounds.iter_mut().for_each(|round| round.cpu_seconds *= factor.max(1.0));
    }
    Ok(figures)
}

pub fn round(
    target: &Target,
    flow: Flow,
    browsers: &mut [Browser],
    connections: usize,
) -> Result<Round> {
    if flow == Flow::Logout {
        add_participants(target, browsers)?;
    }
    if matches!(flow, Flow::Cas | Flow::Saml | Flow::SignedSaml | Flow::Oidc) {
        let has_room = browsers.iter().all(|browser| browser.turn < SIGN_ONS_PER_SESSION);
        ensure!(has_room, "a session has too many sign-ons: use more browsers or fewer rounds");
    }
    let operations = prepare(target, flow, browsers)?;
    let before = Cpu::read(&target.processes)?;
    let executed = execute(target, browsers, operations, connections)?;
    thread::sleep(SETTLE);
    let cpu = Cpu::read(&target.processes)?.since(&before);

    let (count, wall) = (browsers.len(), executed.wall);
    let latency = Latency::of(executed.verify(target)?);
    if flow == Flow::Logout {
        let mut verifier = Verifier::new(target)?;
        let told = verifier.check_notices()?;
        ensure!(told == count * PARTICIPANTS as usize, "{told} notices for {count} logouts");
        verifier.finish()?;
    }
    Ok(Round { count, seconds: wall.as_secs_f64(), cpu_seconds: cpu.as_secs_f64(), latency })
}

/// Returns one browser with an open session for each person.
pub fn sign_in(target: &Target, people: &[Person]) -> Result<Vec<Browser>> {
    let mut browsers: Vec<_> = people.iter().copied().map(Browser::new).collect();
    run_unmeasured(target, &mut browsers, |_| Ok(Operation::SignIn))?;
    Ok(browsers)
}

/// Executes and verifies one operation for each browser, without counting CPU. Returns the
/// latencies.
pub fn run_unmeasured(
    target: &Target,
    browsers: &mut [Browser],
    operation: impl Fn(&Browser) -> Result<Operation>,
) -> Result<Vec<Duration>> {
    let operations = browsers.iter().map(operation).collect::<Result<_>>()?;
    execute(target, browsers, operations, CONNECTIONS)?.verify(target)
}

/// Builds the next operation of each browser.
pub fn prepare(target: &Target, flow: Flow, browsers: &[Browser]) -> Result<Vec<Operation>> {
    browsers.iter().map(|browser| flow.prepare(target, browser)).collect()
}

/// Executes the operations in a closed loop: each connection starts one as soon as it has finished
/// the last.
pub fn execute(
    target: &Target,
    browsers: &mut [Browser],
    operations: Vec<Operation>,
    connections: usize,
) -> Result<Executed> {
    let connections = (0..connections).map(|_| target.connect()).collect::<Result<Vec<_>>>()?;
    let queue = Mutex::new(browsers.iter_mut().zip(operations));
    let next = || queue.lock().next();
    let start = Instant::now();
    let outcomes = in_parallel(connections, |mut connection| {
        let mut outcomes = Vec::new();
        while let Some((browser, operation)) = next() {
            ensure!(start.elapsed() < LONGEST_ROUND, "the round takes too long");
            let begun = Instant::now();
            if target.reconnects {
                connection = target.connect()?;
            }
            let replies = operation.execute(target, &mut connection, browser)?;
            let latency = begun.elapsed();
            browser.turn += 1;
            outcomes.push(Outcome { operation, person: browser.person, replies, latency });
        }
        Ok(outcomes)
    })?;
    Ok(Executed { wall: start.elapsed(), outcomes: outcomes.into_iter().flatten().collect() })
}

/// Starts one operation every `interval`, using the browsers in turn, while `keep_going` is true.
/// If an operation starts late because the previous one was slow, the delay counts in its latency.
pub fn run_at_fixed_rate(
    target: &Target,
    flow: Flow,
    browsers: &mut [Browser],
    interval: Duration,
    mut keep_going: impl FnMut() -> Result<bool>,
) -> Result<Executed> {
    let (mut connection, mut outcomes, start) = (target.connect()?, Vec::new(), Instant::now());
    let mut due = start;
    while keep_going()? {
        let position = outcomes.len().checked_rem(browsers.len());
        let browser =
            position.and_then(|it| browsers.get_mut(it)).context("there is no browser")?;
        let operation = flow.prepare(target, browser)?;
        let late = due.elapsed();
        thread::sleep(due.saturating_duration_since(Instant::now()));
        let begun = Instant::now();
        let replies = operation.execute(target, &mut connection, browser)?;
        let latency = late + begun.elapsed();
        outcomes.push(Outcome { operation, person: browser.person, replies, latency });
        due += interval;
    }
    Ok(Executed { wall: start.elapsed(), outcomes })
}

impl Executed {
    /// Gives the latencies, if every reply is right.
    pub fn verify(self, target: &Target) -> Result<Vec<Duration>> {
        let share = self.outcomes.len().div_ceil(thread::available_parallelism()?.get());
        in_parallel(self.outcomes.chunks(share.max(500)), |outcomes| {
            let mut verifier = Verifier::new(target)?;
            for Outcome { operation, person, replies, .. } in outcomes {
                verifier.check(operation, *person, replies)?;
            }
            verifier.finish()
        })?;
        Ok(self.outcomes.iter().map(|outcome| outcome.latency).collect())
    }
}

/// The CPU seconds of one RSA-2048 signature, in the faster of OpenSSL and AWS-LC.
pub fn bare_signature(key: &Key) -> Result<f64> {
    const COUNT: u32 = 100;
    let time = |sign: &mut dyn FnMut() -> Result<()>| {
        sign()?;
        let before = own_thread_cpu()?;
        (0..COUNT).try_for_each(|_| sign())?;
        anyhow::Ok((own_thread_cpu()? - before) / COUNT)
    };
    let (message, mut signature) = ([0; 32], [0; 256]);
    let mut context = PkeyCtx::new(&key.private)?;
    context.sign_init()?;
    context.set_signature_md(Md::sha256())?;
    let openssl = time(&mut || Ok(context.sign(&message, Some(&mut signature)).map(drop)?))?;
    let (pair, random) =
        (rsa::KeyPair::from_pkcs8(&key.private.private_key_to_pkcs8()?)?, SystemRandom::new());
    let aws_lc =
        time(&mut || Ok(pair.sign(&RSA_PKCS1_SHA256, &random, &message, &mut signature)?))?;
    Ok(openssl.min(aws_lc).as_secs_f64())
}

/// New sessions, each signed on to ten platforms: three CAS, five SAML and two OIDC.
fn add_participants(target: &Target, browsers: &mut [Browser]) -> Result<()> {
    run_unmeasured(target, browsers, |_| Ok(Operation::SignIn))?;
    for resource in (0..PARTICIPANTS).map(Resource) {
        run_unmeasured(target, browsers, |_| SignOn::new(target, resource).map(Operation::SignOn))?;
    }
    thread::sleep(SETTLE);
    Ok(())
}

fn in_parallel<I: Send, O: Send>(
    inputs: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> Result<O> + Sync,
) -> Result<Vec<O>> {
    thread::scope(|scope| {
        let threads: Vec<_> = inputs.into_iter().map(|it| scope.spawn(|| work(it))).collect();
        threads.into_iter().map(|it| it.join().map_err(|_| anyhow!("a thread panicked"))?).collect()
    })
}
