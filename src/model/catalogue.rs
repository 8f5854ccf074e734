//! What the catalogue says of a resource, for the lists that ENTs show.

use url::Url;

/// A resource's description. None of it has any effect on access.
#[derive(Clone, Debug, Default)]
pub struct Catalogue {
    /// The publisher's SIREN and ISNI.
    pub publisher: Option<String>,
    pub publisher_name: Option<String>,
    pub presentation: Option<Presentation>,
    pub thumbnail: Option<Url>,
    pub levels: Vec<Concept>,
    pub subjects: Vec<Concept>,
    pub teaching_types: Vec<Concept>,
    pub document_types: Vec<Concept>,
    /// Keeps the resource out of people's lists.
    pub is_unlisted: bool,
}

/// The heading under which a médiacentre shows a resource (`typePresentation`).
#[derive(Clone, Debug)]
pub struct Presentation {
    /// Three capital letters.
    pub code: String,
}

/// A term of a ScoLOMFR vocabulary.
#[derive(Clone, Debug)]
pub struct Concept {
    pub uri: Option<String>,
    pub name: String,
}

impl Presentation {
    /// Its French name. The GAR may have more codes than these, and their code stands for them.
    pub fn name(&self) -> &str {
        match self.code.as_str() {
            "MAN" => "Manuels numériques",
            "MUL" => "Ressources d'enseignement multimédias",
            "DIC" => "Ressources de référence, dictionnaires et encyclopédies",
            "DOC" => "Ressources documentaires et de presse",
            "ACC" => "Ressources d'entraînement et d'accompagnement scolaire",
            "PRO" => "Ressources de production pédagogique",
            other => other,
        }
    }
}
