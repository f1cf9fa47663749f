//! Splits text into the words by which it can be found.

mod fold;
mod numbers;

use std::collections::HashSet;
use std::ops::Range;

use icu_segmenter::WordSegmenter;
use itertools::Itertools;
use unicode_normalization::char::is_combining_mark;

use self::fold::{JOINERS, fold};
pub use self::fold::{is_unspaced, spellings};
use self::numbers::{NUMBER_DIGITS_MIN, digits, secret_words};

/// So many neighbours in a compound are also found as one word.
pub const JOINED_MAX: usize = 4;

pub struct Words {
    /// Folded, and without the numbers of cards, accounts and IDs.
    pub compounds: Vec<Compound>,
    /// A stand-in for each word of those numbers.
    pub left_out: Vec<String>,
}

/// A word, or several that people write both apart and as one: `o'neil`, `mary-jane`, `佐藤 健一`.
pub struct Compound {
    pub parts: Vec<String>,
}

impl Words {
    pub fn of(text: &str) -> Self {
        let text = fold(text);
        let (all, has_digit) =
            (spans(&text), |word: &Range<usize>| digits(&text[word.clone()]) > 0);
        let runs = all.chunk_by(|a, b| {
            has_digit(a) && has_digit(b) && name_in(&text[b.clone()]).is_none_or(|it| it.start > 0)
        });
        let secret: HashSet<_> = runs.flat_map(|run| secret_words(&text, run)).collect();
        let (mut compounds, mut previous) = (Vec::<Compound>::new(), None);
        for mut word in all {
            if secret.contains(&word) {
                let Some(name) = name_in(&text[word.clone()]) else { continue };
                word = word.start + name.start..word.start + name.end;
            }
            let is_joined =
                previous.replace(word.end).is_some_and(|end| joins(&text, end..word.start));
            match compounds.last_mut().filter(|_| is_joined) {
                Some(compound) => compound.parts.push(text[word].to_owned()),
                None => compounds.push(Compound { parts: vec![text[word].to_owned()] }),
            }
        }
        let left_out = secret.into_iter().map(|word| stand_in(&text[word])).collect();
        Self { compounds, left_out }
    }
}

impl Compound {
    /// As one word, unless that would make a long number.
    pub fn joined(&self) -> Option<String> {
        joined(&self.parts).filter(|_| self.parts.len() > 1)
    }

    /// All the words that find it. Some come twice.
    pub fn words(&self) -> Vec<String> {
        let pieces = self.parts.iter().flat_map(|part| pieces(part)).collect_vec();
        let lengths = 1..=JOINED_MAX.min(pieces.len());
        let runs = lengths.flat_map(|length| pieces.windows(length)).filter_map(joined);
        let longer = self.parts.iter().cloned().chain(self.joined()).filter(|_| pieces.len() > 1);
        runs.chain(longer).flat_map(spellings).collect()
    }
}

/// It tells only the word's length. With it, a search knows that it may have missed the word.
pub fn stand_in(word: &str) -> String {
    "#".repeat(word.chars().count())
}

/// The words that a dictionary finds in a script without spaces. Any other word is one piece.
pub fn pieces(word: &str) -> Vec<&str> {
    if !word.starts_with(is_unspaced) {
        return vec![word];
    }
    // It has no Korean, where a name is one syllable for the family and one or two more.
    if let Some(family) = word.chars().next().filter(|c| ('가'..='힣').contains(c))
        && (2..=3).contains(&word.chars().count())
    {
        return <[&str; 2]>::from(word.split_at(family.len_utf8())).into();
    }
    let breaks = WordSegmenter::new_dictionary(Default::default()).segment_str(word);
    breaks.tuple_windows().map(|(start, end)| &word[start..end]).collect()
}

/// The name in `john19850412` or `19850412john`, which is no part of the number.
fn name_in(word: &str) -> Option<Range<usize>> {
    let (start, end) =
        (word.split(char::is_numeric).next()?, word.rsplit(char::is_numeric).next()?);
    let names = [0..start.len(), word.len() - end.len()..word.len()];
    names.into_iter().find(|name| word[name.clone()].chars().count() > 2)
}

fn joined<S: std::borrow::Borrow<str>>(parts: &[S]) -> Option<String> {
    Some(parts.concat()).filter(|word| digits(word) < NUMBER_DIGITS_MIN)
}

fn joins(text: &str, gap: Range<usize>) -> bool {
    let is_in_unspaced =
        text[..gap.start].ends_with(is_unspaced) && text[gap.end..].starts_with(is_unspaced);
    let gap = &text[gap];
    !gap.is_empty() && gap.chars().all(|c| JOINERS.contains(&c) || (is_in_unspaced && c == ' '))
}

/// Runs of letters and digits. One also ends where a script without spaces starts or ends.
fn spans(text: &str) -> Vec<Range<usize>> {
    let (mut spans, mut current) = (Vec::<Range<usize>>::new(), None);
    for (at, c) in text.char_indices() {
        let is_mark = !c.is_ascii() && is_combining_mark(c);
        let kind = if is_mark { current } else { c.is_alphanumeric().then(|| is_unspaced(c)) };
        match spans.last_mut() {
            _ if kind.is_none() => {}
            Some(span) if kind == current => span.end = at + c.len_utf8(),
            _ => spans.push(at..at + c.len_utf8()),
        }
        current = kind;
    }
    spans
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(text: &str) -> String {
        Words::of(text).compounds.iter().flat_map(Compound::words).unique().join(" ")
    }

    #[test]
    fn words_lose_case_and_accents() {
        for (text, wanted) in [
            ("İzmir, DİYARBAKIR Diyarbakır", "izmir diyarbakir"),
            ("Zoë O’Brien Straße", "zoe o brien obrien strasse"),
            ("Łukasz Søren Nguyễn Þór", "lukasz soren soeren nguyen thor"),
            ("ΟΔΥΣΣΕΎΣ ﬁn ＡＢ", "οδυσσευσ fin ab"),
            ("हिन्दी, ｶﾞ, 김민수", "हिन्दी が 김 민수 김민수"),
        ] {
            assert_eq!(words(text), wanted, "{text}");
        }
    }

    #[test]
    fn only_what_is_shaped_like_a_secret_number_is_left_out() {
        for text in [
            "4242.4242 4242-4242",
            "4242 1999-2004 4245",
            "１２３４５６７８９",
            "123-45-6789",
            "DE89 3704 0044 0532 0130 00",
            "+44 (0)7700 900123",
            "98765 43210",
            "3782 822463 10005",
        ] {
            assert_eq!(words(&format!("a {text} b")), "a b", "{text}");
        }
        for text in [
            "Flat 1204, 94103",
            "12 97301-4402",
            "1999-2004",
            "12 1234 56th",
            "room101 floor12 desk345",
            "25.07.2022 10:30:00",
            "2022-07-25T10:30:00Z",
            "192.168.10.12",
            "2021 2022 2023",
        ] {
            assert!(Words::of(text).left_out.is_empty(), "{text}");
        }
        assert_eq!(words("john19850412 on 2022-07-25 12345678"), "john on 2022 07 25 202207 0725");
    }
}
