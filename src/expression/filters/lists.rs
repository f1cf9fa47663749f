//! Liquid's standard filters on lists, and on values of any kind, with the results that Ruby gives.

use std::cmp::Ordering;

use itertools::Itertools;
use serde_json::{Number, Value as Json, json};

use super::{Arguments, DEFAULT, Outcome, Standard, UNFIT, UP_TO, bounded, charge};
use crate::expression::{cost, tail, text_of};

pub const FILTERS: &[Standard] = &[
    (DEFAULT, 0..=1, default),
    ("size", 0..=0, size),
    ("slice", 1..=2, slice),
    ("first", 0..=0, first),
    ("last", 0..=0, last),
    ("join", 0..=1, join),
    ("reverse", 0..=0, |input, _| Ok(items(input).into_iter().rev().cloned().collect())),
    ("map", 1..=1, map),
    ("compact", 0..=1, |input, given| by_key(input, given, compact)),
    ("uniq", 0..=1, |input, given| by_key(input, given, uniq)),
    ("sort", 0..=1, |input, given| by_key(input, given, sort)),
    (UP_TO, 1..=1, up_to),
];

const RANGE_ITEMS_MAX: i64 = 1_000;

/// Each item, after what it is compared by.
type Keyed<'a> = Vec<(&'a Json, &'a Json)>;

/// The second argument is `allow_false`.
fn default(input: &Json, given: &Arguments<'_>) -> Outcome {
    let is_empty = match input {
        Json::Null => true,
        Json::Bool(flag) => !flag && matches!(given.value(1), Json::Null | Json::Bool(false)),
        Json::Number(_) => false,
        Json::String(text) => text.is_empty(),
        Json::Array(items) => items.is_empty(),
        Json::Object(members) => members.is_empty(),
    };
    Ok(if is_empty {
        given.0.first().map_or("".into(), |it| Json::clone(it))
    } else {
        input.clone()
    })
}

fn up_to(input: &Json, given: &Arguments<'_>) -> Outcome {
    let (first, last) = input.as_i64().zip(given.integer(0)?).ok_or(UNFIT)?;
    if last.saturating_sub(first) >= RANGE_ITEMS_MAX {
        return Err("takes a range of 1,000 numbers at most");
    }
    Ok((first..=last).collect())
}

fn size(input: &Json, _: &Arguments<'_>) -> Outcome {
    Ok(match input {
        Json::Array(items) => items.len().into(),
        Json::Object(members) => members.len().into(),
        _ => text_of(input).chars().count().into(),
    })
}

fn slice(input: &Json, given: &Arguments<'_>) -> Outcome {
    let offset = given.integer(0)?.unwrap_or(0);
    let length = match given.value(1) {
        Json::Null | Json::Bool(false) => 1,
        _ => usize::try_from(given.integer(1)?.unwrap_or(1)).unwrap_or(0),
    };
    let distance = usize::try_from(offset.unsigned_abs()).unwrap_or(usize::MAX);
    let start = |count: usize| {
        if offset < 0 { count.checked_sub(distance).unwrap_or(count) } else { distance }
    };
    Ok(match input {
        Json::Null => Json::Null,
        Json::Array(items) => items.iter().skip(start(items.len())).take(length).cloned().collect(),
        _ => {
            let text = text_of(input);
            let kept = text.chars().skip(start(text.chars().count())).take(length);
            kept.collect::<String>().into()
        }
    })
}

fn first(input: &Json, _: &Arguments<'_>) -> Outcome {
    Ok(match input {
        Json::Array(items) => items.first().cloned().into(),
        Json::Object(members) => members.iter().next().map(|member| json!(member)).into(),
        Json::String(text) => text.chars().take(1).collect::<String>().into(),
        _ => Json::Null,
    })
}

fn last(input: &Json, _: &Arguments<'_>) -> Outcome {
    Ok(match input {
        Json::Array(items) => items.last().cloned().into(),
        Json::String(text) => tail(text, 1).into(),
        _ => Json::Null,
    })
}

