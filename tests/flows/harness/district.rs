//! The invented people of `src/demo/sample`, and one more project for the OIDC ENT.

use std::{fs, path::Path};

use crate::model::PersonKey;

/// Z0 signs in at the SAML ENT, Z1 at the OIDC ENT, and A1 at its guichets.
#[derive(Clone, Copy, Debug)]
pub struct Person {
    pub project: &'static str,
    pub id: &'static str,
    pub uai: &'static str,
}

pub const ZOE: Person = Person { project: "Z0", id: "elv-1", uai: "9990001A" };
pub const MAEL: Person = Person { id: "elv-2", ..ZOE };
pub const INES: Person = Person { id: "elv-3", ..ZOE };
/// A teacher, who also works at [`LYCEE`].
pub const HELENE: Person = Person { id: "ens-1", ..ZOE };
pub const LEO: Person = Person { project: "Z0", id: "elv-4", uai: "9990003C" };
pub const NOE: Person = Person { project: "A1", id: "elv-1", uai: "9990004D" };
pub const LINA: Person = Person { project: "Z1", id: "elv-1", uai: "9990005E" };
pub const LYCEE: &str = "9990002B";

pub const SAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/demo/sample");

impl Person {
    pub fn key(self) -> PersonKey {
        PersonKey::new(self.project, self.id)
    }
}

/// Tests call a resource by the last part of its id.
pub fn ark(name: &str) -> String {
    format!("ark:/99999/{name}")
}

/// A row of `subscriptions.csv` that opens a resource to all schools.
pub(super) fn subscription(name: &str) -> String {
    format!(
        "{name}-all,{},9990001A|9990002B|9990003C|9990004D|9990005E,2020-09-01,2099-08-15,\
         ETABL,transferable,ILLIMITE,ELEVE|ENSEIGNANT\n",
        ark(name)
    )
}

/// The sample with further subscriptions, and Z1 as a renamed copy of A1.
pub(super) fn write(to: &Path, subscriptions: &str) {
    let sample = Path::new(SAMPLE);
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(sample.join("export")).unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        let text = fs::read_to_string(entry.path()).unwrap();
        if let Some(rest) = name.strip_prefix(NOE.project) {
            let renamed =
                [(NOE.uai, LINA.uai), ("FABRE", "ROCHE"), ("Noé", "Lina"), ("Causse", "Vallon")];
            let copy = renamed.iter().fold(text.clone(), |text, (from, to)| text.replace(from, to));
            fs::write(to.join(format!("{}{rest}", LINA.project)), copy).unwrap();
        }
        fs::write(to.join(name), text).unwrap();
    }
    for table in ["annuaire.csv", "assignments.csv", "n_mef.csv"] {
        fs::copy(sample.join(table), to.join(table)).unwrap();
    }
    let table = fs::read_to_string(sample.join("subscriptions.csv")).unwrap();
    fs::write(to.join("subscriptions.csv"), table + subscriptions).unwrap();
}
