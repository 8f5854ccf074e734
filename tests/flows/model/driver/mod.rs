//! Plays one sequence: sends each step's requests, checks the answers, and updates the model.

mod checks;
mod logout;
mod notices;
mod requests;
mod sign_on;
mod tokens;

use std::{collections::BTreeMap, time::Duration};

use self::sign_on::Tab;
use super::{
    appliance::Appliance,
    catalogue::{BROWSERS, MAXIMUM_AGE, Partner, User},
    oracle::{Model, Policies},
    step::{Action, Health, Step},
    trace::Event,
};
use crate::{
    flows::harness::{Behaviour, Browser, OidcClient, Tokens},
    protocol::saml::Assertion,
    store::faults,
};

/// After this many seconds, a notice that was put off or interrupted is sent again.
const NOTICE_DELAY: u64 = 180;

/// For each kind of request, how many were refused and how many granted.
pub type Answers = BTreeMap<&'static str, [usize; 2]>;
type Checked<T = ()> = Result<T, Violation>;

pub struct Violation {
    /// The same for every instance of one fault.
    pub kind: String,
    pub detail: String,
}

struct Driver<'a> {
    appliance: &'a mut Appliance,
    answers: &'a mut Answers,
    model: Model,
    browsers: [Browser; BROWSERS],
    tabs: Vec<Tab>,
    /// For each session of the model, a browser that keeps its cookie.
    cookies: Vec<Browser>,
    /// What each sign-on of the model was given.
    credentials: Vec<Credentials>,
    health: [Health; Partner::ALL.len()],
    /// What the trace must hold at the end.
    issues: Vec<Event>,
}

/// What a partner received for one sign-on.
#[derive(Default)]
struct Credentials {
    /// The ticket or the code.
    code: Option<String>,
    client: Option<OidcClient>,
    tokens: Option<Tokens>,
    access_token: Option<String>,
    /// What a notice quotes: the ticket, the SessionIndex or the `sid`.
    handle: Option<String>,
    vi: Option<Assertion>,
}

/// Stops at the first violation. Either way, it leaves the appliance as it found it.
pub async fn play(appliance: &mut Appliance, steps: &[Step], answers: &mut Answers) -> Checked {
    faults::clear();
    let mut driver = Driver {
        browsers: [(); BROWSERS].map(|()| Browser::within(&appliance.world.url)),
        appliance,
        answers,
        model: Model::default(),
        tabs: Vec::new(),
        cookies: Vec::new(),
        credentials: Vec::new(),
        health: [Health::Fine; Partner::ALL.len()],
        issues: Vec::new(),
    };
    let played = driver.play_all(steps).await;
    let finished = driver.finish().await;
    played.and(finished)
}

impl Violation {
    pub fn new(kind: impl Into<String>, detail: impl Into<String>) -> Self {
        Self { kind: kind.into(), detail: detail.into() }
    }
}

impl Driver<'_> {
    async fn play_all(&mut self, steps: &[Step]) -> Checked {
        for step in steps {
            faults::inject(step.store_errors.clone().unwrap_or_default());
            let acted = Box::pin(self.act(step.action)).await;
            self.settle().await;
            acted?;
            self.check_notices()?;
            self.check_seats().await?;
        }
        Ok(())
    }

    async fn act(&mut self, action: Action) -> Checked {
        match action {
            Action::Open { browser, user, request, times } => {
                for _ in 0..times {
                    let before = self.model.sign_ons.len();
                    let tab = self.open(browser, user, request).await;
                    self.resume(tab).await?;
                    if self.model.sign_ons.len() == before {
                        break;
                    }
                }
            }
            Action::OpenTab { browser, user, request } => {
                let tab = self.open(browser, user, request).await;
                self.leave_open(tab).await?;
            }
            Action::ResumeTab { back } => {
                if let Some(at) = pick((0..self.tabs.len()).collect(), back) {
                    let tab = self.tabs.remove(at);
                    self.resume(tab).await?;
                }
            }
            Action::Redeem { back } => self.redeem(back).await?,
            Action::Refresh { back } => self.refresh(back).await?,
            Action::Userinfo { back, resource, mode } => {
                self.userinfo(back, resource, mode).await?
            }
            Action::KeepAlive { browser } => {
                faults::clear();
                if let Some(session) = self.model.latest[browser] {
                    self.keep_alive(session).await;
                }
            }
            Action::Logout { browser, trigger } => self.logout(browser, trigger).await?,
            Action::Wait { seconds, jobs } => self.wait(seconds, jobs).await?,
            Action::Import { resource, licensed } => {
                self.model.policies.license(resource, licensed);
                self.appliance.apply(&self.model.policies).await;
            }
            Action::Reload(change) => {
                self.model.policies.change(change);
                self.appliance.apply(&self.model.policies).await;
                self.settle().await;
                for user in User::ALL {
                    if self.model.policies.removed.contains(&user.provider()) {
                        self.end(&self.model.live_of(user), false, "provider removed").await?;
                    }
                }
            }
            Action::Health { partner, health } => self.set_health(partner, health),
        }
        Ok(())
    }

    async fn wait(&mut self, seconds: u64, jobs: bool) -> Checked {
        self.model.now += seconds;
        self.appliance.world.wait(Duration::from_secs(seconds));
        if !jobs {
            return Ok(());
        }
        let mut worked = self.appliance.run_jobs().await;
        let disturbed = self.settle().await;
        if disturbed {
            worked = self.appliance.run_jobs().await;
            self.settle().await;
        }
        if !worked {
            return Err(Violation::new("the background jobs fail", "with no store error"));
        }
        let model = &self.model;
        let expired = |&id: &usize| model.sessions[id].ended_by.is_none() && !model.is_live(id);
        let expired = Vec::from_iter((0..model.sessions.len()).filter(expired));
        self.end(&expired, disturbed, "expiry").await
    }

    /// Fetches the keep-alive pixel. This also makes the idle time certain again, after a request
    /// that may have restarted it.
    async fn keep_alive(&mut self, session: usize) {
        self.cookies[session].fetch(&self.appliance.world.at("/keepalive.gif"), &[]).await;
        if self.model.is_live(session) {
            self.model.touch(session);
        }
    }

    /// Lets the notices under way arrive, then ends the store errors. True if one has struck.
    async fn settle(&mut self) -> bool {
        self.appliance.finish_notices().await;
        self.receive_notices();
        faults::clear()
    }

    fn set_health(&mut self, partner: Partner, health: Health) {
        self.health[partner as usize] = health;
        self.appliance.stub(partner).set_behaviour(match health {
            Health::Fine => Behaviour::Normal,
            Health::Failing => Behaviour::Fail,
            Health::Down => Behaviour::Down,
        });
    }

    /// Lets every session expire, and checks what may come late.
    async fn finish(&mut self) -> Checked {
        Partner::ALL.into_iter().for_each(|partner| self.set_health(partner, Health::Fine));
        let expired = self.wait(MAXIMUM_AGE, true).await;
        let seats = self.check_seats().await;
        let retried = self.wait(NOTICE_DELAY, true).await;
        self.appliance.apply(&Policies::default()).await;
        self.appliance.world.clear_logs();
        let events = self.appliance.new_events();
        expired.and(seats).and(retried)?;
        self.check_nobody_is_forgotten(&events)?;
        self.check_trace(events)
    }
}

/// Counts from the end, and wraps around.
fn pick(choices: Vec<usize>, back: usize) -> Option<usize> {
    choices.iter().rev().nth(back.checked_rem(choices.len())?).copied()
}
