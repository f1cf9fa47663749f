//! Tells the number of a card, account or ID from the other numbers in a text.

use std::ops::Range;
use std::sync::LazyLock;

use itertools::Itertools;
use regex::Regex;

use crate::domain::data::checksum::passes_luhn;

/// Neighbouring words with this many digits between them may be such a number.
pub const NUMBER_DIGITS_MIN: usize = 8;
const CARD_DIGITS: Range<usize> = 12..20;
const POSTCODE_DIGITS: usize = 5;
const YEAR: &str = "(1[89]|20)[0-9]{2}";

static YEAR_ALONE: LazyLock<Regex> = LazyLock::new(|| matching_all_of(YEAR));

static ORDINARY: LazyLock<Regex> = LazyLock::new(|| {
    let (year, day) = (YEAR, "[0-3]?[0-9]");
    let shapes = [
        "[0-9]{5}-[0-9]{4}",
        "[0-9]{1,3}(st|nd|rd|th)",
        &format!("{year}[-/]{year}"),
        &format!("{year}[-/.]{day}[-/.]{day}(t[0-9]{{2}}:[0-9:.+z-]{{2,19}})?"),
        &format!("{day}[-/.]{day}[-/.]({year}|[0-9]{{1,2}})"),
        "[0-9]{1,2}(:[0-9]{2}){1,2}",
        r"([12]?[0-9]{1,2}\.){3}[12]?[0-9]{1,2}",
    ];
    matching_all_of(&shapes.join("|"))
});

fn matching_all_of(pattern: &str) -> Regex {
    Regex::new(&format!("^({pattern})$")).expect("the pattern is fixed")
}

pub fn digits(word: &str) -> usize {
    word.chars().filter(|c| c.is_numeric()).count()
}

/// Those of these neighbouring words that belong to such a number. Each has a digit.
pub fn secret_words(text: &str, run: &[Range<usize>]) -> Vec<Range<usize>> {
    let lengths =
        |words: &[Range<usize>]| words.iter().map(|it| digits(&text[it.clone()])).collect_vec();
    let total = lengths(run).iter().sum();
    if total < NUMBER_DIGITS_MIN || run.iter().all(|it| YEAR_ALONE.is_match(&text[it.clone()])) {
        return Vec::new();
    }
    let is_unbroken = |a: &Range<usize>, b: &Range<usize>| {
        !text[a.end..b.start].contains(|c: char| c.is_whitespace() || c == ',')
    };
    let whole = |words: &[Range<usize>]| &text[words[0].start..words[words.len() - 1].end];
    let groups =
        run.chunk_by(is_unbroken).map(|it| (it, ORDINARY.is_match(whole(it)))).collect_vec();
    let all_digits = || whole(run).replace(|c: char| !c.is_ascii_digit(), "");
    // A card can have a group that looks like two years.
    let is_card = CARD_DIGITS.contains(&total)
        && lengths(run).iter().all(|length| *length == 4)
        && passes_luhn(&all_digits());
    if is_card {
        return run.to_vec();
    }
    let unexplained = groups.split(|(_, is_ordinary)| *is_ordinary);
    let unexplained = unexplained.map(|it| it.iter().flat_map(|it| it.0).cloned().collect_vec());
    unexplained.filter(|words| is_secret(&lengths(words))).flatten().collect()
}

/// A postcode beside the number of a house or a flat is not.
fn is_secret(lengths: &[usize]) -> bool {
    let total: usize = lengths.iter().sum();
    let long = lengths.iter().filter(|length| **length >= POSTCODE_DIGITS);
    total >= NUMBER_DIGITS_MIN && !(total < CARD_DIGITS.start && long.eq([&POSTCODE_DIGITS]))
}
