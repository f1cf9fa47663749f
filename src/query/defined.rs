//! What `data.NAME:VALUE` asks of a defined index.

use std::ops::Bound;

use itertools::Itertools;
use uuid::Uuid;

use super::Query;
use crate::domain::catalog::Listed;
use crate::domain::index_definition::{
    IndexDefinition, Matching, STEM_CHARS_MAX, exact_text, near_words,
};
use crate::domain::range_key::Scale;
use crate::domain::words::{Compound, JOINED_MAX, Words, is_unspaced, pieces, spellings, stand_in};
use crate::domain::{Error, IndexOrdinal, Result};

const SIGNS: [char; 2] = ['*', '~'];
const PREFIX_CHARS_MIN: usize = 3;

#[derive(Clone, PartialEq)]
#[cfg_attr(test, derive(Debug))]
pub struct NamedSearch {
    pub index: String,
    pub sought: Sought,
}

#[derive(Clone, PartialEq)]
#[cfg_attr(test, derive(Debug))]
pub enum Sought {
    Text(String),
    /// It has a `*` or a `~` outside quotes, where that cannot be meant literally.
    Pattern(String),
    Range(Bound<String>, Bound<String>),
}

/// One term of one index.
#[derive(Clone, PartialEq)]
#[cfg_attr(test, derive(Debug))]
pub struct DefinedTerm {
    pub index: IndexOrdinal,
    pub salt: Uuid,
    pub matching: Matching,
    pub text: String,
}

impl DefinedTerm {
    pub fn new(index: &Listed<IndexDefinition>, matching: Matching, text: String) -> Self {
        Self { index: index.index(), salt: index.value.salt, matching, text }
    }
}

impl DefinedTerm {
    /// The terms of the numbers that were left out of the index, and that this one could have found.
    pub fn stand_ins(&self) -> impl Iterator<Item = Self> {
        let may_be_left_out = self.matching.has_words() && self.text.contains(char::is_numeric);
        let matchings = [self.matching, Matching::Words].into_iter().dedup();
        let term = |matching| Self { matching, text: stand_in(&self.text), ..*self };
        matchings.filter(move |_| may_be_left_out).map(term)
    }
}

impl NamedSearch {
    /// The same search, in the terms that this index has.
    pub fn resolve(&self, index: &Listed<IndexDefinition>) -> Result<Query> {
        let terms = Terms(index);
        let query = match (index.value.matching, &self.sought) {
            (Matching::Exact, Sought::Text(text)) => {
                Ok(terms.one(Matching::Exact, exact_text(text)))
            }
            (Matching::Exact, Sought::Pattern(_)) => {
                Err("is an exact index and takes no wildcard, so quote a literal * or ~")
            }
            (Matching::Range, sought) => range_starts(sought)
                .map(|starts| terms.any(Matching::Range, starts.into_iter()))
                .ok_or("takes numbers, or dates such as 1985, 1985-04 or 1985-04-12"),
            (_, Sought::Range(..)) => Err("is not a range index, so quote a literal < or >"),
            (_, Sought::Text(text) | Sought::Pattern(text)) => terms.of_words(text),
        };
        query.map_err(|cause| Error::invalid("query", format!("data.{} {cause}", index.value.name)))
    }

    /// Why no token could match it.
    pub(super) fn warning(&self, matching: Matching) -> Option<&'static str> {
        match &self.sought {
            Sought::Text(text) | Sought::Pattern(text) if matching.has_words() => {
                (!is_indexable(&Words::of(text), text))
                    .then_some("finds nothing here, since it has only words, and no number of a card, account, ID or phone")
            }
            Sought::Range(..) => {
                range_starts(&self.sought)?.is_empty().then_some("a range ends before it starts")
            }
            _ => None,
        }
    }
}

/// Makes the terms of one index.
struct Terms<'a>(&'a Listed<IndexDefinition>);

