//! The variables of an expression. A missing member is null.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::ops::Deref;

use serde_json::Value;

use super::output::Operand;
use super::{ExpressionError, cost, text_of};
use crate::budget;

pub struct Scope<'a> {
    data: &'a Value,
    metadata: &'a dyn Metadata,
    /// Few expressions need this copy.
    metadata_value: OnceCell<Value>,
    /// Whether the members of `data` are the variables, in place of those two.
    is_spread: bool,
}

/// A token's, whether it owns its texts or borrows them.
pub trait Metadata {
    fn to_value(&self) -> Value;
}

impl<S: Deref<Target = str>> Metadata for BTreeMap<S, S> {
    fn to_value(&self) -> Value {
        self.iter().map(|(key, value)| (&**key, &**value)).collect()
    }
}

impl<'a> Scope<'a> {
    pub fn new(data: &'a Value, metadata: &'a dyn Metadata) -> Self {
        Self { data, metadata, metadata_value: OnceCell::new(), is_spread: false }
    }

    /// Each member of this object is a variable.
    pub fn of_members(variables: &'a Value) -> Self {
        Self {
            is_spread: true,
            ..Self::new(variables, const { &BTreeMap::<String, String>::new() })
        }
    }

    pub(super) fn value_of<'s>(
        &'s self,
        operand: &'s Operand,
    ) -> Result<Cow<'s, Value>, ExpressionError> {
        let steps = match operand {
            Operand::Literal(value) => return Ok(Cow::Borrowed(value)),
            Operand::Variable(steps) => steps,
        };
        let mut found = match self.value_of(&steps[0])?.as_str() {
            Some(name) if self.is_spread => &self.data[name],
            Some("data") => self.data,
            Some("metadata") => self.metadata_value.get_or_init(|| self.metadata.to_value()),
            _ => &Value::Null,
        };
        for (at, step) in steps.iter().enumerate().skip(1) {
            let step = self.value_of(step)?;
            if step.is_null() || step.is_array() || step.is_object() {
                return Err(ExpressionError::Syntax);
            }
            let key = text_of(&step);
            found = match member(found, &key) {
                None if key == "size" && at + 1 == steps.len() => {
                    return Ok(Cow::Owned(size(found)?.into()));
                }
                member => member.unwrap_or(&Value::Null),
            };
        }
        admitted(Cow::Borrowed(found))
    }
}

/// Charges for a value. Liquid's integers are signed, and a float would lose digits, so a wider one becomes text.
pub(super) fn admitted(mut value: Cow<'_, Value>) -> Result<Cow<'_, Value>, ExpressionError> {
    budget::steps(cost::of_json(&value))?;
    if holds_wide_number(&value) {
        respell_wide_numbers(value.to_mut());
    }
    Ok(value)
}

fn member<'a>(parent: &'a Value, key: &str) -> Option<&'a Value> {
    let Value::Array(items) = parent else { return parent.get(key) };
    match key {
        "first" => items.first(),
        "last" => items.last(),
        _ => match key.parse::<isize>().ok()? {
            back @ ..0 => items.get(items.len().checked_add_signed(back)?),
            at => items.get(at.unsigned_abs()),
        },
    }
}

fn size(value: &Value) -> Result<usize, ExpressionError> {
    Ok(match value {
        Value::Array(items) => items.len(),
        Value::Object(members) => members.len(),
        scalar => budget::steps(cost::of_json(scalar)).map(|()| text_of(scalar).chars().count())?,
    })
}

fn holds_wide_number(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(holds_wide_number),
        Value::Object(members) => members.values().any(holds_wide_number),
        scalar => scalar.is_u64() && !scalar.is_i64(),
    }
}

fn respell_wide_numbers(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(respell_wide_numbers),
        Value::Object(members) => members.values_mut().for_each(respell_wide_numbers),
        scalar if holds_wide_number(scalar) => *scalar = scalar.to_string().into(),
        _ => {}
    }
}
