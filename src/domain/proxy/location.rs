//! The places in a body that a path such as `$.cards[*].number` names.

use std::ops::Range;
use std::str::FromStr;
use std::sync::LazyLock;

use regex::Regex;
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::budget;
use crate::domain::Result;
use crate::domain::json;

const STEPS_MAX: usize = 16;

static STEP: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#"^(?:\.([^.\[\]]+)|\['([^']+)'\]|\["([^"]+)"\]|\[([\w*]+)\])"#)
        .expect("it is valid")
});

/// Each step is a name or an index. `None` is a `*`.
pub struct Location(Vec<Option<String>>);

/// The members of an object, with both of two that have one name.
struct Entries<'a>(Vec<(String, &'a RawValue)>);

impl FromStr for Location {
    type Err = &'static str;

    fn from_str(path: &str) -> Result<Self, Self::Err> {
        let wanted = "must be a path of up to 16 names, indexes and *, such as $.cards[*].number";
        let (mut rest, mut steps) = (path.strip_prefix('$').ok_or(wanted)?, Vec::new());
        while let Some((whole, [name])) = STEP.captures(rest).map(|it| it.extract()) {
            steps.push(Some(name.to_owned()).filter(|name| name != "*"));
            rest = &rest[whole.len()..];
        }
        if rest.is_empty() && (1..=STEPS_MAX).contains(&steps.len()) {
            Ok(Self(steps))
        } else {
            Err(wanted)
        }
    }
}

impl Location {
    /// Adds where its values lie in the JSON, other than nulls. False if a member on the way is missing.
    pub fn find_in(&self, text: &str, places: &mut Vec<Range<usize>>) -> Result<bool> {
        let (mut values, mut is_whole) =
            (vec![json::parse_outline::<&RawValue>(text.as_bytes())?], true);
        for step in &self.0 {
            for parent in std::mem::take(&mut values).into_iter().filter(|it| it.get() != "null") {
                let (children, before) = (children_of(parent)?, values.len());
                let is_named = |name: &String| step.as_ref().is_none_or(|step| step == name);
                values.extend(children.into_iter().filter(|it| is_named(&it.0)).map(|it| it.1));
                let may_be_empty = step.is_none() && parent.get().starts_with(['[', '{']);
                is_whole &= may_be_empty || values.len() > before;
            }
        }
        let place = |value: &str| {
            let start = value.as_ptr().addr() - text.as_ptr().addr();
            start..start + value.len()
        };
        places.extend(values.into_iter().map(RawValue::get).filter(|it| *it != "null").map(place));
        Ok(is_whole)
    }

    /// A form spells `$.card.number` as `card.number` or `card[number]`.
    pub fn names_field(&self, field: &str) -> bool {
        let parts = Vec::from_iter(field.split(['.', '[']).map(|part| part.trim_end_matches(']')));
        let fits =
            |(step, part): (&Option<String>, &&str)| step.as_ref().is_none_or(|it| it == part);
        self.0 == [Some(field.to_owned())]
            || (self.0.len() == parts.len() && self.0.iter().zip(&parts).all(fits))
    }
}

/// An item's name is its index.
fn children_of(parent: &RawValue) -> Result<Vec<(String, &RawValue)>> {
    let text = parent.get().as_bytes();
    budget::work(1 + text.len() / 16)?;
    budget::hold(memchr::memchr_iter(b',', text).count() * 2 * size_of::<(String, &RawValue)>())?;
    Ok(match text[0] {
        b'{' => json::parse_outline::<Entries<'_>>(text)?.0,
        b'[' => {
            (0_u32..).map(|at| at.to_string()).zip(json::parse_outline::<Vec<_>>(text)?).collect()
        }
        _ => Vec::new(),
    })
}

impl<'a> Deserialize<'a> for Entries<'a> {
    fn deserialize<D: Deserializer<'a>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_map(Self(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Entries<'a> {
    type Value = Self;

    fn expecting(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut members: A) -> Result<Self, A::Error> {
        while let Some(entry) = members.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}
