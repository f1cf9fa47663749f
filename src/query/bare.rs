//! The query that someone means who types a bare name, number, id or mask.

use std::sync::LazyLock;

use itertools::Itertools;
use regex::Regex;
use serde::Serialize;

use super::defined::{NamedSearch, Sought};
use super::parser::QUERY_BYTES_MAX;
use super::{QueryError, fields, parse};
use crate::domain::catalog::Listed;
use crate::domain::index_definition::{IndexDefinition, Matching};
use crate::domain::typed::typed;

const ANY_STATUS: &str = "status:(active OR archived)";

static MASK: LazyLock<Regex> = LazyLock::new(|| pattern(r"[Xx*•·●#]{2}[Xx*•·●# -]*([0-9]{4})\b"));
static NUMBER: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"^[+(]*([A-Za-z ().-]*[0-9]){5}[0-9A-Za-z ().-]*$"));
static LOCAL_PHONE: LazyLock<Regex> = LazyLock::new(|| pattern(r"^[0-9 ()-]{7,16}$"));

#[derive(Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Meaning {
    /// The text itself, if that was a query.
    pub query: String,
    /// Why it may find too much or too little.
    pub warnings: Vec<String>,
    /// Why it may find nothing.
    pub hints: Vec<&'static str>,
}

/// `indexes` are those that can be searched. `None` if the text is a query.
pub fn bare_meaning(
    text: &str,
    indexes: &[&Listed<IndexDefinition>],
    may_use_prefixes: bool,
) -> Result<Option<Meaning>, QueryError> {
    let Err(fault) = parse(text) else { return Ok(None) };
    let (id, text) = (quoted(text.trim()), typed(text.trim()));
    let masked = MASK.captures(&text).map(|found| found[1].to_owned());
    if text.len() > QUERY_BYTES_MAX || (masked.is_none() && names_field(&text)) {
        return Err(fault);
    }
    let (value, mut meaning) = (quoted(&text), Meaning::default());
    let mut terms = Vec::new();
    if let Some(last4) = masked {
        terms.push(format!("last4:{last4}"));
        meaning
            .warnings
            .push("a mask is found by its last four digits, which other numbers may share".into());
    } else if text.len() == 4 && text.bytes().all(|byte| byte.is_ascii_digit()) {
        terms.push(format!("last4:{text}"));
    } else if NUMBER.is_match(&text) {
        terms.push(format!("number:{value}"));
    }
    terms.extend(indexes.iter().flat_map(|index| index_terms(index, &text, may_use_prefixes)));
    terms.extend([format!("data:{value}"), format!("object_id:{id}"), format!("id:{id}")]);
    let is_name = !text.contains(|c: char| c.is_numeric() || "@:".contains(c));
    let has_names = indexes.iter().any(|index| index.value.matching.has_words());
    let hints = [
        (
            is_name && !has_names,
            "a name is found through an index of words, and none is ready; define one with `tokenvault index create`",
        ),
        (LOCAL_PHONE.is_match(&text), "a phone number needs its country code, such as +1"),
        (
            text.contains(':'),
            "what stands before the colon is no field, so all of the text was taken as one value",
        ),
        (text.contains("**") || text.contains("••"), "what a mask hides cannot be searched for"),
    ];
    meaning.hints = hints.into_iter().filter_map(|(holds, hint)| holds.then_some(hint)).collect();
    Ok(Some(Meaning { query: terms.join(" OR "), ..meaning }))
}

/// The same query, for tokens of either status unless it names one.
pub fn with_archived(query: &str) -> Result<String, QueryError> {
    Ok(match parse(query)? {
        parsed if parsed.names_status() => query.to_owned(),
        _ if query.trim().is_empty() => ANY_STATUS.to_owned(),
        _ => format!("({query}) AND {ANY_STATUS}"),
    })
}

/// Such a text is meant as a query, so its fault is worth more than an empty result.
fn names_field(text: &str) -> bool {
    let words = text.split(|c: char| c.is_whitespace() || c == '(');
    words
        .filter_map(|word| word.trim_start_matches(['-', '!']).split_once(':'))
        .any(|(name, _)| fields::is_field(name))
}

/// Whole words stand beside their starts, since the right to prefixes may cover only some containers.
fn index_terms(index: &Listed<IndexDefinition>, text: &str, may_use_prefixes: bool) -> Vec<String> {
    let IndexDefinition { name, matching, .. } = &*index.value;
    let takes = |text: &String| {
        let search = NamedSearch { index: name.clone(), sought: Sought::Text(text.clone()) };
        search.warning(*matching).is_none() && search.resolve(index).is_ok()
    };
    let words =
        text.split(|c: char| c.is_whitespace() || "*~".contains(c)).filter(|it| !it.is_empty());
    let start =
        |word: &str| Some(format!("{word}*")).filter(takes).unwrap_or_else(|| word.to_owned());
    let texts = match matching {
        Matching::Exact => vec![text.to_owned()],
        Matching::Range => Vec::new(),
        _ if may_use_prefixes => vec![words.clone().join(" "), words.map(start).join(" ")],
        _ => vec![words.into_iter().join(" ")],
    };
    texts
        .into_iter()
        .dedup()
        .filter(takes)
        .map(|text| format!("data.{name}:{}", quoted(&text)))
        .collect()
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', r"\\").replace('"', "\\\""))
}

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the pattern is valid")
}
