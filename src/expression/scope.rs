//! The variables of an expression.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::collections::BTreeMap;

use serde_json::Value as Json;

use super::node::{Node, is_too_wide, item, to_json, to_liquid};
use super::{ExpressionError, cost};
use crate::budget;

pub struct Scope<'a> {
    data: &'a Json,
    metadata: &'a BTreeMap<String, String>,
    /// A copy for Liquid, which many tokens never need.
    variables: OnceCell<Node>,
}

impl<'a> Scope<'a> {
    pub fn new(data: &'a Json, metadata: &'a BTreeMap<String, String>) -> Self {
        Self { data, metadata, variables: OnceCell::new() }
    }

    pub(super) fn variables(&self) -> &Node {
        self.variables.get_or_init(|| {
            let text = |text: &String| Node::Leaf(liquid::model::Value::scalar(text.clone()));
            let metadata = self.metadata.iter().map(|(key, value)| (key.clone(), text(value)));
            Node::Object(vec![
                ("data".to_owned(), Node::of(self.data)),
                ("metadata".to_owned(), Node::Object(metadata.collect())),
            ])
        })
    }

    /// A member of `data`, as Liquid would give it.
    pub(super) fn data_at(&self, path: &[String]) -> Result<Cow<'a, Json>, ExpressionError> {
        let found = self.find(path);
        budget::steps(cost::of_json(found))?;
        Ok(match holds_wide_number(found) {
            true => Cow::Owned(to_json(&to_liquid(found.clone()))),
            false => Cow::Borrowed(found),
        })
    }

    /// As `data_at`. `None`, at no cost, unless the member is text.
    pub(super) fn text_at(&self, path: &[String]) -> Result<Option<&'a str>, ExpressionError> {
        let text = self.find(path).as_str();
        budget::steps(text.map_or(0, cost::of_text))?;
        Ok(text)
    }

    fn find(&self, path: &[String]) -> &'a Json {
        let found = path.iter().try_fold(self.data, |parent, name| match parent {
            Json::Array(items) => item(items, name),
            _ => parent.get(name),
        });
        found.unwrap_or(&Json::Null)
    }
}

fn holds_wide_number(json: &Json) -> bool {
    match json {
        Json::Number(number) => is_too_wide(number),
        Json::Array(items) => items.iter().any(holds_wide_number),
        Json::Object(members) => members.values().any(holds_wide_number),
        _ => false,
    }
}