fn join(input: &Json, given: &Arguments<'_>) -> Outcome {
    let (items, glue) = (items(input), if given.0.is_empty() { " ".into() } else { given.text(0) });
    bounded(items.len().saturating_sub(1), &glue)?;
    Ok(items.into_iter().map(text_of).join(&glue).into())
}

fn map(input: &Json, given: &Arguments<'_>) -> Outcome {
    let member = |item| Ok(property(item, given.value(0))?.cloned().unwrap_or_default());
    items(input).into_iter().map(member).collect()
}

fn compact(mut keyed: Keyed<'_>) -> Outcome<Keyed<'_>> {
    keyed.retain(|(key, _)| !key.is_null());
    Ok(keyed)
}

fn uniq(keyed: Keyed<'_>) -> Outcome<Keyed<'_>> {
    charge(2 * keyed.iter().map(|(key, _)| cost::of_json(key)).sum::<usize>())?;
    Ok(keyed.into_iter().unique_by(|(key, _)| *key).collect())
}

/// Nulls come last.
fn sort(mut keyed: Keyed<'_>) -> Outcome<Keyed<'_>> {
    let keys = || keyed.iter().map(|(key, _)| *key).filter(|key| !key.is_null());
    charge(keys().map(cost::of_json).sum::<usize>() * (1 + keyed.len().max(1).ilog2() as usize))?;
    if !(keys().all(Json::is_string) || keys().all(Json::is_number) || keys().all_equal()) {
        return Err("needs items that are all text or all numbers");
    }
    keyed.sort_by(|(a, _), (b, _)| match (a, b) {
        (Json::String(a), Json::String(b)) => a.cmp(b),
        (Json::Number(a), Json::Number(b)) => compare(a, b),
        _ => a.is_null().cmp(&b.is_null()),
    });
    Ok(keyed)
}

/// Large integers that one float stands for are told apart by their exact values.
fn compare(a: &Number, b: &Number) -> Ordering {
    let key = |number: &Number| {
        let float = number.as_f64().unwrap_or_default();
        (float, number.as_i128().unwrap_or(float as i128))
    };
    key(a).partial_cmp(&key(b)).unwrap_or(Ordering::Equal)
}

/// Items are compared by the property that the argument names, or else whole.
fn by_key(
    input: &Json,
    given: &Arguments<'_>,
    choose: fn(Keyed<'_>) -> Outcome<Keyed<'_>>,
) -> Outcome {
    let (name, mut keyed) = (given.value(0), Vec::new());
    for item in items(input) {
        let key = if name.is_null() { Some(item) } else { property(item, name)? };
        let Some(key) = key else { return Ok(Json::Null) };
        keyed.push((key, item));
    }
    Ok(choose(keyed)?.into_iter().map(|(_, item)| item.clone()).collect())
}

/// Ruby's `item[name]`, which in a text finds the name itself. `None` if the item has no such lookup.
fn property<'a>(item: &'a Json, name: &'a Json) -> Outcome<Option<&'a Json>> {
    match (item, name) {
        (Json::Object(members), Json::String(name)) => {
            Ok(Some(members.get(name).unwrap_or(&Json::Null)))
        }
        (Json::Object(_), _) => Ok(Some(&Json::Null)),
        (Json::String(text), Json::String(part)) => {
            let is_found = part.len() <= text.len() && text.contains(part);
            Ok(Some(if is_found { name } else { &Json::Null }))
        }
        _ if item.is_null() || item.is_boolean() || item.is_f64() => Ok(None),
        _ => Err("needs objects to take a property from"),
    }
}

/// Nested lists are flattened. Null is an empty list, and any other value a list of one.
fn items(input: &Json) -> Vec<&Json> {
    fn gather<'a>(value: &'a Json, found: &mut Vec<&'a Json>) {
        match value {
            Json::Array(items) => items.iter().for_each(|item| gather(item, found)),
            item => found.push(item),
        }
    }
    let mut found = Vec::new();
    if !input.is_null() {
        gather(input, &mut found);
    }
    found
}
