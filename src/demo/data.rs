//! The sample schools, people and licences, which are embedded in the binary.

use std::fs;

use anyhow::{Context, Result};

use crate::{config::Settings, import, web::Appliance};

macro_rules! embed {
    ($($path:literal,)*) => { &[$(($path, include_str!($path))),*] };
}

const FILES: &[(&str, &str)] = embed![
    "sample/annuaire.csv",
    "sample/assignments.csv",
    "sample/n_mef.csv",
    "sample/subscriptions.csv",
    "sample/export/A1_GAR-ENT_Complet_20260901_230000_2D_Eleve_0000.xml",
    "sample/export/A1_GAR-ENT_Complet_20260901_230000_2D_Etab_0000.xml",
    "sample/export/Z0_GAR-ENT_Complet_20260901_230000_1D_Eleve_0000.xml",
    "sample/export/Z0_GAR-ENT_Complet_20260901_230000_1D_Etab_0000.xml",
    "sample/export/Z0_GAR-ENT_Complet_20260901_230000_2D_Eleve_0000.xml",
    "sample/export/Z0_GAR-ENT_Complet_20260901_230000_2D_Enseignant_0000.xml",
    "sample/export/Z0_GAR-ENT_Complet_20260901_230000_2D_Etab_0000.xml",
    "sample/export/Z0_GAR-ENT_Complet_20260901_230000_2D_Groupe_0000.xml",
    "more/annuaire.csv",
    "more/subscriptions.csv",
    "more/A1_GAR-ENT_Complet_20260901_230000_2D_Enseignant_0000.xml",
    "more/Z1_GAR-ENT_Complet_20260901_230000_2D_Eleve_0000.xml",
    "more/Z1_GAR-ENT_Complet_20260901_230000_2D_Enseignant_0000.xml",
    "more/Z1_GAR-ENT_Complet_20260901_230000_2D_Etab_0000.xml",
];

/// Imports the sample if the directory is empty. A restart thus keeps what was imported later.
pub async fn import_once(appliance: &Appliance, settings: &Settings) -> Result<()> {
    let directory = appliance.broker.directory.clone();
    if !directory.schools().await?.is_empty() {
        return Ok(());
    }
    let folder = settings.dir.join("sample");
    fs::create_dir_all(&folder)?;
    for (path, content) in FILES {
        fs::write(folder.join(flat_name(path)), content)?;
    }
    let options = import::Options::new(settings.time_zone);
    let imported = import::run(vec![folder], options, directory, |_| ()).await;
    imported.map(drop).context("cannot import the sample")
}

/// Returns a file's name in the single folder that receives both sets. The CSV files of `more/` get
/// a prefix to avoid a clash. ENT exports keep their names, which the import reads.
fn flat_name(path: &str) -> String {
    let name = path.rsplit('/').next().unwrap_or(path);
    let is_further_table = path.starts_with("more/") && name.ends_with(".csv");
    if is_further_table { format!("more-{name}") } else { name.into() }
}
