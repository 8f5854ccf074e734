//! The pages' texts in each language: the built-in ones, under the appliance's own.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::Deserialize;
use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

use super::overrides::Overrides;
use crate::broker::refusal::Code;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Language {
    #[default]
    French,
    English,
}

impl Language {
    /// From the `lang` parameter or cookie. `Accept-Language` has no say: school machines often
    /// send English whoever uses them.
    pub fn choose(lang: Option<&str>) -> Self {
        let primary = lang.and_then(|tag| tag.trim().split(['-', '_']).next());
        if primary.is_some_and(|code| code.eq_ignore_ascii_case("en")) {
            Self::English
        } else {
            Self::French
        }
    }

    pub fn code(self) -> &'static str {
        match self {
            Self::French => "fr",
            Self::English => "en",
        }
    }

    pub(super) fn own_name(self) -> &'static str {
        match self {
            Self::French => "Français",
            Self::English => "English",
        }
    }

    pub(super) fn other(self) -> Self {
        match self {
            Self::French => Self::English,
            Self::English => Self::French,
        }
    }

    pub(super) fn built_in_wording(self) -> &'static str {
        match self {
            Self::French => include_str!("../../../discovery/wording.fr.toml"),
            Self::English => include_str!("../../../discovery/wording.en.toml"),
        }
    }
}

macro_rules! wording {
    ($($section:ident: $type:ident { $($key:ident),* })*) => {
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
    operator: Operator { title, message, label, empty }
    school: School { title, message, label, hint, button, providers }
    profile: Profile { title, pupil, staff, guichet, back }
    portal: Portal { title, message, empty }
    confirm_logout: ConfirmLogout { title, message, button, stay }
    logging_out: LoggingOut { title, message, answered }
    logged_out: LoggedOut { title, message, confirmed, unconfirmed, close_browser, still_open }
    error: Error { title, message, support, time, user_agent, code, request_id }
    no_seat: NoSeat { title, message }
}

impl Wording {
    /// Faults go to `overrides`.
    pub fn load(language: Language, overrides: &mut Overrides) -> Option<Self> {
        let file = format!("wording.{}.toml", language.code());
        let own = overrides.text(&file).unwrap_or_default();
        let wording = language.built_in_wording().parse().and_then(|mut texts: Table| {
            let mut fault = |span: Range<usize>, message: String| {
                let line = own.bytes().take(span.start).filter(|byte| *byte == b'\n').count() + 1;
                overrides.fault(&file, Some(line), message);
            };
            match DeTable::parse(&own) {
                Ok(own) => lay_over(&mut texts, own.get_ref(), "", &mut fault),
                Err(error) => fault(error.span().unwrap_or_default(), error.message().to_owned()),
            }
            texts.try_into()
        });
        wording.inspect_err(|error| overrides.fault(&file, None, error.message())).ok()
    }

    pub fn help(&self, code: Code) -> &str {
        self.help.get(code.name()).map_or("", String::as_str)
    }
}

/// Replaces built-in texts with the appliance's own, which can add nothing.
fn lay_over(
    texts: &mut Table,
    own: &DeTable,
    prefix: &str,
    fault: &mut impl FnMut(Range<usize>, String),
) {
    for (key, value) in own {
        let name: &str = key.get_ref();
        let path = format!("{prefix}{name}");
        match (texts.get_mut(name), value.get_ref()) {
            (Some(Value::Table(section)), DeValue::Table(own)) => {
                lay_over(section, own, &format!("{path}."), fault)
            }
            (Some(Value::Table(_)), _) => {
                fault(key.span(), format!("`{path}` is a section: write [{path}]"))
            }
            (Some(Value::String(text)), DeValue::String(own)) => match check_text(own, text) {
                Ok(()) => *text = own.to_string(),
                Err(problem) => fault(key.span(), format!("`{path}` {problem}")),
            },
            (Some(_), _) => fault(key.span(), format!("`{path}` must be a text in quotes")),
            (None, _) => {
                let nearest = texts.keys().min_by_key(|known| strsim::damerau_levenshtein(known, name));
                let hint = nearest
                    .map(|known| format!("; the nearest is `{prefix}{known}`"))
                    .unwrap_or_default();
                fault(key.span(), format!("unknown key `{path}`{hint}"));
            }
        }
    }
}

fn check_text(own: &str, built_in: &str) -> Result<(), String> {
    if own.trim().is_empty() {
        return Err("is empty".to_owned());
    }
    match placeholders(own).find(|name| !placeholders(built_in).any(|known| known == *name)) {
        Some(name) => Err(format!("has no placeholder {{{name}}}")),
        None => Ok(()),
    }
}

pub(super) fn placeholders(text: &str) -> impl Iterator<Item = &str> {
    text.split('{').skip(1).filter_map(|rest| Some(rest.split_once('}')?.0))
}
