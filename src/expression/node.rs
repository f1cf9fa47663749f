//! JSON as Liquid is shown it, so that a missing property is null.
//!
//! Liquid fails on a missing property, and counts `.size` in bytes. Both are
//! mended by making every value look like an object that has every key.

use liquid::model::{DisplayCow, KStringCow, ObjectView, ScalarCow, State, Value, ValueView};
use serde_json::Value as Json;

use super::cost;
use crate::budget;

#[derive(Debug)]
pub enum Node {
    Leaf(Value),
    Array(Vec<Node>),
    /// In the order of their keys.
    Object(Vec<(String, Node)>),
}

static MISSING: Node = Node::Leaf(Value::Nil);

impl Node {
    pub fn of(json: &Json) -> Self {
        match json {
            Json::Array(items) => Self::Array(items.iter().map(Self::of).collect()),
            Json::Object(members) => {
                // `collect` would make room for four members in every object.
                let mut nodes = Vec::with_capacity(members.len());
                nodes.extend(members.iter().map(|(key, member)| (key.clone(), Self::of(member))));
                Self::Object(nodes)
            }
            scalar => Self::Leaf(to_liquid(scalar.clone())),
        }
    }

    fn members(&self) -> &[(String, Node)] {
        match self {
            Self::Object(members) => members,
            _ => &[],
        }
    }

    fn child(&self, key: &str) -> Option<&Self> {
        match self {
            Self::Array(items) => item(items, key),
            _ => {
                let at = self.members().binary_search_by(|(name, _)| name.as_str().cmp(key));
                at.ok().map(|at| &self.members()[at].1)
            }
        }
    }

    fn copy(&self, steps: &mut usize) -> Value {
        match self {
            Self::Leaf(value) => {
                *steps += cost::of_text(&value.to_kstr());
                value.clone()
            }
            Self::Array(items) => {
                *steps += cost::NODE;
                Value::array(items.iter().map(|item| item.copy(steps)))
            }
            Self::Object(members) => {
                *steps +=
                    cost::OBJECT + members.iter().map(|(key, _)| cost::of_text(key)).sum::<usize>();
                let members =
                    members.iter().map(|(key, member)| (key.clone().into(), member.copy(steps)));
                Value::Object(members.collect())
            }
        }
    }
}

pub fn item<'a, T>(items: &'a [T], key: &str) -> Option<&'a T> {
    match key {
        "first" => items.first(),
        "last" => items.last(),
        _ => match key.parse::<isize>().ok()? {
            back @ ..0 => items.get(items.len().checked_add_signed(back)?),
            at => items.get(at.unsigned_abs()),
        },
    }
}

/// Liquid's integers are signed, and a float would lose digits, so it sees such a number as text.
pub fn is_too_wide(number: &serde_json::Number) -> bool {
    number.is_u64() && !number.is_i64()
}

pub fn to_liquid(json: Json) -> Value {
    match json {
        Json::Null => Value::Nil,
        Json::Bool(flag) => Value::scalar(flag),
        Json::String(text) => Value::scalar(text),
        Json::Number(number) => match (number.as_i64(), number.as_f64()) {
            (Some(integer), _) => Value::scalar(integer),
            (None, Some(float)) if !is_too_wide(&number) => Value::scalar(float),
            _ => Value::scalar(number.to_string()),
        },
        Json::Array(items) => Value::array(items.into_iter().map(to_liquid)),
        Json::Object(members) => Value::Object(
            members.into_iter().map(|(key, member)| (key.into(), to_liquid(member))).collect(),
        ),
    }
}

/// Counts the objects in a value without copying it.
pub fn objects_in(value: &dyn ValueView) -> usize {
    let inner = match value.as_array() {
        Some(items) => Some(items.values()),
        None => value.as_object().filter(|_| !value.is_scalar()).map(ObjectView::values),
    };
    usize::from(value.type_name() == "object") + inner.map_or(0, |all| all.map(objects_in).sum())
}

pub fn to_json(value: &dyn ValueView) -> Json {
    if let Some(items) = value.as_array() {
        return items.values().map(to_json).collect();
    }
    match value.as_object() {
        Some(members) => {
            members.iter().map(|(key, member)| (key.to_string(), to_json(member))).collect()
        }
        // The literals `empty` and `blank`.
        None if value.is_state() => "".into(),
        None => serde_json::to_value(value.to_value()).unwrap_or_default(),
    }
}

impl ValueView for Node {
    fn as_debug(&self) -> &dyn std::fmt::Debug {
        self
    }

    fn render(&self) -> DisplayCow<'_> {
        DisplayCow::Owned(Box::new(self.to_kstr()))
    }

    /// Used only in errors, which must not hold the value.
    fn source(&self) -> DisplayCow<'_> {
        DisplayCow::Borrowed(&"")
    }

    fn type_name(&self) -> &'static str {
        if matches!(self, Self::Object(_)) { "object" } else { "value" }
    }

    fn query_state(&self, state: State) -> bool {
        self.to_value().query_state(state)
    }

    fn to_kstr(&self) -> KStringCow<'_> {
        self.to_value().to_kstr().into_owned().into()
    }

    /// The next filter finds the budget exceeded.
    fn to_value(&self) -> Value {
        let mut steps = 0;
        let value = self.copy(&mut steps);
        let _ = budget::steps(steps);
        value
    }

    fn as_scalar(&self) -> Option<ScalarCow<'_>> {
        match self {
            Self::Leaf(value) => value.as_scalar(),
            _ => None,
        }
    }

    fn as_object(&self) -> Option<&dyn ObjectView> {
        Some(self)
    }
}

impl ObjectView for Node {
    fn as_value(&self) -> &dyn ValueView {
        self
    }

    fn size(&self) -> i64 {
        let size = match self {
            Self::Leaf(_) => self.to_kstr().chars().count(),
            Self::Array(items) => items.len(),
            Self::Object(members) => members.len(),
        };
        size as i64
    }

    fn keys<'k>(&'k self) -> Box<dyn Iterator<Item = KStringCow<'k>> + 'k> {
        Box::new(self.iter().map(|(key, _)| key))
    }

    fn values<'k>(&'k self) -> Box<dyn Iterator<Item = &'k dyn ValueView> + 'k> {
        match self {
            Self::Array(items) => Box::new(items.iter().map(ObjectView::as_value)),
            _ => Box::new(self.iter().map(|(_, member)| member)),
        }
    }

    fn iter<'k>(&'k self) -> Box<dyn Iterator<Item = (KStringCow<'k>, &'k dyn ValueView)> + 'k> {
        Box::new(
            self.members().iter().map(|(key, member)| (key.as_str().into(), member.as_value())),
        )
    }

    fn contains_key(&self, _: &str) -> bool {
        true
    }

    fn get<'s>(&'s self, key: &str) -> Option<&'s dyn ValueView> {
        match self.child(key) {
            Some(child) => Some(child),
            // Liquid then asks for `size()`.
            None if key == "size" => None,
            None => Some(&MISSING),
        }
    }
}
