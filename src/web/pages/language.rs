//! The languages of the pages, and which one a request gets.

/// A language in which pages can be shown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Language {
    #[default]
    French,
    English,
}

impl Language {
    /// Chooses the language from the `lang` parameter or cookie. `Accept-Language` is ignored,
    /// because school computers often ask for English whoever uses them.
    pub fn choose(lang: Option<&str>) -> Self {
        let primary = lang.and_then(|tag| tag.trim().split(['-', '_']).next());
        if primary.is_some_and(|code| code.eq_ignore_ascii_case("en")) {
            Self::English
        } else {
            Self::French
        }
    }

    /// Returns the ISO 639-1 code.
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

    /// The texts that a member has in place of some built-in ones.
    pub(super) fn member_wording(self) -> &'static str {
        match self {
            Self::French => include_str!("../../../discovery/wording.member.fr.toml"),
            Self::English => include_str!("../../../discovery/wording.member.en.toml"),
        }
    }

    pub(super) fn built_in_wording(self) -> &'static str {
        match self {
            Self::French => include_str!("../../../discovery/wording.fr.toml"),
            Self::English => include_str!("../../../discovery/wording.en.toml"),
        }
    }
}
