//! Turns a seed into steps.

use super::{
    catalogue::*,
    step::{Action, Address, Change, Health, Request, Step, Trigger},
};

const WAITS: [u64; 10] = [5, 5, 10, 60, 120, 120, 175, 175, 180, 240];
/// The teacher comes more often, for her two schools.
const USERS: [User; 6] = [User::Zoe, User::Zoe, User::Mael, User::Helene, User::Helene, User::Lina];
const MODES: [&str; 5] = ["web", "web", "appnat", "rtc", "wsraa"];

/// Each sequence keeps to a few resources and people, so that its steps bear on one another.
struct Generator {
    state: u64,
    resources: Vec<Resource>,
    users: [User; BROWSERS],
    browser: usize,
    /// A guess, which keeps requests with no session rare.
    signed_in: [bool; BROWSERS],
    store_errors: bool,
    /// Imports, reloads and long repetitions are slow, so most sequences have none.
    imports: bool,
    reloads: bool,
    repeats: bool,
    steps: Vec<Step>,
}

pub fn sequence(seed: u64) -> Vec<Step> {
    let mut generator = Generator::new(seed);
    generator.link();
    for _ in 0..3 + generator.below(10) {
        generator.next();
    }
    generator.steps
}

impl Generator {
    fn new(seed: u64) -> Self {
        let mut it = Self {
            state: seed,
            resources: Vec::new(),
            users: [User::Zoe; BROWSERS],
            browser: 0,
            signed_in: [false; BROWSERS],
            store_errors: false,
            imports: false,
            reloads: false,
            repeats: false,
            steps: Vec::new(),
        };
        let first = if it.chance(25) { it.pick(&Resource::FLOATING) } else { it.any_resource() };
        it.resources = vec![first, first, it.sibling(first), it.any_resource()];
        it.users = it.users.map(|_| it.pick(&USERS));
        [it.store_errors, it.imports, it.reloads, it.repeats] =
            [30, 8, 10, 6].map(|p| it.chance(p));
        it
    }

    fn next(&mut self) {
        if self.chance(20) {
            self.browser = self.below(BROWSERS);
        }
        if self.chance(30) && (self.imports || self.reloads) {
            return self.administer();
        }
        let browser = self.browser;
        if !self.signed_in[browser] && self.chance(70) {
            return self.link();
        }
        match self.below(100) {
            0..14 => self.link(),
            14..42 => self.sign_on(),
            42..49 => {
                let member = self.pick(&Partner::MEMBERS);
                self.open(Request::Member(member), 1);
            }
            49..54 => {
                self.users[browser] = self.pick(&User::ALL);
                let school = self.school();
                self.open(Request::Wayf(school), 1);
            }
            54..57 => self.second_tab(),
            57..70 => self.use_sign_on(),
            70..82 => self.logout(),
            82..94 => self.wait(),
            _ => {
                let partner = self.resource().platform();
                let partner = if self.chance(70) { partner } else { self.pick(&Partner::ALL) };
                let health = self.pick(&[Health::Failing, Health::Down, Health::Fine]);
                self.push(Action::Health { partner, health });
            }
        }
    }

    fn link(&mut self) {
        let (mut resource, mut school) = (self.resource(), self.school());
        // A second draw makes it likelier that later steps have something to work on.
        if Resource::UNLICENSED.contains(&resource) || !resource.schools().contains(&school) {
            (resource, school) = (self.resource(), self.school());
        }
        self.signed_in[self.browser] = true;
        self.open(Request::Link(resource, school), 1);
        if self.chance(60) {
            self.sign_on();
        }
    }

    fn sign_on(&mut self) {
        let resource = self.resource();
        let request = match resource.platform() {
            Partner::Cas => Request::Cas(self.address(resource, 10)),
            Partner::Saml if self.chance(10) => Request::Saml(None),
            Partner::Saml => Request::Saml(Some(self.address(resource, 45))),
            _ => self.authorize(resource),
        };
        let repeated = self.repeats && self.chance(40);
        let times = if repeated { self.pick(&[6, 31, 32, 33, 35]) } else { 1 };
        self.open(request, times);
        if resource.platform() != Partner::Saml && self.chance(60) {
            self.push(Action::Redeem { back: 0 });
        }
        if self.chance(25) {
            self.use_sign_on();
        }
    }

    fn address(&mut self, resource: Resource, unusual: usize) -> Address {
        let below = Address::Below(resource);
        if self.chance(unusual) {
            self.pick(&[below, below, Address::Undeclared, Address::NoUrl])
        } else {
            Address::Of(resource)
        }
    }

    fn authorize(&mut self, resource: Resource) -> Request {
        let native = self.chance(if resource == Resource::Anglais { 50 } else { 5 });
        let named = if self.chance(25) { self.resource() } else { resource };
        Request::Oidc {
            native,
            redirect: (!native && self.chance(40)).then_some(resource),
            id_ressource: self.chance(50).then_some(named),
            id_etab: self.chance(25).then(|| self.school()),
        }
    }

