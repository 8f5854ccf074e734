//! Tests of reading CSV and xlsx tables.

use std::io::{Cursor, Write};

use super::*;
use crate::model::MefQuery;

const TABLES: [&str; 4] = ["subscriptions.csv", "assignments.csv", "annuaire.csv", "n_mef.csv"];

fn cells(table: &str) -> Vec<Vec<&str>> {
    let separator = if table.contains(';') { ';' } else { ',' };
    table.lines().map(|line| line.split(separator).collect()).collect()
}

fn joined(table: &str, separator: &str, cell: impl Fn(&str) -> String) -> String {
    let row =
        |row: Vec<&str>| row.into_iter().map(&cell).collect::<Vec<_>>().join(separator) + "\n";
    cells(table).into_iter().map(row).collect()
}

/// Writes a table as a spreadsheet saves it: under a title, with numbers and dates in cells of
/// their own type.
pub fn xlsx(table: &str) -> Vec<u8> {
    xlsx_with_sheets(table, 1)
}

/// Every sheet holds the same table.
fn xlsx_with_sheets(table: &str, count: usize) -> Vec<u8> {
    const RELATIONS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let cell = |text: &str| match (text.parse::<u64>(), text.parse::<chrono::NaiveDate>()) {
        (Ok(number), _) => format!("<c><v>{number}</v></c>"),
        (_, Ok(day)) => format!(r#"<c s="1"><v>{}</v></c>"#, day.to_epoch_days() + 25569),
        _ => format!(r#"<c t="inlineStr"><is><t>{text}</t></is></c>"#),
    };
    let rows = [vec!["Rentrée"], vec![]].into_iter().chain(cells(table));
    let rows: String = rows
        .map(|row| format!("<row>{}</row>", row.into_iter().map(cell).collect::<String>()))
        .collect();
    let relation = |kind: &str, target: &str| {
        format!(
            r#"<Relationships><Relationship Id="r" Type="{RELATIONS}/{kind}" Target="{target}"/></Relationships>"#
        )
    };
    let sheet = |number| format!(r#"<sheet name="Feuil{number}" r:id="r"/>"#);
    let sheets = (1..=count).map(sheet).collect::<Vec<_>>().concat();
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in [
        ("_rels/.rels", relation("officeDocument", "xl/workbook.xml")),
        ("xl/_rels/workbook.xml.rels", relation("worksheet", "worksheets/1.xml")),
        (
            "xl/workbook.xml",
            format!(r#"<workbook xmlns:r="{RELATIONS}"><sheets>{sheets}</sheets></workbook>"#),
        ),
        (
            "xl/styles.xml",
            r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/></cellXfs></styleSheet>"#
                .into(),
        ),
        ("xl/worksheets/1.xml", format!("<worksheet><sheetData>{rows}</sheetData></worksheet>")),
    ] {
        zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(content.as_bytes()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

#[tokio::test]
async fn tables_as_people_save_them_give_the_clean_result() {
    type Save = fn(&str) -> Vec<u8>;
    let ways: [(&str, Save); 13] = [
        ("mark and CRLF", |t| format!("\u{FEFF}{}", t.replace('\n', "\r\n")).into()),
        ("CR, and none at the end", |t| t.trim_end().replace('\n', "\r").into()),
        ("Windows-1252", windows_1252),
        ("UTF-16 and tabs", |t| {
            utf16(&format!("\u{FEFF}{}", joined(t, "\t", str::to_owned)), u16::to_le_bytes)
        }),
        ("unmarked UTF-16", |t| utf16(t, u16::to_be_bytes)),
        ("quotes and bars", |t| joined(t, "|", |cell| format!("\"{cell}\"")).into()),
        ("sep=", |t| format!("sep=~\n{}", joined(t, "~", str::to_owned)).into()),
        ("padding", |t| joined(t, ";", |cell| format!(" {cell}\u{A0}")).into()),
        ("titles and blanks", |t| {
            format!("Export \"2026;;\n\n{}", t.replace('\n', "\n\n \n")).into()
        }),
        ("header spelling", |t| {
            let (header, rows) = t.split_once('\n').unwrap();
            format!("{}\n{rows}", header.replace("Validite", " validité").to_uppercase()).into()
        }),
        ("French values", |t| {
            let t = t.replace("2020-09-01", "01/09/2020").replace("2099-08-15", "15 août 2099");
            let t = t.replace("21110010012", "2,1110010012E+10");
            t.replace("ILLIMITE", "Illimité").replace("ELEVE", "élève").into()
        }),
        ("lost zeros", |t| joined(t, ";", |cell| cell.trim_start_matches('0').into()).into()),
        ("xlsx", xlsx),
    ];
    let clean = Site::with_sample().await.dump().await;
    for (way, save) in ways {
        let site = Site::empty().await;
        TABLES.iter().for_each(|name| site.write(name, save(&site.read(name))));
        assert_eq!(site.import(&[""]).await.warnings.listed, [], "{way}");
        assert!(site.dump().await == clean, "{way}");
    }
}

#[tokio::test]
async fn a_table_that_would_be_misread_is_refused() {
    let site = Site::empty().await;
    let header = "Titre\r\n\r\nIdentifiant_de_l_etablissement;Code postal;Nom_commune\r\n\r\n";
    for (rows, cause) in [
        (&b"A;1;Plouv\x8Erel\n"[..], ":5: the text is neither UTF-8 nor Windows-1252"),
        (
            b"A;1;cr\xE9\xE9e\nB;1;\xCC\xEE\xF1\xEA\xE2\xE0\n",
            ":6: the text is neither UTF-8 nor Windows-1252",
        ),
        (b"A;1;\xC3\xA9\nB;1;\xE9\n", ":6: the text is not valid UTF-8"),
        (
            b"A;1;\xE9t\xE9\xA0\xBB\nB;1;Ambr\xC3\xA8ne\n",
            ":6: the text mixes Windows-1252 and UTF-8",
        ),
        (b"A;1;\xE9\nB;1;l\xE2\x80\x99Isle\n", ":6: the text mixes Windows-1252 and UTF-8"),
        (b"A;1;a\nB;1;\"b\nC;1;c", ":6: a quote is opened and never closed"),
        (b"A;1;\"a\nB;1;\"b\"\n", ":5: Nom_commune runs over several lines"),
        (b"A;1;a\n\n\nB;1;b;c", ":8: the row is longer than the header"),
    ] {
        site.write("annuaire.csv", [header.as_bytes(), rows].concat());
        assert_says(site.refusal(&["annuaire.csv"]).await, cause);
    }
    site.replace("n_mef.csv", "21110010012", "2,111E+10");
    assert_says(site.refusal(&["n_mef.csv"]).await, ":4: MEF_STAT_11 \"2,111E+10\"");
    site.write("book.xlsx", xlsx(&site.read("subscriptions.csv").replace("INDIV", "?")));
    assert_says(site.refusal(&["book.xlsx"]).await, "book.xlsx [Feuil1]:5: typeAffectation");
}

#[tokio::test]
async fn a_workbook_is_one_file_however_many_sheets_it_has() {
    let site = Site::empty().await;
    site.write("book.xlsx", xlsx_with_sheets(&site.read("annuaire.csv"), 3));
    let report = site.import(&["book.xlsx"]).await;
    assert_eq!((report.files, report.places), (1, added(4)));
}

#[tokio::test]
async fn a_character_or_line_end_may_straddle_two_reads() {
    let site = Site::empty().await;
    for shift in 0..6 {
        let header = "Identifiant_de_l_etablissement;Code postal;Nom_commune;Note\r\nA;1;a;";
        let padding = " ".repeat((64 << 10) - header.len() - shift);
        site.write("annuaire.csv", format!("{header}{padding}é\r\n;2;b\r\n"));
        assert_says(
            site.refusal(&["annuaire.csv"]).await,
            ":3: Identifiant_de_l_etablissement is missing",
        );
    }
}

#[tokio::test]
async fn a_flood_of_faults_is_capped_and_counted() {
    let site = Site::empty().await;
    site.write("n_mef.csv", format!("MEF;MEF_STAT_11\n{}1;x\n", ";1\n".repeat(50)));
    let refusal = site.refusal(&["n_mef.csv"]).await;
    assert_says(&refusal, ":52: MEF_STAT_11 \"x\"");
    assert_says(&refusal, "and 30 more");
}

#[tokio::test]
async fn a_level_takes_the_lowest_open_row() {
    let site = Site::with_sample().await;
    let rows = "0011000299;11210010009;\n0011000200;11210010001;31/08/2013\n";
    site.write("n_mef.csv", format!("MEF;MEF_STAT_11;DATE_FERMETURE\n{rows}"));
    assert_eq!(site.import(&["n_mef.csv"]).await.mefs, added(2));
    let stat11 = site.directory.mef_stat11(&MefQuery::Level("1121".into())).await.unwrap();
    assert_eq!(stat11.as_deref(), Some("11210010002"));
}

#[tokio::test]
async fn a_school_with_several_sites_keeps_the_first() {
    let site = Site::with_sample().await;
    site.write(
        "annuaire.csv",
        site.read("annuaire.csv") + "9990001A;Annexe;Collège;29998;Kerlointain\n",
    );
    assert_says(
        site.import(&["annuaire.csv"]).await.warnings,
        ":6: school 9990001A has several sites",
    );
    let school = site.directory.school("9990001A").await.unwrap().unwrap();
    assert_eq!(school.commune.as_deref(), Some("Plouvérel"));
}

#[tokio::test]
async fn a_footer_an_empty_table_and_a_lost_column_are_named() {
    let site = Site::empty().await;
    site.write("annuaire.csv", site.read("annuaire.csv") + "Total : 4\n");
    site.remove_lines("assignments.csv", "atlas");
    let report = site.import(&["annuaire.csv", "assignments.csv"]).await;
    assert_eq!(report.places, added(4));
    assert_says(&report, "annuaire.csv:6: the row has neither");
    assert_says(&report, "assignments.csv: the table has no rows");
    site.replace("assignments.csv", ",GARPersonIdentifiant", "");
    assert_says(site.refusal(&["assignments.csv"]).await, "has no column GARPersonIdentifiant");
}
