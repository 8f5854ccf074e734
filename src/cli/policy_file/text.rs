//! Writes commented TOML. Values are quoted, so that a partner's text cannot add a key.

use std::collections::BTreeMap;

use toml::Value;

/// Starts each file that a command writes.
pub(super) const WRITTEN_BY: &str = "# Written by `portique ";
const LONGEST_SLUG: usize = 60;

/// The text of a policy.
#[derive(Default)]
pub struct Text(pub String);

impl Text {
    /// Starts the file that a command writes.
    pub fn written_by(command: &str) -> Self {
        Self(format!("{WRITTEN_BY}{command}`. You may edit it, and then run `portique reload`.\n"))
    }

    pub fn line(&mut self, line: &str) -> &mut Self {
        self.0.extend([line, "\n"]);
        self
    }

    /// Writes a key and its value. If the key starts with `#`, every line is commented out.
    pub fn key(&mut self, key: &str, value: impl Into<Value>) -> &mut Self {
        let line = format!("{key} = {}", value.into());
        self.line(&if key.starts_with('#') { line.replace('\n', "\n#") } else { line })
    }
}

/// Turns `--pagm PAGM[=PROFILE,...]` options into the value of the key `pagm`.
pub fn pagm(options: &[String]) -> BTreeMap<String, Vec<String>> {
    let mut all = BTreeMap::<String, Vec<String>>::new();
    for option in options {
        match option.split_once('=') {
            Some((pagm, profiles)) => {
                all.entry(pagm.into()).or_default().extend(profiles.split(',').map(String::from));
            }
            None => all.extend(option.split(',').map(|it| (it.to_owned(), vec!["*".to_owned()]))),
        }
    }
    all
}

/// Turns a text into a file name or an id: `https://Nord.example/sp/metadata` gives
/// `nord-example-sp`.
pub fn slug(text: &str) -> String {
    let text = text.to_ascii_lowercase();
    let words = text.split(|c: char| !c.is_ascii_alphanumeric());
    let words =
        words.filter(|word| !["", "http", "https", "urn", "www", "metadata"].contains(word));
    let slug = String::from_iter(Vec::from_iter(words).join("-").chars().take(LONGEST_SLUG));
    if slug.is_empty() { "partner".into() } else { slug }
}