impl Terms<'_> {
    fn one(&self, matching: Matching, text: String) -> Query {
        Query::Defined(DefinedTerm::new(self.0, matching, text))
    }

    /// A lone term stays bare, so that a query is seen to require it.
    fn any(&self, matching: Matching, texts: impl Iterator<Item = String>) -> Query {
        let terms = texts.map(|text| self.one(matching, text));
        terms.exactly_one().unwrap_or_else(|all| Query::Or(all.collect()))
    }

    fn of_words(&self, text: &str) -> Result<Query, &'static str> {
        let mut terms = Vec::new();
        for (at, piece) in text.split_inclusive(SIGNS).enumerate() {
            let ending = match (piece.chars().next_back(), self.0.value.matching) {
                (Some('*'), Matching::Words) => {
                    return Err("is an index of whole words, and only a prefix index takes *");
                }
                (Some('*'), _) => Matching::Prefix,
                (Some('~'), Matching::Fuzzy) => Matching::Fuzzy,
                (Some('~'), _) => return Err("takes no ~, which only a fuzzy index does"),
                _ => Matching::Words,
            };
            if at > 0 && piece.starts_with(char::is_alphanumeric) {
                return Err("takes * and ~ only at the end of a word");
            }
            let words = Words::of(piece);
            let before_sign = piece.strip_suffix(SIGNS).filter(|_| is_indexable(&words, piece));
            let mut compounds = words.compounds;
            if let Some(before) = before_sign {
                let last = compounds.pop().filter(|_| !before.ends_with(char::is_whitespace));
                let last = last.filter(|last| ending != Matching::Prefix || is_fair_prefix(last));
                let last = last.and_then(|last| self.of_compound(&last, ending));
                terms.push(last.ok_or(match ending {
                    Matching::Fuzzy => "needs 1 to 32 letters or digits before a ~",
                    _ => "needs 3 to 32 letters or digits before a *",
                })?);
            }
            terms.extend(compounds.iter().filter_map(|it| self.of_compound(it, Matching::Words)));
        }
        Ok(if is_indexable(&Words::of(text), text) { Query::And(terms) } else { Query::NONE })
    }

    /// As one word, or as all of its parts. `None` if neither has a length that the ending takes.
    fn of_compound(&self, compound: &Compound, ending: Matching) -> Option<Query> {
        let joined = compound.joined().and_then(|word| self.of_part(&word, ending));
        let apart = self.all(&compound.parts, ending, Self::of_part);
        // As `obrien smythe`, for `o'brien-smythe`.
        let parts = Some(&compound.parts)
            .filter(|it| (3..=JOINED_MAX).contains(&it.len()) && joined.is_some());
        let halves = parts
            .into_iter()
            .flat_map(|it| (1..it.len()).map(|at| [it[..at].concat(), it[at..].concat()]));
        let in_two = halves.filter_map(|halves| self.all(&halves, ending, Self::of_part));
        joined.into_iter().chain(apart).chain(in_two).reduce(Query::or)
    }

    /// A long run without spaces is in the index only as its pieces, unless it is all of a stored run.
    fn of_part(&self, part: &str, ending: Matching) -> Option<Query> {
        let pieces = Some(pieces(part)).filter(|pieces| pieces.len() > JOINED_MAX);
        let apart = pieces.and_then(|pieces| self.all(&pieces, ending, Self::of_word));
        self.of_word(part, ending).into_iter().chain(apart).reduce(Query::or)
    }

    /// Only the last word has the ending.
    fn all(
        &self,
        words: &[impl AsRef<str>],
        ending: Matching,
        each: fn(&Self, &str, Matching) -> Option<Query>,
    ) -> Option<Query> {
        let endings = std::iter::repeat_n(Matching::Words, words.len() - 1).chain([ending]);
        let terms =
            words.iter().zip(endings).map(|(word, ending)| each(self, word.as_ref(), ending));
        let terms = terms.collect::<Option<Vec<_>>>()?.into_iter();
        Some(terms.exactly_one().unwrap_or_else(|all| Query::And(all.collect())))
    }

    fn of_word(&self, word: &str, ending: Matching) -> Option<Query> {
        let fits = |word: &String| !ending.closes_in() || word.chars().count() <= STEM_CHARS_MAX;
        let mut texts = spellings(word.to_owned()).filter(fits).collect_vec();
        if ending == Matching::Fuzzy {
            texts = texts.iter().flat_map(|word| near_words(word)).collect();
        }
        (!texts.is_empty()).then(|| self.any(ending, texts.into_iter()))
    }
}

/// In a script without spaces, a family name can be one character.
fn is_fair_prefix(compound: &Compound) -> bool {
    let word = compound.parts.concat();
    word.starts_with(is_unspaced) || word.chars().count() >= PREFIX_CHARS_MIN
}

/// `words` are those of `text`.
fn is_indexable(words: &Words, text: &str) -> bool {
    let Words { compounds, left_out } = words;
    left_out.is_empty() && (!compounds.is_empty() || text.contains(SIGNS))
}

/// `1985` is both a number and a year. `None` if the two ends are on no one scale.
fn range_starts(sought: &Sought) -> Option<Vec<String>> {
    let ends = match sought {
        Sought::Text(text) => [Bound::Included(text); 2],
        Sought::Range(low, high) => [low.as_ref(), high.as_ref()],
        Sought::Pattern(_) => return None,
    };
    let cover = |scale: Scale| {
        let [low, high] = ends.map(|end| match end {
            Bound::Included(text) => scale.start_of(text).map(Bound::Included),
            Bound::Excluded(text) => scale.start_of(text).map(Bound::Excluded),
            Bound::Unbounded => Some(Bound::Unbounded),
        });
        Some(scale.cover(low?.as_ref().map(String::as_str), high?.as_ref().map(String::as_str)))
    };
    [Scale::Number, Scale::Date].into_iter().filter_map(cover).reduce(|a, b| [a, b].concat())
}
