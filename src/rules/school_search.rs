//! Finds a school from a few words of its name, commune, postcode or UAI.
//!
//! Each distinct word is numbered in alphabetical order, so the words that start with what was
//! typed are one range of numbers, and a search is one pass of integer comparisons.

#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::HashMap;
use std::ops::Range;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::model::School;

/// A longer query matches nothing.
pub const MAX_QUERY_CHARS: usize = 200;

/// These need not match, so that "collège de Bruz" finds the collèges in Bruz.
const LITTLE_WORDS: &[&str] =
    &["a", "au", "d", "de", "des", "du", "en", "et", "l", "la", "le", "les"];
const ABBREVIATIONS: &[(&str, &str)] =
    &[("st", "saint"), ("ste", "sainte"), ("sts", "saints"), ("stes", "saintes")];
/// How many parts of a hyphenated word may be typed as one.
const MAX_JOINED_PARTS: usize = 8;

/// An in-memory search index of all schools.
#[derive(Debug, Default)]
pub struct SchoolIndex {
    /// The schools, shortest name first, so that the closest of equal matches comes first.
    schools: Vec<School>,
    /// Sorted. A word's place here is its number.
    vocabulary: Vec<Box<str>>,
    /// The word numbers of each school in turn.
    words: Vec<u32>,
    /// Each school's share of `words`.
    spans: Vec<Range<usize>>,
}

/// One word of a query.
struct Term {
    /// The words that start with it.
    prefixed: Range<u32>,
    /// The word that is spelt the same, or that it abbreviates.
    exact: Option<u32>,
    optional: bool,
}

impl SchoolIndex {
    pub fn new(mut schools: Vec<School>) -> Self {
        schools.sort_by_cached_key(|school| {
            (school.name.chars().count(), fold(&school.name), school.uai.clone())
        });
        let mut first_seen: HashMap<Box<str>, u32> = HashMap::new();
        let (mut words, mut spans) = (Vec::new(), Vec::with_capacity(schools.len()));
        for school in &schools {
            let start = words.len();
            let texts = [
                Some(&school.name),
                school.commune.as_ref(),
                school.postcode.as_ref(),
                Some(&school.uai),
            ];
            for spelling in texts.into_iter().flatten().flat_map(|text| spellings(text)) {
                let next = number(first_seen.len());
                words.push(*first_seen.entry(spelling.into()).or_insert(next));
            }
            spans.push(start..words.len());
        }

        let mut sorted: Vec<_> = first_seen.into_iter().collect();
        sorted.sort_unstable();
        let places: HashMap<u32, u32> = sorted.iter().map(|(_, seen)| *seen).zip(0..).collect();
        for word in &mut words {
            *word = places.get(word).copied().unwrap_or_default();
        }
        words.shrink_to_fit();
        Self {
            schools,
            vocabulary: sorted.into_iter().map(|(spelling, _)| spelling).collect(),
            words,
            spans,
        }
    }

    /// The best `limit` schools that match every word of the query, and whether there are more.
    pub fn search(&self, query: &str, limit: usize) -> (Vec<School>, bool) {
        let terms = self.terms(query);
        if terms.is_empty() {
            return (Vec::new(), false);
        }
        let mut matches: Vec<_> = (self.spans.iter().enumerate())
            .filter_map(|(place, span)| {
                Some((Reverse(score(&terms, self.words.get(span.clone())?)?), place))
            })
            .collect();
        let more = matches.len() > limit;
        if more {
            matches.select_nth_unstable(limit);
            matches.truncate(limit);
        }
        matches.sort_unstable();
        (matches.iter().filter_map(|(_, place)| self.schools.get(*place)).cloned().collect(), more)
    }

    fn terms(&self, query: &str) -> Vec<Term> {
        if query.chars().nth(MAX_QUERY_CHARS).is_some() {
            return Vec::new();
        }
        let query = fold(query);
        let mut typed: Vec<_> = parts(&query).collect();
        typed.sort_unstable();
        typed.dedup();
        let only_little_words = typed.iter().all(|word| LITTLE_WORDS.contains(word));
        let term = |word: &str| {
            let start = self.vocabulary.partition_point(|known| **known < *word);
            let end =
                self.vocabulary.partition_point(|known| **known < *word || known.starts_with(word));
            Term {
                prefixed: number(start)..number(end),
                exact: self
                    .vocabulary
                    .binary_search_by(|known| (**known).cmp(in_full(word)))
                    .ok()
                    .map(number),
                optional: !only_little_words && LITTLE_WORDS.contains(&word),
            }
        };
        let mut terms: Vec<_> = typed.into_iter().map(term).collect();
        // Test the required words first, since only they can exclude a school.
        terms.sort_by_key(|term| term.optional);
        terms
    }
}

/// Scores a school's words, or returns `None` if a required term is missing. A whole word counts
/// more than a prefix.
fn score(terms: &[Term], words: &[u32]) -> Option<u32> {
    terms.iter().try_fold(0, |total, term| {
        let points = |word: &u32| {
            if term.exact == Some(*word) { 2 } else { u32::from(term.prefixed.contains(word)) }
        };
        let best = words.iter().map(points).max().unwrap_or(0);
        (best > 0 || term.optional).then_some(total + best)
    })
}

/// The words that find a text: "Villeneuve-d'Ascq" gives its three parts, "dascq" and
/// "villeneuvedascq".
fn spellings(text: &str) -> Vec<String> {
    let mut spellings = Vec::new();
    for compound in fold(text).split_whitespace() {
        let parts: Vec<_> = parts(compound).map(in_full).collect();
        let joined =
            (2..=MAX_JOINED_PARTS).filter_map(|count| parts.get(parts.len().checked_sub(count)?..));
        spellings.extend(joined.map(<[&str]>::concat));
        spellings.extend(parts.iter().map(|part| (*part).to_owned()));
    }
    spellings
}

/// Lower case, without accents or ligatures.
fn fold(text: &str) -> String {
    let mut folded = String::with_capacity(text.len());
    for letter in text.nfkd().filter(|c| !is_combining_mark(*c)).flat_map(char::to_lowercase) {
        match letter {
            'œ' => folded.push_str("oe"),
            'æ' => folded.push_str("ae"),
            'ß' => folded.push_str("ss"),
            // The one apostrophe that Unicode counts as a letter.
            'ʼ' => folded.push('\''),
            _ => folded.push(letter),
        }
    }
    folded
}

fn parts(folded: &str) -> impl Iterator<Item = &str> {
    folded.split(|c: char| !c.is_alphanumeric()).filter(|part| !part.is_empty())
}

fn in_full(word: &str) -> &str {
    ABBREVIATIONS.iter().find(|(short, _)| *short == word).map_or(word, |(_, full)| full)
}

fn number(place: usize) -> u32 {
    u32::try_from(place).unwrap_or(u32::MAX)
}
