//! An invented academy, computed from a seed. The benchmark thus knows who may open which resource
//! without reading the generated files.

pub const SEED: u64 = 2026;
pub const MOST_PEOPLE: i64 = 4_000_000;
pub const PROJECT: &str = "Z0";
pub const RESOURCES: u32 = 15_000;
pub const PLATFORMS: u32 = 300;
/// The first resources, each on its own platform, are open to everybody.
pub const COMMON_RESOURCES: u32 = 12;

const SCHOOL_SIZE: u32 = 500;
const TEACHERS: u32 = 40;
pub const CLASSES: u32 = 16;
/// A school buys this many resources in each protocol, and assigns two of them to each person.
const TITLES: u32 = 6;

/// An invented academy: its people, schools and licences.
#[derive(Clone, Copy, PartialEq)]
pub struct World {
    pub people: u32,
    pub seed: u64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Protocol {
    Cas,
    Saml,
    /// The platform signs its requests.
    SignedSaml,
    Oidc,
}

#[derive(Clone, Copy)]
pub struct Person {
    pub number: u32,
    random: u64,
}

#[derive(Clone, Copy)]
pub struct School(pub u32);

#[derive(Clone, Copy)]
pub struct Platform(pub u32);

#[derive(Clone, Copy)]
pub struct Resource(pub u32);

impl World {
    pub fn person(self, number: u32) -> Person {
        Person { number, random: mix(self.seed, number.into()) }
    }

    /// Everybody, in a random order.
    pub fn shuffled(self) -> Vec<Person> {
        let mut people: Vec<_> = (0..self.people).map(|number| self.person(number)).collect();
        people.sort_unstable_by_key(|person| person.random);
        people
    }

    pub fn schools(self) -> impl Iterator<Item = School> {
        (0..self.people.div_ceil(SCHOOL_SIZE)).map(School)
    }

    pub fn people_of(self, school: School) -> impl Iterator<Item = Person> {
        let first = school.0 * SCHOOL_SIZE;
        (first..self.people.min(first + SCHOOL_SIZE)).map(move |number| self.person(number))
    }

    pub fn bought_by(self, school: School) -> impl Iterator<Item = Resource> {
        let titles = move |protocol| (0..TITLES).map(move |n| self.title(school, protocol, n));
        Protocol::ALL.into_iter().flat_map(titles)
    }

    /// One of the person's two resources in this protocol, by the parity of `turn`.
    pub fn assigned(self, person: Person, protocol: Protocol, turn: u32) -> Resource {
        let first = person.pick(protocol as u64, TITLES);
        let step = turn % 2 * (1 + person.pick(10, TITLES - 1));
        self.title(person.school(), protocol, (first + step) % TITLES)
    }

    fn title(self, school: School, protocol: Protocol, n: u32) -> Resource {
        let choices = (RESOURCES - COMMON_RESOURCES) / 4;
        let first = (mix(!self.seed, school.0.into()) % u64::from(choices)) as u32;
        Resource(COMMON_RESOURCES + (first + n * 97) % choices * 4 + protocol as u32)
    }
}

impl Protocol {
    pub const ALL: [Self; 4] = [Self::Cas, Self::Saml, Self::SignedSaml, Self::Oidc];
}

impl Person {
    /// Makes an identifier that is as opaque, and as unordered, as those of real ENTs.
    pub fn id(self) -> String {
        format!("{:016x}-{:07}", self.random, self.number)
    }

    pub fn school(self) -> School {
        School(self.number / SCHOOL_SIZE)
    }

    pub fn is_teacher(self) -> bool {
        self.number % SCHOOL_SIZE < TEACHERS
    }

    pub fn last_name(self) -> String {
        self.word(20, 4).to_uppercase()
    }

    pub fn first_name(self) -> String {
        format!("É{}", self.word(30, 3))
    }

    /// Returns a number below `choices` that is fixed for this person and this `question`.
    pub fn pick(self, question: u64, choices: u32) -> u32 {
        (mix(self.random, question) % u64::from(choices)) as u32
    }

    fn word(self, question: u64, syllables: u64) -> String {
        let letter = |question, among: &str| {
            among.chars().nth(self.pick(question, among.len() as u32) as usize)
        };
        let syllable = |n| [letter(n, "bcdfglmnprstv"), letter(n + 100, "aeiou")];
        (question..question + syllables).flat_map(syllable).flatten().collect()
    }
}

impl School {
    /// Makes a UAI with the right check letter, in department 999, which does not exist.
    pub fn uai(self) -> String {
        let digits = 9_990_000 + self.0;
        let letter = "ABCDEFGHJKLMNPRSTUVWXYZ".chars().nth(digits as usize % 23);
        format!("{digits}{}", letter.unwrap_or('A'))
    }
}

impl Platform {
    pub fn protocol(self) -> Protocol {
        match self.0 % 4 {
            0 => Protocol::Cas,
            1 => Protocol::Saml,
            2 => Protocol::SignedSaml,
            _ => Protocol::Oidc,
        }
    }

    /// Its OIDC client id too.
    pub fn id(self) -> String {
        format!("p{}", self.0)
    }

    pub fn secret(self) -> String {
        format!("an-invented-secret-for-platform-{}", self.0)
    }

    /// Nothing is ever sent there: redirects and forms are read, not followed.
    pub fn url(self, path: &str) -> String {
        format!("https://p{}.publishers.example/{path}", self.0)
    }
}

impl Resource {
    pub fn id(self) -> String {
        format!("ark:/99999/r{}", self.0)
    }

    pub fn platform(self) -> Platform {
        Platform(self.0 % PLATFORMS)
    }

    pub fn url(self) -> String {
        self.platform().url(&format!("r{}", self.0))
    }
}

/// SplitMix64's `n`th output.
fn mix(seed: u64, n: u64) -> u64 {
    let mut z = seed.wrapping_add(n.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    z = (z ^ z >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ z >> 31
}
