//! The simulated partners, and the invented people who sign in at them.

pub struct Partner {
    /// It is served at `<id>.localhost`. A publisher's resource is `ark:/99999/<id>`.
    pub id: &'static str,
    pub name: &'static str,
    pub role: Role,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    SamlEnt,
    OidcEnt,
    Guichet,
    /// Where the town's own staff sign in to the second appliance.
    TownDirectory,
    CasPublisher,
    SamlPublisher,
    OidcPublisher,
    NativeApp,
    TechnicalResource,
    Member,
    /// Behind the second appliance's `/auth`.
    Application,
}

pub struct Person {
    /// The id of the partner that signs them in.
    pub provider: &'static str,
    pub id: &'static str,
    pub first_name: &'static str,
    pub last_name: &'static str,
    pub profile: &'static str,
    pub school: Option<School>,
}

pub struct School {
    pub project: &'static str,
    pub uai: &'static str,
    pub name: &'static str,
}

/// French, then English.
pub type Text = [&'static str; 2];

pub const SAML_ENT: &str = "ent-abers";
pub const TECHNICAL_RESOURCE: &str = "voix";
/// The second appliance shares this host name with its application.
pub const TOWN: &str = "ville";
/// For every OIDC client of the demo.
pub const CLIENT_SECRET: &str = "demo-secret-that-everybody-knows";

pub static PARTNERS: [Partner; 15] = [
    partner(SAML_ENT, "ENT des Abers", Role::SamlEnt),
    partner("ent-cretes", "ENT des Crêtes", Role::OidcEnt),
    partner("guichet-eleves", "Guichet des élèves", Role::Guichet),
    partner("guichet-agents", "Guichet des agents", Role::Guichet),
    partner("annuaire-ville", "Annuaire de Plouvérel", Role::TownDirectory),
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
];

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

pub fn resource_id(publisher: &str) -> String {
    format!("ark:/99999/{publisher}")
}

impl Role {
    pub fn label(self) -> Text {
        match self {
            Self::SamlEnt => ["ENT · SAML"; 2],
            Self::OidcEnt => ["ENT · OIDC"; 2],
            Self::Guichet => ["Guichet · OIDC"; 2],
            Self::TownDirectory => {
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

    pub fn is_provider(self) -> bool {
        matches!(self, Self::SamlEnt | Self::OidcEnt | Self::Guichet | Self::TownDirectory)
    }

    pub fn is_web_resource(self) -> bool {
        matches!(self, Self::CasPublisher | Self::SamlPublisher | Self::OidcPublisher)
    }
}

impl Person {
    pub fn name(&self) -> String {
        format!("{} {}", self.first_name, self.last_name)
    }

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
