//! Tests of importing archives.

use flate2::Compression;
use flate2::write::GzEncoder;
use md5::{Digest, Md5};

use super::*;

const ARCHIVE: &str = "Z0_GAR-ENT_Complet_20260901_230000_2D.tar.gz";
const CHECKSUM: &str = "Z0_GAR-ENT_Complet_20260901_230000_2D.md5";

pub fn pack<'a>(members: impl IntoIterator<Item = (&'a str, String)>) -> Vec<u8> {
    let mut tar = tar::Builder::new(GzEncoder::new(Vec::new(), Compression::default()));
    for (name, content) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(content.len() as u64);
        tar.append_data(&mut header, name, content.as_bytes()).unwrap();
    }
    tar.into_inner().unwrap().finish().unwrap()
}

fn pack_export(site: &Site) -> Vec<u8> {
    pack(SECOND_DEGREE.map(|name| (name.trim_start_matches("export/"), site.read(name))))
}

#[tokio::test]
async fn an_archive_gives_what_its_files_give() {
    let (whole, site) = (Site::with_sample().await, Site::empty().await);
    let archive = pack_export(&site);
    site.write(CHECKSUM, format!("{}\r\n", hex::encode_upper(Md5::digest(&archive))));
    site.write(ARCHIVE, archive);
    SECOND_DEGREE.iter().for_each(|name| fs::remove_file(site.path(name)).unwrap());
    assert_eq!(site.import(&["", CHECKSUM]).await.skipped.len(), 2);
    assert!(site.dump().await == whole.dump().await);
}

#[tokio::test]
async fn a_checksum_that_is_present_must_match() {
    let site = Site::empty().await;
    site.write(ARCHIVE, pack_export(&site));
    for name in [CHECKSUM, &format!("{ARCHIVE}.md5")] {
        site.write(name, "0".repeat(32));
        assert_says(site.refusal(&[ARCHIVE]).await, "the archive does not match");
        site.write(name, "");
        assert_says(site.refusal(&[ARCHIVE]).await, "holds no MD5 digest");
        fs::remove_file(site.path(name)).unwrap();
    }
    assert_eq!(site.import(&[ARCHIVE]).await.people, added(4));
}

#[tokio::test]
async fn a_checksum_is_found_whatever_the_case_of_the_extension() {
    let site = Site::empty().await;
    site.write("Export.md5", "0".repeat(32));
    for name in ["Export.tgz", "Export.TGZ", "Export.TAR.GZ", "Export.tar.GZ"] {
        site.write(name, pack_export(&site));
        assert_says(site.refusal(&[name]).await, "the archive does not match");
    }
}

#[tokio::test]
async fn an_archive_cut_anywhere_is_refused() {
    let site = Site::empty().await;
    let archive = pack_export(&site);
    for length in [5, archive.len() / 2, archive.len() - 1] {
        site.write(ARCHIVE, &archive[..length]);
        assert_says(site.refusal(&[ARCHIVE]).await, "damaged");
    }
}

#[tokio::test]
async fn a_fault_names_the_member() {
    let site = Site::empty().await;
    site.replace(ELEVE, "2015-03-04", "soon");
    site.write(ARCHIVE, pack_export(&site));
    assert_says(
        site.refusal(&[ARCHIVE]).await,
        ".tar.gz/Z0_GAR-ENT_Complet_20260901_230000_2D_Eleve_0000.xml:3:",
    );
}

#[tokio::test]
async fn an_archive_that_swells_is_refused() {
    let site = Site::empty().await;
    site.write(ARCHIVE, pack([("padding", " ".repeat(5 << 20))]));
    assert_says(site.refusal(&[ARCHIVE]).await, "unpacks to over its limit");
    site.write(ARCHIVE, pack([(&*"n".repeat(5 << 20), String::new())]));
    assert_says(site.refusal(&[ARCHIVE]).await, "a header is too long");
}

#[tokio::test]
async fn the_files_of_one_export_may_differ_in_time_but_two_exports_may_not_mix() {
    let site = Site::empty().await;
    let write = |files: &[(&str, &str)]| {
        let rename = |(name, stamp): &(&str, &str)| {
            (name.trim_start_matches("export/").replace("20260901_230000", stamp), site.read(name))
        };
        let files = Vec::from_iter(files.iter().map(rename));
        site.write(ARCHIVE, pack(files.iter().map(|(name, text)| (name.as_str(), text.clone()))));
    };
    let twice =
        ["20260901_230000", "20260901_230007"].map(|at| SECOND_DEGREE.map(|name| (name, at)));
    write(twice.as_flattened());
    assert_says(site.refusal(&[ARCHIVE]).await, "cannot be mixed");
    write(&[(ETAB, "20260901_230000"), (ELEVE, "20260901_232000"), (GROUPE, "20260901_234000")]);
    assert_says(site.refusal(&[ARCHIVE]).await, "cannot be mixed");

    write(&[
        (ELEVE, "20260902_000003"),
        (ENSEIGNANT, "20260901_235959"),
        (ETAB, "20260901_235958"),
        (GROUPE, "20260902_000110"),
    ]);
    assert_eq!(site.import(&[ARCHIVE]).await.people, added(4));
}
