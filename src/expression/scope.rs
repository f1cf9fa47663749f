//! The variables of an expression, shown to Liquid so that a missing property is null.
//!
//! Liquid fails on a missing property, and counts `.size` in bytes. Both are
//! mended by making every value look like an object that has every key.

use std::collections::BTreeMap;

use liquid::model::{DisplayCow, KStringCow, ObjectView, ScalarCow, State, Value, ValueView};
use serde_json::Value as Json;

#[derive(Debug)]
pub struct Scope(Node);

#[derive(Debug)]
enum Node {
    Leaf(Value),
    Array(Vec<Scope>),
    Object(Vec<(String, Scope)>),
}

static MISSING: Scope = Scope(Node::Leaf(Value::Nil));

impl Scope {
    pub fn new(data: &Json, metadata: &BTreeMap<String, String>) -> Self {
        let metadata = metadata.iter().map(|(key, text)| (key.clone(), Self::leaf(text.clone())));
        Self(Node::Object(vec![
            ("data".to_owned(), Self::of(data)),
            ("metadata".to_owned(), Self(Node::Object(metadata.collect()))),
        ]))
    }

    pub(super) fn of(json: &Json) -> Self {
        match json {
            Json::Null => Self(Node::Leaf(Value::Nil)),
            Json::Bool(flag) => Self::leaf(*flag),
            Json::String(text) => Self::leaf(text.clone()),
            Json::Number(number) => match (number.as_i64(), number.as_f64()) {
                (Some(integer), _) => Self::leaf(integer),
                (None, Some(float)) if number.is_f64() => Self::leaf(float),
                // Liquid's integers are signed, and a float would lose digits.
                _ => Self::leaf(number.to_string()),
            },
            Json::Array(items) => Self(Node::Array(items.iter().map(Self::of).collect())),
            Json::Object(members) => Self(Node::Object(
                members.iter().map(|(key, member)| (key.clone(), Self::of(member))).collect(),
            )),
        }
    }

    pub(super) fn json_at(&self, path: &[String]) -> serde_json::Result<Json> {
        serde_json::to_value(
            path.iter()
                .try_fold(self, |node, name| node.child(name))
                .unwrap_or(&MISSING)
                .to_value(),
        )
    }

    fn leaf(value: impl Into<ScalarCow<'static>>) -> Self {
        Self(Node::Leaf(Value::scalar(value)))
    }

    fn members(&self) -> &[(String, Scope)] {
        match &self.0 {
            Node::Object(members) => members,
            _ => &[],
        }
    }

    fn child(&self, key: &str) -> Option<&Self> {
        match (&self.0, key) {
            (Node::Array(items), "first") => items.first(),
            (Node::Array(items), "last") => items.last(),
            (Node::Array(items), _) => match key.parse::<isize>().ok()? {
                back @ ..0 => items.get(items.len().checked_add_signed(back)?),
                at => items.get(at.unsigned_abs()),
            },
            _ => self.members().iter().find(|(name, _)| name == key).map(|(_, member)| member),
        }
    }
}

impl ValueView for Scope {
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
        "value"
    }

    fn query_state(&self, state: State) -> bool {
        self.to_value().query_state(state)
    }

    fn to_kstr(&self) -> KStringCow<'_> {
        self.to_value().to_kstr().into_owned().into()
    }

    fn to_value(&self) -> Value {
        match &self.0 {
            Node::Leaf(value) => value.clone(),
            Node::Array(items) => Value::array(items.iter().map(Self::to_value)),
            Node::Object(members) => Value::Object(
                members
                    .iter()
                    .map(|(key, member)| (key.clone().into(), member.to_value()))
                    .collect(),
            ),
        }
    }

    fn as_scalar(&self) -> Option<ScalarCow<'_>> {
        match &self.0 {
            Node::Leaf(value) => value.as_scalar(),
            _ => None,
        }
    }

    fn as_object(&self) -> Option<&dyn ObjectView> {
        Some(self)
    }
}

impl ObjectView for Scope {
    fn as_value(&self) -> &dyn ValueView {
        self
    }

    fn size(&self) -> i64 {
        let size = match &self.0 {
            Node::Leaf(value) => value.to_kstr().chars().count(),
            Node::Array(items) => items.len(),
            Node::Object(members) => members.len(),
        };
        size as i64
    }

    fn keys<'k>(&'k self) -> Box<dyn Iterator<Item = KStringCow<'k>> + 'k> {
        Box::new(self.iter().map(|(key, _)| key))
    }

    fn values<'k>(&'k self) -> Box<dyn Iterator<Item = &'k dyn ValueView> + 'k> {
        Box::new(self.iter().map(|(_, member)| member))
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
