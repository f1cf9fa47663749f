//! What stands in one `{{ }}`. Evaluation and every check of an expression read this one tree.

use std::borrow::Cow;
use std::fmt::{self, Display};

use itertools::Itertools;
use serde_json::Value;

use super::filters::{self, Arguments, Function};
use super::{ExpressionError, RESULT_BYTES_MAX, Scope, cost};
use crate::budget;

/// No filter takes more.
const ARGUMENTS_MAX: usize = 4;

#[derive(Clone, PartialEq)]
pub struct Output {
    pub(super) subject: Operand,
    pub(super) calls: Vec<Call>,
}

#[derive(Clone)]
pub(super) struct Call {
    pub name: &'static str,
    pub function: Function,
    pub arguments: Vec<Operand>,
}

#[derive(Clone, PartialEq)]
pub(super) enum Operand {
    Literal(Value),
    /// Its name, and then each member or index.
    Variable(Vec<Operand>),
}

impl Output {
    /// The variable or literal before the filters, such as `data.number`.
    pub fn subject(&self) -> String {
        self.subject.to_string()
    }

    /// Each in one spelling, such as `reveal:2,4` or `json:'$.number'`.
    pub fn filters(&self) -> impl Iterator<Item = String> {
        self.calls.iter().map(|Call { name, arguments, .. }| match arguments.is_empty() {
            true => (*name).to_owned(),
            false => format!("{name}:{}", arguments.iter().format(",")),
        })
    }

    /// The members that it reads of a variable. A path ends before a step that is no plain name.
    pub fn paths(&self, variable: &str) -> Vec<Vec<String>> {
        let read = self.variables().filter(|steps| steps[0].name() == Some(variable));
        read.map(|steps| steps[1..].iter().map_while(Operand::name).map(str::to_owned).collect())
            .collect()
    }

    pub fn reads_other_than(&self, variables: &[&str]) -> bool {
        !self.variables().all(|steps| steps[0].name().is_some_and(|name| variables.contains(&name)))
    }

    /// The steps of each, wherever it stands.
    fn variables(&self) -> impl Iterator<Item = &[Operand]> {
        let arguments = self.calls.iter().flat_map(|call| &call.arguments);
        let mut unread = Vec::from_iter(arguments.chain([&self.subject]));
        std::iter::from_fn(move || {
            loop {
                if let Operand::Variable(steps) = unread.pop()? {
                    unread.extend(steps);
                    return Some(&steps[..]);
                }
            }
        })
    }

    pub fn reads(&self, variable: &str) -> bool {
        !self.paths(variable).is_empty()
    }

    pub(super) fn is_random(&self) -> bool {
        self.calls.iter().any(|call| filters::is_random(call.name))
    }

    pub(super) fn evaluate<'a>(
        &'a self,
        scope: &'a Scope<'_>,
    ) -> Result<Cow<'a, Value>, ExpressionError> {
        budget::steps(cost::CALL)?;
        self.calls.iter().try_fold(scope.value_of(&self.subject)?, |input, call| {
            let arguments = call.arguments.iter().take(ARGUMENTS_MAX).map(|it| scope.value_of(it));
            let result = (call.function)(&input, &Arguments(arguments.try_collect()?));
            let result = result.map_err(|cause| ExpressionError::Filter(call.name, cause))?;
            if cost::bytes_of(&result) > RESULT_BYTES_MAX {
                return Err(ExpressionError::ResultTooLarge);
            }
            budget::steps(cost::CALL)?;
            super::scope::admitted(Cow::Owned(result))
        })
    }
}

impl Operand {
    fn name(&self) -> Option<&str> {
        let Self::Literal(Value::String(name)) = self else { return None };
        let is_name = name.starts_with(|c: char| !c.is_ascii_digit() && c != '-')
            && name.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '-'));
        is_name.then_some(name)
    }
}

impl Display for Operand {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Literal(Value::String(text)) if text.contains('\'') => write!(out, "\"{text}\""),
            Self::Literal(Value::String(text)) => write!(out, "'{text}'"),
            Self::Literal(other) => other.fmt(out),
            Self::Variable(steps) => {
                steps.iter().enumerate().try_for_each(|(at, step)| match step.name() {
                    Some(name) => write!(out, "{}{name}", if at == 0 { "" } else { "." }),
                    None => write!(out, "[{step}]"),
                })
            }
        }
    }
}

impl PartialEq for Call {
    fn eq(&self, other: &Self) -> bool {
        (self.name, &self.arguments) == (other.name, &other.arguments)
    }
}
