//! The people, partners and resources of the sequences.

use crate::flows::harness::{HELENE, LINA, LYCEE, MAEL, Person, ZOE};

/// Lifetimes are in seconds. They are short, so that an appliance serves many sequences before its
/// metadata ages.
pub const TICKET_LIFETIME: u64 = 10;
pub const LOGIN_LIFETIME: u64 = 120;
pub const IDLE_TIME: u64 = 180;
pub const SEAT_LIFETIME: u64 = 240;
pub const MAXIMUM_AGE: u64 = 480;

/// How many sign-ons one session keeps for each resource and client.
pub const LIVE_SIGN_ONS: usize = 32;
pub const SEATS: usize = 1;
pub const BROWSERS: usize = 2;
/// The first is the one in force at the start.
pub const ATTRIBUTE_LISTS: [&[&str]; 4] =
    [&["IDO", "PRO", "UAI"], &["IDO", "NOM", "UAI"], &["PRO"], &["IDO"]];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum User {
    Zoe,
    Mael,
    /// A teacher at the collège and at the lycée.
    Helene,
    Lina,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum School {
    College,
    Lycee,
    /// The only school of the OIDC ENT.
    Vallon,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Provider {
    SamlEnt,
    OidcEnt,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Partner {
    Cas,
    Saml,
    Oidc,
    /// A sphere member that only a browser can tell of a logout.
    BrowserMember,
    SoapMember,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Resource {
    Maths,
    /// Assigned to Zoé and Hélène.
    Atlas,
    Labo,
    /// A common technical resource, which `Maths` and `Anglais` may call.
    Clavier,
    /// Its URL is also its platform's entity id.
    Histoire,
    /// Its URL is below that of `Histoire`.
    Cartes,
    /// Its URL starts like that of `Histoire`, but not on a whole segment.
    Histoires,
    /// It has the native app.
    Anglais,
    Espagnol,
    Italien,
    Studio,
}

impl User {
    pub const ALL: [Self; 4] = [Self::Zoe, Self::Mael, Self::Helene, Self::Lina];

    pub fn person(self) -> Person {
        [ZOE, MAEL, HELENE, LINA][self as usize]
    }

    /// The key by which the trace and the seats name the person.
    pub fn key(self) -> String {
        format!("{}/{}", self.person().project, self.person().id)
    }

    pub fn schools(self) -> &'static [School] {
        match self {
            Self::Zoe | Self::Mael => &[School::College],
            Self::Helene => &[School::College, School::Lycee],
            Self::Lina => &[School::Vallon],
        }
    }

    pub fn provider(self) -> Provider {
        self.schools()[0].provider()
    }
}

impl School {
    pub const ALL: [Self; 3] = [Self::College, Self::Lycee, Self::Vallon];

    pub fn uai(self) -> &'static str {
        [ZOE.uai, LYCEE, LINA.uai][self as usize]
    }

    pub fn provider(self) -> Provider {
        if self == Self::Vallon { Provider::OidcEnt } else { Provider::SamlEnt }
    }
}

impl Provider {
    pub fn id(self) -> &'static str {
        [ZOE.project, LINA.project][self as usize]
    }
}

impl Partner {
    pub const ALL: [Self; 5] =
        [Self::Cas, Self::Saml, Self::Oidc, Self::BrowserMember, Self::SoapMember];
    pub const MEMBERS: [Self; 2] = [Self::BrowserMember, Self::SoapMember];

    pub fn name(self) -> &'static str {
        ["cas", "saml", "oidc", "retraite", "famille"][self as usize]
    }

    pub fn resources(self) -> Vec<Resource> {
        Resource::ALL.into_iter().filter(|resource| resource.platform() == self).collect()
    }
}

impl Resource {
    pub const ALL: [Self; 11] = {
        use Resource::*;
        [
            Maths, Atlas, Labo, Clavier, Histoire, Cartes, Histoires, Anglais, Espagnol, Italien,
            Studio,
        ]
    };
    pub const FLOATING: [Self; 2] = [Self::Labo, Self::Studio];
    /// Their subscriptions have ended at the start.
    pub const UNLICENSED: [Self; 2] = [Self::Histoires, Self::Italien];
    pub const CALLERS: [Self; 2] = [Self::Maths, Self::Anglais];

    /// The end of its id, and its title.
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    pub fn platform(self) -> Partner {
        match self {
            Self::Maths | Self::Atlas | Self::Labo | Self::Clavier => Partner::Cas,
            Self::Histoire | Self::Cartes | Self::Histoires => Partner::Saml,
            Self::Anglais | Self::Espagnol | Self::Italien | Self::Studio => Partner::Oidc,
        }
    }

    pub fn path(self) -> String {
        if self == Self::Cartes { "/histoire/cartes".into() } else { format!("/{}", self.name()) }
    }

    /// The schools that its subscription covers.
    pub fn schools(self) -> &'static [School] {
        match self {
            Self::Atlas | Self::Labo | Self::Espagnol | Self::Studio => &[School::College],
            Self::Cartes => &[School::Lycee, School::Vallon],
            _ => &School::ALL,
        }
    }
}
