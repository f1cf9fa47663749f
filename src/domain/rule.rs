//! A rule as an application's manager, or a session's maker, writes it.

use serde::{Deserialize, Serialize};

use super::application::{Permission, Transform};
use super::container::{self, ROOT};
use super::limits::ID_CHARS_MAX;
use super::text::{check_count, check_length, normalized};
use super::{Error, Result, Text};

/// Each rule is a term in every search that its holder makes.
pub const RULES_MAX: usize = 256;
pub const PERMISSIONS_MAX: usize = 64;
const CONDITIONS_MAX: usize = 8;
const DESCRIPTION_CHARS_MAX: usize = 1_024;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "Rule"))]
#[serde(deny_unknown_fields)]
pub struct RuleFields {
    #[serde(default)]
    pub description: String,
    pub priority: u32,
    /// Required, unless a session's rule has `conditions`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub container: Option<String>,
    /// Only for a session, in place of `container`. All must hold.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub conditions: Option<Vec<Condition>>,
    pub transform: Transform,
    /// Only with the transform `mask`: the view whose masks replace the tokens' own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub view: Option<String>,
    pub permissions: Vec<Permission>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Condition {
    pub attribute: Attribute,
    pub operator: Operator,
    pub value: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
pub enum Attribute {
    Id,
    Container,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
pub enum Operator {
    Equals,
    StartsWith,
}

/// Gives them in order of priority, and spelt as they are stored.
pub fn checked_rules(mut rules: Vec<RuleFields>) -> Result<Vec<RuleFields>> {
    check_count("rules", rules.len(), RULES_MAX)?;
    for (at, rule) in rules.iter_mut().enumerate() {
        rule.check().map_err(|error| error.under(&format!("rules[{at}]")))?;
    }
    rules.sort_by_key(|rule| rule.priority);
    if rules.first().is_some_and(|rule| rule.priority == 0)
        || rules.windows(2).any(|pair| pair[0].priority == pair[1].priority)
    {
        return Err(Error::invalid("rules", "must have priorities that differ, from 1 up"));
    }
    Ok(rules)
}

impl RuleFields {
    /// The container at the top of what it can cover.
    pub fn root(&self) -> &str {
        self.container.as_deref().unwrap_or(ROOT)
    }

    pub fn conditions(&self) -> &[Condition] {
        self.conditions.as_deref().unwrap_or_default()
    }

    fn check(&mut self) -> Result<()> {
        if self.description.chars().count() > DESCRIPTION_CHARS_MAX {
            let cause = format!("may have {DESCRIPTION_CHARS_MAX} characters at most");
            return Err(Error::invalid("description", cause));
        }
        self.conditions.take_if(|conditions| conditions.is_empty());
        match (&mut self.container, &mut self.conditions) {
            (Some(path), None) => *path = container::parse("container", &*path)?,
            (None, Some(conditions)) => {
                check_count("conditions", conditions.len(), CONDITIONS_MAX)?;
                conditions.iter_mut().try_for_each(Condition::check)?;
            }
            (None, None) => return Err(Error::required("container")),
            (Some(_), Some(_)) => {
                return Err(Error::invalid("conditions", "cannot stand beside container"));
            }
        }
        if self.view.is_some() && self.transform != Transform::Mask {
            return Err(Error::invalid("view", "is only for the transform mask"));
        }
        if self.permissions.is_empty() {
            return Err(Error::required("permissions"));
        }
        check_count("permissions", self.permissions.len(), PERMISSIONS_MAX)
    }
}

impl Condition {
    /// Without an id, only one on a container can hold.
    pub fn holds(&self, containers: &[impl Text], id: Option<&str>) -> bool {
        let fits = |text: &str| match self.operator {
            Operator::Equals => text == self.value,
            Operator::StartsWith => text.starts_with(&self.value),
        };
        match self.attribute {
            Attribute::Id => id.is_some_and(|id| fits(&normalized(id))),
            Attribute::Container => containers.iter().any(|path| fits(path)),
        }
    }

    fn check(&mut self) -> Result<()> {
        check_length("conditions", &self.value, ID_CHARS_MAX)?;
        self.value = match self.attribute {
            Attribute::Id => normalized(&self.value).into_owned(),
            Attribute::Container => container::parse("conditions", &self.value)?,
        };
        Ok(())
    }
}
