//! The texts of the pages in each language: the built-in ones, and the appliance's overrides.

use std::collections::BTreeMap;

use serde::Deserialize;
use toml::{Table, Value};

use super::language::Language;
use super::overrides::Overrides;
use crate::broker::refusal::Code;
use crate::config::document::{self, Document, Node};
use crate::config::{ApplianceProfile, Fault};

macro_rules! wording {
    ($($section:ident: $type:ident { $($key:ident),* })*) => {
        /// All the texts of one language.
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        pub struct Wording {
            $(pub $section: $type,)*
            help: BTreeMap<String, String>,
        }

        $(
            #[derive(Deserialize)]
            #[serde(deny_unknown_fields)]
            pub struct $type { $(pub $key: String),* }
        )*
    };
}

wording! {
    common: Common { go_on, wait, no_script, footer }
    home: Home { title, message, signed_out, signed_in, portal, logout }
    search: Search { none, one, many, more, failed }
    operator: Operator { title, message, label, empty, unusable, choose_again }
    provider: Provider { title, message, empty }
    school: School { title, message, label, hint, button, providers }
    profile: Profile { title, pupil, staff, guichet, back }
    portal: Portal { title, message, empty }
    logging_out: LoggingOut { title, message, answered }
    logged_out: LoggedOut { title, message, confirmed, unconfirmed, close_browser, still_open, no_session }
    error: Error { title, message, support, time, user_agent, code, request_id }
    no_seat: NoSeat { title, message }
}

impl Wording {
    /// Loads the texts of one language, and records any fault in `overrides`.
    pub fn load(
        language: Language,
        profile: ApplianceProfile,
        name: &str,
        overrides: &mut Overrides,
    ) -> Option<Self> {
        let file = format!("wording.{}.toml", language.code());
        let own = overrides.text(&file).unwrap_or_default();
        let Document { root, faults } = Document::parse(overrides.place(&file), &own);
        let wording = language.built_in_wording().parse().and_then(|texts: Table| {
            let mut texts = Value::Table(texts);
            if profile == ApplianceProfile::Member {
                let member = Document::parse(overrides.place(&file), language.member_wording());
                apply_overrides(&mut texts, &member.root, "", &mut overrides.faults);
            }
            if faults.is_empty() {
                apply_overrides(&mut texts, &root, "", &mut overrides.faults);
            }
            fill_in_name(&mut texts, name);
            texts.try_into()
        });
        overrides.faults.extend(faults);
        wording.map_err(|error| overrides.fault(&file, error.message(), "reinstall Portique")).ok()
    }

    /// Returns the advice that the error page gives for an error code.
    pub fn help(&self, code: Code) -> &str {
        self.help.get(code.name()).map_or("", String::as_str)
    }
}

/// Replaces built-in texts with the appliance's own. An unknown key or placeholder is a fault.
fn apply_overrides(built_in: &mut Value, own: &Node, path: &str, faults: &mut Vec<Fault>) {
    let fault = |problem: &str, hint: &str| own.place.fault(format!("`{path}` {problem}"), hint);
    match (built_in, &own.value) {
        (Value::Table(section), document::Value::Table(entries)) => {
            for (key, node) in entries {
                let path = if path.is_empty() { key.clone() } else { format!("{path}.{key}") };
                match section.get_mut(key) {
                    Some(built_in) => apply_overrides(built_in, node, &path, faults),
                    None => faults.push(
                        node.place.fault(format!("unknown key `{path}`"), nearest(key, section)),
                    ),
                }
            }
        }
        (Value::Table(_), _) => faults.push(fault("is a section", &format!("write [{path}]"))),
        (Value::String(built_in), document::Value::Text(text)) => {
            if text.trim().is_empty() {
                faults.push(fault("is empty", "write a text, or remove the key"));
            }
            let unknown = placeholders(text).filter(|name| {
                *name != "name" && !placeholders(built_in).any(|known| known == *name)
            });
            faults.extend(
                unknown.map(|name| fault(&format!("has no placeholder {{{name}}}"), "remove it")),
            );
            built_in.clone_from(text);
        }
        _ => faults.push(fault("is not a text", "write a text in quotes")),
    }
}

/// Any text may name the organism.
fn fill_in_name(texts: &mut Value, name: &str) {
    match texts {
        Value::Table(section) => section.iter_mut().for_each(|(_, it)| fill_in_name(it, name)),
        Value::String(text) => *text = text.replace("{name}", name),
        _ => {}
    }
}

fn nearest(key: &str, section: &Table) -> String {
    let nearest = section.keys().min_by_key(|known| strsim::osa_distance(known, key));
    format!("the nearest is `{}`", nearest.map_or("", String::as_str))
}

pub(super) fn placeholders(text: &str) -> impl Iterator<Item = &str> {
    text.split('{').skip(1).filter_map(|rest| Some(rest.split_once('}')?.0))
}
