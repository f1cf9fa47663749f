//! The capabilities, operations and reasons that a role may name.

use super::resources::is_resource;
use crate::domain::role::{ANY, Policy, Role};
use crate::domain::text::quotable;
use crate::domain::{Error, Result};

pub const DEFAULT_REASON: &str = "AppFunctionality";
pub const REASONS: &[&str] = &[
    DEFAULT_REASON,
    "Analytics",
    "Notifications",
    "Marketing",
    "ThirdPartyMarketing",
    "FraudPreventionSecurityAndCompliance",
    "AccountManagement",
    "Maintenance",
    "DataSubjectRequest",
    "Other",
];

#[derive(Debug, Clone, Copy, PartialEq, strum::IntoStaticStr)]
#[strum(prefix = "Cap")]
pub enum Capability {
    System,
    TokensReader,
    TokensWriter,
    TokensDetokenizer,
    TransactionIdReader,
    DataReader,
    DataWriter,
    DataSearcher,
    CollectionsReader,
    CollectionsWriter,
    #[strum(serialize = "IAMReader")]
    IamReader,
    #[strum(serialize = "IAMWriter")]
    IamWriter,
}

#[derive(Debug, Clone, Copy, PartialEq, strum::IntoStaticStr, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum Operation {
    Read,
    Write,
    Delete,
    Search,
    Tokenize,
    Detokenize,
    Stats,
}

/// A misspelt denial would deny nothing, so it is refused.
pub fn check_role(role: &Role) -> Result<()> {
    let unknown = |what: &str, name: &str| {
        Err(Error::invalid(what, format!("has the unknown entry `{}`", quotable(name))))
    };
    if let Some(name) =
        role.capabilities.iter().find(|name| *name != ANY && !name.starts_with("Cap"))
    {
        return unknown("capabilities", name);
    }
    for Policy { operations, reasons, resources, .. } in &role.policies {
        let is_operation = |name: &str| {
            name.parse::<Operation>().is_ok() || ["encrypt", "decrypt", "hash", ANY].contains(&name)
        };
        if let Some(name) = operations.iter().find(|name| !is_operation(name)) {
            return unknown("operations", name);
        }
        if let Some(name) =
            reasons.iter().find(|name| *name != ANY && !REASONS.contains(&name.as_str()))
        {
            return unknown("reasons", name);
        }
        if resources.iter().any(|pattern| !is_resource(pattern)) {
            let forms = "must each be *, or COLLECTION/[archived/] and then tokens, properties/NAME or types/TYPE";
            return Err(Error::invalid("resources", forms));
        }
    }
    Ok(())
}

pub fn role_has(role: &Role, capability: &str) -> bool {
    role.capabilities
        .iter()
        .any(|held| [ANY, Capability::System.into(), capability].contains(&held.as_str()))
}
