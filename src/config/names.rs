//! Checks names across policy files: some must be unique, and those referred to must exist.

use std::collections::{HashMap, hash_map::Entry};

use super::{Fault, Place, faults::nearest, table::Table};

/// Limits spelling suggestions, because each one compares a name with all the others.
const MAX_SUGGESTIONS: usize = 20;

/// The names that the policies declare and refer to. A faulty table still declares its names, so
/// that one mistake gives only one fault.
#[derive(Default)]
pub struct Names {
    declared: HashMap<(Kind, String), Place>,
    references: Vec<(Kind, String, Place)>,
}

/// A set of names within which each must be unique.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    /// Identity providers and academies: both stand for a project.
    Project,
    Guichet,
    Platform,
    Distributor,
    Resource,
    ResourceUrl,
    Client,
    /// Entity ids that send us assertions.
    AssertingEntity,
    /// Entity ids that send us requests.
    RequestingEntity,
    Audience,
    ApplicationUrl,
    /// Pinned client certificates, by the role of their holder. A member's two roles may share one.
    AssertingCertificate,
    RequestingCertificate,
}

impl Names {
    /// Declares the name that `table` holds under `key`. False, with a fault, if it is taken.
    pub fn declare(&mut self, kind: Kind, name: &str, table: &Table<'_>, key: &str) -> bool {
        match self.declared.entry((kind, name.into())) {
            Entry::Vacant(entry) => {
                entry.insert(table.place_of(key).clone());
                true
            }
            Entry::Occupied(first) => {
                let noun = kind.noun();
                let problem = match kind {
                    // A query may hold a key.
                    Kind::ResourceUrl | Kind::ApplicationUrl => format!("this {noun}"),
                    _ => format!("the {noun} {name:?}"),
                };
                let problem = format!("{problem} is already used at {}", first.get());
                table.fault(key, problem, "change or remove one of the two");
                false
            }
        }
    }

    /// Reserves a name, so that no policy can declare it.
    pub fn reserve(&mut self, kind: Kind, name: &str, place: Place) {
        self.declared.insert((kind, name.into()), place);
    }

    /// Records that `table` refers to a name, which must be declared somewhere.
    pub fn refer(&mut self, kind: Kind, name: &str, table: &Table<'_>, key: &str) {
        self.references.push((kind, name.into(), table.place_of(key).clone()));
    }

    /// Returns a fault for each reference to a name that no file declares.
    pub fn dangling(&self) -> impl Iterator<Item = Fault> {
        let references = self.references.iter();
        references
            .filter(|(kind, name, _)| !self.declared.contains_key(&(*kind, name.clone())))
            .enumerate()
            .map(|(count, (kind, name, place))| {
                let others = self.declared.keys().filter(|(other, _)| other == kind);
                let meant = (count < MAX_SUGGESTIONS)
                    .then(|| nearest(name, others.map(|(_, name)| name.as_str())));
                let hint = match (meant.flatten(), kind) {
                    (Some(meant), _) => format!("did you mean {meant:?}?"),
                    (None, Kind::Guichet) => {
                        "add an [[identity_provider]] with this id and kind = \"guichet\"".into()
                    }
                    (None, _) => "correct it, or add the policy that it names".into(),
                };
                place.fault(format!("no policy has the {} {name:?}", kind.noun()), hint)
            })
    }
}

impl Kind {
    fn noun(self) -> &'static str {
        match self {
            Self::Project => "provider or academy id",
            Self::Guichet => "guichet id",
            Self::Platform => "platform id",
            Self::Distributor => "distributor id",
            Self::Resource => "resource id",
            Self::ResourceUrl => "resource URL",
            Self::Client => "client id",
            Self::AssertingEntity | Self::RequestingEntity => "entity id",
            Self::Audience => "audience",
            Self::ApplicationUrl => "application URL",
            Self::AssertingCertificate | Self::RequestingCertificate => "client certificate",
        }
    }
}
