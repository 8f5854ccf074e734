//! The importers, in dry runs against a directory that holds the sample.

use std::{
    fs,
    io::{Cursor, Write},
    path::{Path, PathBuf},
    sync::Arc,
};

use flate2::{Compression, write::GzEncoder};
use tokio::runtime::{Builder, Runtime};
use zip::{ZipWriter, write::SimpleFileOptions};

use super::Target;
use crate::{
    import::{self, Options, error::ImportError},
    store::{Directory, directory},
};

const SAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/demo/sample");
const TABLES: [&str; 4] = ["subscriptions.csv", "assignments.csv", "annuaire.csv", "n_mef.csv"];
const PARTS: [&str; 4] = ["Eleve", "Enseignant", "Etab", "Groupe"];

const SUBSCRIPTION: &str = "<abonnement><idAbonnement>neuf</idAbonnement>\
    <idRessource>ark:/99999/maths</idRessource><uaiEtab>9990001A</uaiEtab>\
    <debutValidite>2026-09-01T00:00:00+02:00</debutValidite><anneeFinValidite>2026-2027</anneeFinValidite>\
    <typeAffectation>ETABL</typeAffectation><nbLicenceEleve>30</nbLicenceEleve>\
    <publicCible>ELEVE</publicCible></abonnement>";

/// An input is a file. A mutated archive would only fail its checksum, so an input that starts
/// like a worksheet is put in a workbook, and one that holds a tar header is compressed.
pub struct Imports {
    directory: Arc<dyn Directory>,
    runtime: Runtime,
    folder: PathBuf,
}

impl Imports {
    pub fn new(folder: &Path) -> Self {
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let directory = runtime.block_on(directory::open(folder, None, None)).unwrap();
        let imports = Self { directory, runtime, folder: folder.into() };
        imports.import(vec![SAMPLE.into()], false).unwrap();
        imports
    }

    fn import(&self, paths: Vec<PathBuf>, dry_run: bool) -> Result<(), ImportError> {
        let options = Options { dry_run, ..Options::new(chrono_tz::Europe::Paris) };
        self.runtime.block_on(import::run(paths, options, self.directory.clone(), drop)).map(drop)
    }

    fn write(&self, name: &str, content: &[u8]) -> PathBuf {
        let path = self.folder.join(name);
        fs::write(&path, content).unwrap();
        path
    }
}

impl Target for Imports {
    fn seeds(&self) -> Vec<Vec<u8>> {
        let tables = TABLES.map(|name| fs::read(Path::new(SAMPLE).join(name)).unwrap());
        let subscriptions = str::from_utf8(&tables[0]).unwrap();
        let mut tar = tar::Builder::new(Vec::new());
        let mut header = tar::Header::new_gnu();
        header.set_size(tables[1].len() as u64);
        tar.append_data(&mut header, TABLES[1], &*tables[1]).unwrap();

        let mut seeds = vec![
            SUBSCRIPTION.into(),
            format!("\u{feff}{subscriptions}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            worksheet(subscriptions).into(),
            workbook(worksheet(subscriptions).as_bytes()),
            tar.into_inner().unwrap(),
        ];
        seeds.extend(PARTS.map(|part| fs::read(sample_export(part)).unwrap()));
        seeds.extend(tables);
        seeds
    }

    fn run(&self, input: &[u8]) -> bool {
        let text = String::from_utf8_lossy(input);
        let paths = match PARTS.into_iter().find(|part| text.contains(&format!("GAR-ENT-{part}"))) {
            // An export is read whole, so the sample gives its other parts.
            Some(given) => Vec::from(PARTS.map(|part| {
                if part == given {
                    self.write(&export_name(part), input)
                } else {
                    sample_export(part)
                }
            })),
            None if text.starts_with("<worksheet") => vec![self.write("input", &workbook(input))],
            None if text.contains("ustar") => vec![self.write("input", &gzip(input))],
            None => vec![self.write("input", input)],
        };
        match self.import(paths, true) {
            Ok(()) => true,
            Err(ImportError::Refused(_) | ImportError::Crowded(_)) => false,
            Err(error) => panic!("{error}"),
        }
    }
}

fn export_name(part: &str) -> String {
    format!("Z0_GAR-ENT_Complet_20260901_230000_2D_{part}_0000.xml")
}

fn sample_export(part: &str) -> PathBuf {
    Path::new(SAMPLE).join("export").join(export_name(part))
}

fn worksheet(table: &str) -> String {
    let cell = |text: &str| match text {
        "2" => r#"<c t="n"><v>2</v></c>"#.into(),
        "2020-09-01" => r#"<c s="1"><v>44075</v></c>"#.into(),
        _ => format!(r#"<c t="inlineStr"><is><t>{text}</t></is></c>"#),
    };
    let rows = table.lines().zip(1..).map(|(row, number)| {
        let cells = String::from_iter(row.split(',').map(cell));
        format!(
            r#"<row r="{number}">{}</row>"#,
            cells.replacen("<c", &format!(r#"<c r="A{number}""#), 1)
        )
    });
    let rows = String::from_iter(rows);
    format!(r#"<worksheet><dimension ref="A1:I5"/><sheetData>{rows}</sheetData></worksheet>"#)
}

fn workbook(worksheet: &[u8]) -> Vec<u8> {
    const RELATIONS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let link = |kind: &str, to: &str| {
        format!(
            r#"<Relationships><Relationship Id="r" Type="{RELATIONS}/{kind}" Target="{to}"/></Relationships>"#
        )
    };
    let sheets = r#"<sheets><sheet name="A" r:id="r"/></sheets>"#;
    let styles =
        r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/></cellXfs></styleSheet>"#;
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in [
        ("_rels/.rels", link("officeDocument", "xl/workbook.xml").as_bytes()),
        ("xl/_rels/workbook.xml.rels", link("worksheet", "worksheets/1.xml").as_bytes()),
        (
            "xl/workbook.xml",
            format!(r#"<workbook xmlns:r="{RELATIONS}">{sheets}</workbook>"#).as_bytes(),
        ),
        ("xl/styles.xml", styles.as_bytes()),
        ("xl/worksheets/1.xml", worksheet),
    ] {
        zip.start_file(name, SimpleFileOptions::default()).unwrap();
        zip.write_all(content).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::none());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}
