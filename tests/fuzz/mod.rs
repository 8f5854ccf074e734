//! Fuzz targets for what reads outside input. `scripts/fuzz` runs them under libFuzzer, and
//! `cargo test` on their seeds and on seeded mutations of those.
#![allow(
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used,
    reason = "a panic is a finding"
)]

mod import;
mod saml;
#[cfg(test)]
mod tests;
mod text;

use std::{fs, path::Path};

use crate::pki::sha256;

/// What mutations insert: libFuzzer's dictionary.
#[rustfmt::skip]
const SPLINTERS: &[&str] = &[
    "<", ">", "/>", "\"", "'", "=", "&", ";", ",", "|", " ", "\n", "\r", "\0", "é", "\u{ad}", "\u{feff}",
    "<!---->", "<?a?>", "<![CDATA[", "]]>", "<!DOCTYPE a>", "&#13;", "&#0;", "&amp;", "<a/>",
    " xmlns=\"\"", " xmlns:saml=\"a\"", " ID=\"_assertion\"", "<saml:NameID>mallory</saml:NameID>",
    "<ds:Object>", "</ds:Object>", "<samlp:Extensions>", "</samlp:Extensions>",
    "/", "\\", "..", "@", ":", "?", "#", "+", "%", "%20", "%2e", "%2F", "&RelayState=", "grain=",
    "-", "0", "99999999999999999999", "+262142-12-31T23:59:60Z", "-262143-01-01T00:00:00+23:59",
];

pub trait Target {
    /// Inputs that are accepted.
    fn seeds(&self) -> Vec<Vec<u8>>;

    /// Whether the input is accepted. Panics if a promise is broken.
    fn run(&self, input: &[u8]) -> bool;
}

/// Writes a target's `corpus/` and `dictionary` in `folder`, for libFuzzer to read.
pub fn prepare(name: &str, folder: &Path) -> Box<dyn Target> {
    let target = target(name, folder);
    fs::create_dir_all(folder.join("corpus")).unwrap();
    for seed in target.seeds() {
        fs::write(folder.join("corpus").join(hex::encode(sha256(&seed))), seed).unwrap();
    }
    let escaped = |word: &str| String::from_iter(word.bytes().map(|byte| format!("\\x{byte:02x}")));
    let words = SPLINTERS.iter().map(|word| format!("\"{}\"\n", escaped(word)));
    fs::write(folder.join("dictionary"), String::from_iter(words)).unwrap();
    target
}

/// Keys are kept in `folder`, so that a corpus and its findings outlive a run.
fn target(name: &str, folder: &Path) -> Box<dyn Target> {
    match name {
        "redirect" => Box::new(saml::Redirects::new(folder)),
        "response" => Box::new(saml::Responses::new(folder)),
        "metadata" => Box::new(saml::Metadata::new(folder)),
        "xml" => Box::new(text::Gate),
        "cookie" => Box::new(text::Cookies),
        "address" => Box::new(text::Addresses),
        "import" => Box::new(import::Imports::new(folder)),
        _ => panic!("there is no target called {name}"),
    }
}