    fn second_tab(&mut self) {
        let (browser, user) = (self.browser, self.pick(&User::ALL));
        let (resource, school) = (self.resource(), self.pick(user.schools()));
        let request = self.pick(&[Request::Link(resource, school), Request::Wayf(school)]);
        self.push(Action::OpenTab { browser, user, request });
        for _ in 0..self.below(3) {
            self.next();
        }
        let back = self.below(2);
        self.push(Action::ResumeTab { back });
    }

    fn use_sign_on(&mut self) {
        let back = if self.repeats && self.chance(50) { 30 + self.below(4) } else { self.below(3) };
        let (other, mode) = (self.resource(), self.pick(&MODES));
        let resource = match mode {
            "rtc" => Some(Resource::Clavier),
            _ => self.chance(40).then_some(other),
        };
        let userinfo = Action::Userinfo { back, resource, mode };
        let action =
            self.pick(&[Action::Redeem { back }, Action::Refresh { back }, userinfo, userinfo]);
        self.push(action);
    }

    fn logout(&mut self) {
        use Trigger::*;
        let (browser, member) = (self.browser, self.pick(&Partner::MEMBERS));
        let trigger = self.pick(&[
            LogoutPage,
            LogoutPage,
            NativeApp,
            Member(member),
            ProviderRedirect,
            ProviderEmbedded,
            ProviderBackChannel,
            Operator,
        ]);
        // These two triggers need a sign-on of their own.
        if trigger == NativeApp {
            let (redirect, id_ressource, id_etab) = (None, None, None);
            self.open(Request::Oidc { native: true, redirect, id_ressource, id_etab }, 1);
        } else if trigger == Member(member) {
            self.open(Request::Member(member), 1);
        }
        self.push(Action::Logout { browser, trigger });
        self.signed_in[browser] = false;
        match self.below(4) {
            0 => self.push(Action::Logout { browser, trigger: LogoutPage }),
            1 => self.link(),
            _ => self.use_sign_on(),
        }
    }

    /// Several waits with a keep-alive between them reach a seat's end and the maximum age.
    fn wait(&mut self) {
        for _ in 0..self.pick(&[0, 0, 0, 1, 2]) {
            self.push(Action::Wait { seconds: 175, jobs: false });
            self.push(Action::KeepAlive { browser: self.browser });
        }
        let (seconds, jobs) = (self.pick(&WAITS), self.chance(60));
        self.signed_in[self.browser] &= seconds < IDLE_TIME || self.chance(50);
        self.push(Action::Wait { seconds, jobs });
    }

    fn administer(&mut self) {
        let (resource, on) = (self.resource(), self.chance(25));
        let action = match self.below(5) {
            _ if self.imports && (!self.reloads || self.chance(50)) => {
                let licensed = on != Resource::UNLICENSED.contains(&resource);
                Action::Import { resource, licensed }
            }
            0 | 1 => Action::Reload(Change::Approval(resource, on)),
            2 | 3 => Action::Reload(Change::Attributes(resource, self.pick(&ATTRIBUTE_LISTS))),
            _ => Action::Reload(Change::Provider(self.users[self.browser].provider(), on)),
        };
        self.steps.push(Step { action, store_errors: None });
        self.use_sign_on();
    }

    fn open(&mut self, request: Request, times: usize) {
        let (browser, user) = (self.browser, self.users[self.browser]);
        self.push(Action::Open { browser, user, request, times });
    }

    fn push(&mut self, action: Action) {
        let store_errors = (self.store_errors && self.chance(25)).then(|| {
            let reach = self.pick(&[4, 8, 20]);
            let first = self.below(reach);
            first..first + self.pick(&[1, 1, 1000])
        });
        self.steps.push(Step { action, store_errors });
    }

    fn school(&mut self) -> School {
        let own = self.users[self.browser].schools();
        if self.chance(96) { self.pick(own) } else { self.pick(&School::ALL) }
    }

    fn resource(&mut self) -> Resource {
        self.pick(&self.resources.clone())
    }

    fn sibling(&mut self, resource: Resource) -> Resource {
        let mut siblings = resource.platform().resources();
        siblings.retain(|other| ![resource, Resource::Clavier].contains(other));
        self.pick(&siblings)
    }

    /// Nobody signs on to a technical resource.
    fn any_resource(&mut self) -> Resource {
        let resource = self.pick(&Resource::ALL);
        if resource == Resource::Clavier { Resource::Anglais } else { resource }
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    fn chance(&mut self, percent: usize) -> bool {
        self.below(100) < percent
    }

    /// SplitMix64 is written here so that no upgrade of a crate changes what a seed means.
    fn below(&mut self, bound: usize) -> usize {
        self.state = self.state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.state ^ (self.state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ (mixed >> 31)) % bound as u64) as usize
    }
}
