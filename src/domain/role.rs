//! A role: capabilities open routes, and policies open data. `access` interprets them.

use serde::{Deserialize, Serialize};

pub const ANY: &str = "*";

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Role {
    pub name: String,
    pub capabilities: Vec<String>,
    pub policies: Vec<Policy>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Policy {
    pub policy_type: Effect,
    pub operations: Vec<String>,
    pub reasons: Vec<String>,
    pub resources: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Effect {
    Allow,
    Deny,
}

impl Role {
    pub fn denials(&self) -> impl Iterator<Item = &Policy> {
        self.policies.iter().filter(|policy| policy.policy_type == Effect::Deny)
    }
}

impl Policy {
    pub fn allow_all() -> Self {
        let any = || vec![ANY.to_owned()];
        Self { policy_type: Effect::Allow, operations: any(), reasons: any(), resources: any() }
    }
}
