//! A round: each of some browsers does one operation, over a fixed number of connections.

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

/// Enough to keep every server here busy.
pub const CONNECTIONS: usize = 16;
/// Time for what a server writes behind. Its CPU is counted with the round that caused it.
const SETTLE: Duration = Duration::from_millis(600);
const LONGEST_ROUND: Duration = Duration::from_secs(300);

/// How series take turns. A virtual machine's pace drifts within seconds, so many short rounds
/// compare servers better than a few long ones.
#[derive(Clone, Copy)]
pub struct Plan {
    pub connections: usize,
    pub rounds: usize,
    /// A round takes the next of this many slices of the crowd.
    pub slices: usize,
}

/// One flow on one server, with sessions of its own that do it in turn.
pub struct Series {
    pub setup: String,
    pub flow: Flow,
    target: Target,
    crowd: Vec<Browser>,
}

/// Operations that have been played, and are not verified yet.
pub struct Played {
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
        let crowd = match flow {
            Flow::First | Flow::Logout => people.iter().copied().map(Browser::new).collect(),
            _ => sign_in(target, people)?,
        };
        let mut series = Self { setup: setup.into(), flow, target: target.clone(), crowd };
        series.round(CONNECTIONS, 1)?;
        Ok(series)
    }

    fn round(&mut self, connections: usize, slices: usize) -> Result<Round> {
        let size = self.crowd.len().div_ceil(slices);
        self.crowd.rotate_left(size);
        let crowd = self.crowd.get_mut(..size).unwrap_or_default();
        round(&self.target, self.flow, crowd, connections)
            .with_context(|| format!("{}, {}", self.setup, self.flow.name()))
    }
}

/// Takes the series in turn, so that a change in the machine's pace bears on all of them.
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

/// The same, and what a server spends between its rounds, on timers or on collecting garbage,
/// is shared among them too. For flows that ask nothing of a server before their round.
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
    crowd: &mut [Browser],
    connections: usize,
) -> Result<Round> {
    if flow == Flow::Logout {
        gather_participants(target, crowd)?;
    }
    let operations = prepare(target, flow, crowd)?;
    let before = Cpu::read(&target.processes)?;
    let played = play(target, crowd, operations, connections)?;
    thread::sleep(SETTLE);
    let cpu = Cpu::read(&target.processes)?.since(&before);

    let (count, wall) = (crowd.len(), played.wall);
    let latency = Latency::of(played.verify(target)?);
    if flow == Flow::Logout {
        let mut verifier = Verifier::new(target)?;
        let told = verifier.check_notices()?;
        ensure!(told == count * PARTICIPANTS as usize, "{told} notices for {count} logouts");
        verifier.finish()?;
    }
    Ok(Round { count, seconds: wall.as_secs_f64(), cpu_seconds: cpu.as_secs_f64(), latency })
}

pub fn sign_in(target: &Target, people: &[Person]) -> Result<Vec<Browser>> {
    let mut crowd: Vec<_> = people.iter().copied().map(Browser::new).collect();
    exercise(target, &mut crowd, |_| Ok(Operation::SignIn))?;
    Ok(crowd)
}

/// Plays and verifies, without counting CPU. Gives the latencies.
pub fn exercise(
    target: &Target,
    crowd: &mut [Browser],
    operation: impl Fn(&Browser) -> Result<Operation>,
) -> Result<Vec<Duration>> {
    let operations = crowd.iter().map(operation).collect::<Result<_>>()?;
    play(target, crowd, operations, CONNECTIONS)?.verify(target)
}

pub fn prepare(target: &Target, flow: Flow, crowd: &[Browser]) -> Result<Vec<Operation>> {
    crowd.iter().map(|browser| flow.prepare(target, browser)).collect()
}

/// A closed loop: each connection starts an operation as soon as it has finished one.
pub fn play(
    target: &Target,
    crowd: &mut [Browser],
    operations: Vec<Operation>,
    connections: usize,
) -> Result<Played> {
    let connections = (0..connections).map(|_| target.connect()).collect::<Result<Vec<_>>>()?;
    let queue = Mutex::new(crowd.iter_mut().zip(operations));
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
            let replies = operation.play(target, &mut connection, browser)?;
            let latency = begun.elapsed();
            browser.turn += 1;
            outcomes.push(Outcome { operation, person: browser.person, replies, latency });
        }
        Ok(outcomes)
    })?;
    Ok(Played { wall: start.elapsed(), outcomes: outcomes.into_iter().flatten().collect() })
}

/// One operation each `interval`, round and round the crowd, for as long as `goes_on`.
///
/// An operation that starts late because the last one stalled is charged with its wait.
pub fn trickle(
    target: &Target,
    flow: Flow,
    crowd: &mut [Browser],
    interval: Duration,
    mut goes_on: impl FnMut() -> Result<bool>,
) -> Result<Played> {
    let (mut connection, mut outcomes, start) = (target.connect()?, Vec::new(), Instant::now());
    let mut due = start;
    while goes_on()? {
        let position = outcomes.len().checked_rem(crowd.len());
        let browser = position.and_then(|it| crowd.get_mut(it)).context("the crowd is empty")?;
        let operation = flow.prepare(target, browser)?;
        let late = due.elapsed();
        thread::sleep(due.saturating_duration_since(Instant::now()));
        let begun = Instant::now();
        let replies = operation.play(target, &mut connection, browser)?;
        let latency = late + begun.elapsed();
        outcomes.push(Outcome { operation, person: browser.person, replies, latency });
        due += interval;
    }
    Ok(Played { wall: start.elapsed(), outcomes })
}

impl Played {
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
fn gather_participants(target: &Target, crowd: &mut [Browser]) -> Result<()> {
    exercise(target, crowd, |_| Ok(Operation::SignIn))?;
    for resource in (0..PARTICIPANTS).map(Resource) {
        exercise(target, crowd, |_| SignOn::new(target, resource).map(Operation::SignOn))?;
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
