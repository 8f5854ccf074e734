//! The list of simulated partners, and of the invented people who sign in at them.

/// A simulated partner.
pub struct Partner {
    /// The partner is served at `<id>.localhost`. A publisher's resource is `ark:/99999/<id>`.
    pub id: &'static str,
    pub name: &'static str,
    pub role: Role,
}

/// What a simulated partner is, and which protocol it uses.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    SamlEnt,
    OidcEnt,
    Guichet,
    /// The identity provider where the town's staff sign in to the second appliance.
    TownProvider,
    CasPublisher,
    SamlPublisher,
    OidcPublisher,
    NativeApp,
    TechnicalResource,
    Member,
    /// An application protected by an appliance's `/auth`.
    Application,
}

/// An invented person who can sign in at one identity provider.
pub struct Person {
    /// The id of the identity provider that authenticates this person.
    pub provider: &'static str,
    pub id: &'static str,
    pub first_name: &'static str,
    pub last_name: &'static str,
    pub profile: &'static str,
    pub school: Option<School>,
}

/// An invented school, in one ENT project or academy.
pub struct School {
    pub project: &'static str,
    pub uai: &'static str,
    pub name: &'static str,
}

/// A text in French, then in English.
pub type Text = [&'static str; 2];

/// The id of the ENT that uses SAML.
pub const SAML_ENT: &str = "ent-abers";
/// The id of the partner that receives access tokens from other resources.
pub const TECHNICAL_RESOURCE: &str = "voix";
/// The host name that the second appliance shares with its application.
pub const TOWN: &str = "ville";
/// The id of the main appliance's application, which requires a smart card.
pub const EXAMS: &str = "examens";
/// The class of a login with the simulated smart card.
pub const SMART_CARD: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:SmartcardPKI";
/// The id of the distributor that a visitor plays.
pub const DISTRIBUTOR: &str = "999999999_0000000000000000";
/// The secret of every OIDC client of the demo.
pub const CLIENT_SECRET: &str = "demo-secret-that-everybody-knows";

/// All the simulated partners.
pub static PARTNERS: [Partner; 16] = [
    partner(SAML_ENT, "ENT des Abers", Role::SamlEnt),
    partner("ent-cretes", "ENT des Crêtes", Role::OidcEnt),
    partner("guichet-eleves", "Guichet des élèves", Role::Guichet),
    partner("guichet-agents", "Guichet des agents", Role::Guichet),
    partner("annuaire-ville", "Annuaire de Plouvérel", Role::TownProvider),
    partner("maths", "Maths pas à pas", Role::CasPublisher),
    partner("histoire", "Fil de l’histoire", Role::SamlPublisher),
    partner("atlas", "Atlas vivant", Role::OidcPublisher),
    partner("labo", "Labo virtuel", Role::CasPublisher),
    partner("dico", "Dico des collèges", Role::CasPublisher),
    partner("cahier", "Cahier de poche", Role::NativeApp),
    partner(TECHNICAL_RESOURCE, "Lecture à voix haute", Role::TechnicalResource),
    partner("bourses", "Caisse des bourses", Role::Member),
    partner("transports", "Transports scolaires", Role::Member),
    partner(TOWN, "Cantine de Plouvérel", Role::Application),
    partner(EXAMS, "Dossiers d’examen", Role::Application),
];

/// All the people who can sign in.
#[rustfmt::skip]
pub static PEOPLE: [Person; 10] = [
    person(SAML_ENT, "elv-1", "Zoé", "Le Goff", PUPIL, GLENAN),
    person(SAML_ENT, "elv-2", "Maël", "N’Diaye", PUPIL, GLENAN),
    person(SAML_ENT, "elv-3", "Inès", "Martin", PUPIL, GLENAN),
    person(SAML_ENT, "ens-1", "Hélène", "Roussel", TEACHER, GLENAN),
    person(SAML_ENT, "elv-4", "Léo", "Morel", PUPIL, LUCIOLES),
    person("ent-cretes", "elv-1", "Lina", "Weber", PUPIL, CHAUMES),
    person("ent-cretes", "ens-1", "Paul", "Costa", TEACHER, CHAUMES),
    person("guichet-eleves", "elv-1", "Noé", "Fabre", PUPIL, CAUSSE),
    person("guichet-agents", "ens-1", "Karim", "Vidal", TEACHER, CAUSSE),
    person("annuaire-ville", "agent-1", "Anne", "Kerjean", "agent", None),
];

const PUPIL: &str = "National_elv";
const TEACHER: &str = "National_ens";
const GLENAN: Option<School> = school("Z0", "9990001A", "Collège des Glénan");
const LUCIOLES: Option<School> = school("Z0", "9990003C", "École des Lucioles");
const CAUSSE: Option<School> = school("A1", "9990004D", "Collège du Causse");
const CHAUMES: Option<School> = school("Z1", "9990005E", "Collège des Chaumes");

/// Returns the id of a publisher's only resource.
pub fn resource_id(publisher: &str) -> String {
    format!("ark:/99999/{publisher}")
}

impl Role {
    /// Returns the role's name, as pages show it.
    pub fn label(self) -> Text {
        match self {
            Self::SamlEnt => ["ENT · SAML"; 2],
            Self::OidcEnt => ["ENT · OIDC"; 2],
            Self::Guichet => ["Guichet · OIDC"; 2],
            Self::TownProvider => {
                ["Annuaire d’un organisme · OIDC", "An organism’s provider · OIDC"]
            }
            Self::CasPublisher => ["Ressource · CAS", "Resource · CAS"],
            Self::SamlPublisher => ["Ressource · SAML", "Resource · SAML"],
            Self::OidcPublisher => ["Ressource · OIDC", "Resource · OIDC"],
            Self::NativeApp => ["Application native · OIDC", "Native app · OIDC"],
            Self::TechnicalResource => ["Ressource technique", "Technical resource"],
            Self::Member => ["Membre de la sphère · Interops-S", "Sphere member · Interops-S"],
            Self::Application => ["Application derrière /auth", "Application behind /auth"],
        }
    }

    /// Tells whether this is an identity provider.
    pub fn is_provider(self) -> bool {
        matches!(self, Self::SamlEnt | Self::OidcEnt | Self::Guichet | Self::TownProvider)
    }

    /// Tells whether this is a publisher that a médiacentre links to.
    pub fn is_web_resource(self) -> bool {
        matches!(self, Self::CasPublisher | Self::SamlPublisher | Self::OidcPublisher)
    }
}

impl Person {
    pub fn name(&self) -> String {
        format!("{} {}", self.first_name, self.last_name)
    }

    /// Returns the person's profile, as pages show it.
    pub fn occupation(&self) -> Text {
        match self.profile {
            PUPIL => ["Élève", "Pupil"],
            TEACHER => ["Professeur", "Teacher"],
            _ => ["Agent de la ville", "Town employee"],
        }
    }
}

const fn partner(id: &'static str, name: &'static str, role: Role) -> Partner {
    Partner { id, name, role }
}

const fn person(
    provider: &'static str,
    id: &'static str,
    first_name: &'static str,
    last_name: &'static str,
    profile: &'static str,
    school: Option<School>,
) -> Person {
    Person { provider, id, first_name, last_name, profile, school }
}

const fn school(project: &'static str, uai: &'static str, name: &'static str) -> Option<School> {
    Some(School { project, uai, name })
}
