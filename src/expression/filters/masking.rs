//! Filters that show a part of a value.

use std::ops::Range;

use serde_json::Value as Json;

use super::{Arguments, Function, Outcome, on_text};
use crate::expression::parts::HIDDEN_DIGITS_MIN;
use crate::expression::{BIN_NUMBER_DIGITS_MIN, bin_length, expiry_year_and_month, tail};

const CARD_DIGITS: Range<usize> = 12..20;

pub const FILTERS: &[(&str, Function)] = &[
    ("last4", |input, _| on_text(input, last_four)),
    ("reveal_last", reveal_last),
    ("reveal", reveal),
    ("email_mask", |input, _| on_text(input, email_mask)),
    ("card_bin", card_bin),
    ("card_mask", card_mask),
    ("card_exp", card_exp),
];

/// The characters of a card number between its BIN and its last four digits, as far as each is kept.
pub fn card_middle(number: &str, keep_bin: bool, keep_last4: bool) -> Range<usize> {
    let digits: Vec<usize> =
        number.chars().enumerate().filter(|(_, c)| c.is_ascii_digit()).map(|(at, _)| at).collect();
    let length = number.chars().count();
    let start = if keep_bin {
        digits.get(bin_length(digits.len()) - 1).map_or(length, |at| at + 1)
    } else {
        0
    };
    let end = if keep_last4 { digits.iter().rev().nth(3).copied().unwrap_or(0) } else { length };
    start..end
}

fn last_four(text: &str) -> String {
    let hidden = 0..text.chars().count().saturating_sub(4);
    part_of(text, tail(&cover_some(text, hidden, 'X', "-"), 4).to_owned())
}

fn reveal_last(input: &Json, given: &Arguments<'_>) -> Outcome {
    let (shown, mask) = (given.count(0)?, given.character(1, 'X'));
    on_text(input, |text| {
        cover_some(text, 0..text.chars().count().saturating_sub(shown), mask, "-")
    })
}

fn reveal(input: &Json, given: &Arguments<'_>) -> Outcome {
    let (first, last) = (given.count(0)?, given.count(1)?);
    on_text(input, |text| {
        let hidden = first..text.chars().count().saturating_sub(last);
        cover_some(text, hidden, given.character(2, 'X'), &given.text(3))
    })
}

/// Keeps the first character, unless that is all, and the domain.
fn email_mask(address: &str) -> String {
    let Some((local, _)) = address.rsplit_once('@') else {
        return cover(address, 0..usize::MAX, '*', "");
    };
    let length = local.chars().count();
    cover(address, usize::from(length > 1)..length, '*', "")
}

fn card_mask(input: &Json, given: &Arguments<'_>) -> Outcome {
    on_text(input, |number| {
        let hidden = card_middle(number, given.flag(0), given.flag(1));
        cover_some(number, hidden, given.character(2, 'X'), &given.text(3))
    })
}

fn card_bin(input: &Json, given: &Arguments<'_>) -> Outcome {
    let separator = given.text(0).chars().next();
    on_text(input, |number| {
        let bin = number.chars().take(card_middle(number, true, false).start);
        let bin: String = bin.filter(|&c| c.is_ascii_digit() || Some(c) == separator).collect();
        match number.bytes().filter(u8::is_ascii_digit).count() < BIN_NUMBER_DIGITS_MIN {
            true => cover(&bin, 0..usize::MAX, 'X', ""),
            false => bin,
        }
    })
}

fn card_exp(input: &Json, given: &Arguments<'_>) -> Outcome {
    let (year, month) = expiry_year_and_month(input).ok_or("needs card data with an expiry")?;
    let text = given
        .text(0)
        .replace("YYYY", &format!("{year:04}"))
        .replace("YY", &format!("{:02}", year % 100));
    Ok(text.replace("MM", &format!("{month:02}")).replace('M', &month.to_string()).into())
}

/// A part that has every letter and digit of the whole shows none of them.
fn part_of(whole: &str, part: String) -> String {
    let count = |text: &str| text.chars().filter(|c| c.is_alphanumeric()).count();
    if count(&part) < count(whole) { part } else { cover(&part, 0..usize::MAX, 'X', "") }
}

/// A mask that would hide nothing hides everything.
fn cover_some(text: &str, hidden: Range<usize>, mask: char, keep: &str) -> String {
    let covered = cover(text, hidden, mask, keep);
    if covered == text {
        cover(text, 0..usize::MAX, mask, "")
    } else {
        hiding_enough(text, covered, mask)
    }
}

/// Of a number, it also covers the digits after those that are covered, and then those before.
fn hiding_enough(text: &str, covered: String, mask: char) -> String {
    let digits = text.bytes().filter(u8::is_ascii_digit).count();
    let hidden = text
        .chars()
        .zip(covered.chars())
        .filter(|(was, is)| was.is_ascii_digit() && was != is)
        .count();
    let missing =
        (HIDDEN_DIGITS_MIN + usize::from(CARD_DIGITS.contains(&digits))).saturating_sub(hidden);
    if missing == 0 || !text.bytes().all(|byte| byte.is_ascii_digit() || b" -+".contains(&byte)) {
        return covered;
    }
    let mut chars: Vec<_> = covered.chars().collect();
    let first = text.chars().zip(&chars).position(|(was, is)| was != *is).unwrap_or(0);
    let (before, after) = chars.split_at_mut(first);
    let shown = after
        .iter_mut()
        .chain(before.iter_mut().rev())
        .filter(|c| c.is_ascii_digit() && **c != mask);
    shown.take(missing).for_each(|digit| *digit = mask);
    chars.into_iter().collect()
}

fn cover(text: &str, hidden: Range<usize>, mask: char, keep: &str) -> String {
    // `keep` may come from the data, and is searched once per character.
    let keep = tail(keep, 32);
    let shown =
        |(at, c): (usize, char)| if hidden.contains(&at) && !keep.contains(c) { mask } else { c };
    let mut covered = String::with_capacity(text.len());
    covered.extend(text.chars().enumerate().map(shown));
    covered
}
