//! What an expression gives away of a token's data.
//!
//! A mask shows its result. A search index or a fingerprint confirms a guess at its result, so one
//! over a small part of the data gives that part away. An expression that fails for some data does
//! too, which is why each is judged by its text, before it is evaluated.

use serde_json::Value;

use crate::domain::TokenType;
use crate::domain::data::checksum::passes_luhn;
use crate::domain::data::{main_number, main_number_path};
use crate::domain::text::{is_digits, is_slug};
use crate::expression::{Output, is_short, leading_output, outputs, reads, sources, text_of};

/// A guess at the result of these is still a guess at the whole value.
const WHOLE_VALUE_FILTERS: &[&str] = &[
    "downcase",
    "upcase",
    "strip",
    "stringify",
    "json_stringify",
    "to_string",
    "remove:'-'",
    "replace:'-'",
];

/// Whether it shows no more than every masked caller sees of this type.
pub fn is_standard_output(kind: TokenType, output: &Output) -> bool {
    let is_last_four = || {
        let filters: Vec<_> = output.filters().collect();
        is_main_number(kind, output) && (filters == ["last4"] || filters == ["reveal_last:4"])
    };
    let mut defaults = kind.default_mask().into_iter().flat_map(sources).flat_map(outputs);
    !output.reads("data") || is_last_four() || defaults.any(|default| default == *output)
}

/// As `is_standard_output`, or shows a part of that. Such an output may fail for some data.
pub fn is_within_standard(kind: TokenType, output: &Output) -> bool {
    let filters: Vec<_> = output.filters().collect();
    // Whatever follows these can only rework what they give.
    let is_reworked = |count| filters[count..].iter().all(|filter| !filter.contains("data"));
    let is_few = |first: &String| {
        let arguments = first.strip_prefix("reveal_last:").unwrap_or_default();
        let (count, cover) = arguments.split_once(',').unwrap_or((arguments, ""));
        *first == "last4" || (matches!(count.parse(), Ok(0..=4)) && !cover.contains("data"))
    };
    let starts_with = |default: Output| {
        let first: Vec<_> = default.filters().collect();
        default.subject() == output.subject()
            && filters.starts_with(&first)
            && is_reworked(first.len())
    };
    !output.reads("data")
        || (is_main_number(kind, output) && filters.first().is_some_and(is_few) && is_reworked(1))
        || kind.default_mask().into_iter().flat_map(sources).flat_map(outputs).any(starts_with)
}

/// For a search index or a fingerprint: whether it is harmless whatever the data.
pub fn is_standard_term(kind: TokenType, source: &str) -> bool {
    // An account number can be short, and no other main number can.
    let is_long = !matches!(kind, TokenType::Bank | TokenType::UsBankAccountNumber);
    let is_lone_number = leading_output(source).is_some_and(|(output, is_lone)| {
        let is_last_four = output.filters().eq(["last4"]);
        is_lone && is_main_number(kind, &output) && (is_last_four || is_long && is_whole(&output))
    });
    is_lone_number || kind.default_search_indexes().contains(&source) || !reads(source, "data")
}

/// Whether only a guess at the whole main number matches it, and that guess will be counted.
pub fn confirms_number(kind: TokenType, source: &str, data: &Value) -> bool {
    let Some(((output, is_lone), number)) = leading_output(source).zip(main_number(kind, data))
    else {
        return false;
    };
    // Text after a number could hide its last four from the count. A card is still recognised.
    let takes_suffix = kind.is_card() && number.len() >= 12 && passes_luhn(number);
    let reads_once = outputs(source).iter().filter(|output| output.reads("data")).count() == 1;
    is_main_number(kind, &output)
        && is_whole(&output)
        && !is_short(number)
        && (is_lone || (takes_suffix && reads_once))
}

/// As `confirms_number`, for any one property.
pub fn confirms_property(source: &str, data: &Value) -> bool {
    leading_output(source).is_some_and(|(output, is_lone)| {
        let value = output.subject().split('.').skip(1).fold(data, |parent, name| &parent[name]);
        // A search for four digits is not counted.
        let is_pin = is_digits(text_of(value).replace('-', "").trim(), 0..=4);
        is_lone && is_whole(&output) && !is_pin
    })
}

/// Whether it gives a variable or a member of one, with at most its spelling changed.
pub fn is_whole(output: &Output) -> bool {
    output.subject().split('.').all(|name| is_slug(name, 1..=usize::MAX))
        && output.filters().all(|filter| is_respelling(&filter))
}

pub fn is_respelling(filter: &str) -> bool {
    WHOLE_VALUE_FILTERS.contains(&filter)
}

fn is_main_number(kind: TokenType, output: &Output) -> bool {
    main_number_path(kind)
        .is_some_and(|path| output.subject().split('.').eq(["data"].iter().chain(path).copied()))
}
