//! A role's capabilities and policies.
//!
//! A call that states a reason needs an allow and no deny. Every other call is
//! still bound by the denials, as if its reason were `AppFunctionality`.

use super::{Caller, containers};
use crate::domain::application::Permission;
use crate::domain::role::{ANY, Effect, Policy, Role};
use crate::domain::text::quotable;
use crate::domain::{Denial, Error, Result, Timestamp, Token};
use crate::query::{Field, Query, Status};

/// The first is the default.
pub const REASONS: &[&str] = &[
    "AppFunctionality",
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

/// Something that policies name, within a collection.
#[derive(Clone, Copy)]
pub struct Resource<'a> {
    pub collection: &'a str,
    /// A property, perhaps with a transformation as in `email.mask`. `None` is the collection's tokens.
    pub property: Option<&'a str>,
    pub archived: bool,
}

impl Caller {
    /// Opens the routes of any of these capabilities. From here on the role's policies decide.
    pub fn with_capability(mut self, any_of: &[Capability], reason: &'static str) -> Result<Self> {
        if !any_of.iter().any(|capability| self.has_capability(*capability)) {
            return Err(Denial::Capability(any_of.first().map_or("", |first| first.into())).into());
        }
        self.reason = Some(reason);
        Ok(self)
    }

    pub fn check_policy(&self, operation: Operation, resource: Resource<'_>) -> Result<()> {
        let allowed = match &self.application.role {
            Some(role) => self.votes(role, Effect::Allow, operation, resource),
            // Without a role, the container rules decide, and they are checked for each token.
            None => true,
        };
        if allowed && !self.denies(operation, resource) {
            Ok(())
        } else {
            Err(Denial::Policy.into())
        }
    }

    /// For what reaches all of a collection's objects, whatever their properties.
    pub fn check_objects_not_denied(&self, operation: Operation, collection: &str) -> Result<()> {
        let schema = self.catalog.collection(self.tenant, collection);
        let names = schema
            .iter()
            .flat_map(|listed| &listed.value.properties)
            .map(|property| property.name.as_str());
        let denied = names.map(Some).chain([Some("id"), None]).any(|property| {
            self.denies(operation, Resource { collection, property, archived: false })
        });
        if denied { Err(Denial::Policy.into()) } else { Ok(()) }
    }

    /// Queries for the tokens that a denial hides.
    pub(super) fn denied_tokens(&self) -> Vec<Query> {
        if self.denying_role().is_none() {
            return Vec::new();
        }
        let denied = self.catalog.collections(self.tenant).filter_map(|listed| {
            let collection = listed.value.name.as_str();
            let denies = |archived| {
                self.denies(Operation::Read, Resource { collection, property: None, archived })
            };
            let all = Query::is(Field::Collection, collection);
            if denies(false) {
                Some(all)
            } else {
                denies(true).then(|| all.and(Query::Status(Status::Archived)))
            }
        });
        denied.collect()
    }

    pub(super) fn check_denials(
        &self,
        permission: Permission,
        token: &Token,
        now: Timestamp,
    ) -> Result<()> {
        let operation = match permission {
            Permission::TokenCreate => return self.check_may_tokenize(token),
            Permission::TokenUpdate => Operation::Write,
            Permission::TokenDelete => Operation::Delete,
            _ => Operation::Read,
        };
        let denied = self.denying_role().is_some()
            && token.records.iter().any(|record| {
                self.denies(
                    operation,
                    Resource {
                        collection: &record.collection,
                        property: None,
                        archived: !token.is_active(now),
                    },
                )
            });
        if denied { Err(Denial::Policy.into()) } else { Ok(()) }
    }

    pub fn check_may_tokenize(&self, token: &Token) -> Result<()> {
        if self.denies_a_property(Operation::Tokenize, token, false) {
            Err(Denial::Policy.into())
        } else {
            Ok(())
        }
    }

    pub fn is_denied_data(&self, token: &Token, now: Timestamp) -> bool {
        [Operation::Read, Operation::Detokenize]
            .into_iter()
            .any(|operation| self.denies_a_property(operation, token, !token.is_active(now)))
    }

    fn denies_a_property(&self, operation: Operation, token: &Token, archived: bool) -> bool {
        if self.denying_role().is_none() {
            return false;
        }
        let properties = token.properties();
        // A one-way token keeps no names, so it answers to the name of a plain value.
        let names =
            properties.keys().map(String::as_str).chain(properties.is_empty().then_some("data"));
        itertools::iproduct!(names, &token.records).any(|(name, record)| {
            self.denies(
                operation,
                Resource { collection: &record.collection, property: Some(name), archived },
            )
        })
    }

    fn has_capability(&self, capability: Capability) -> bool {
        let holds = |permission| containers::holds(&self.application, permission);
        match (&self.application.role, capability) {
            (Some(role), _) => role_has(role, capability.into()),
            (None, Capability::TokensReader) => holds(Permission::TokenSearch),
            (None, Capability::TokensDetokenizer) => holds(Permission::TokenRead),
            (None, Capability::TokensWriter) => {
                [Permission::TokenCreate, Permission::TokenUpdate, Permission::TokenDelete]
                    .into_iter()
                    .any(holds)
            }
            (None, _) => false,
        }
    }

    fn denying_role(&self) -> Option<&Role> {
        self.application.role.as_ref().filter(|role| role.denials().next().is_some())
    }

    /// What is denied while active stays denied once it is archived.
    fn denies(&self, operation: Operation, resource: Resource<'_>) -> bool {
        self.denying_role().is_some_and(|role| {
            [resource, Resource { archived: false, ..resource }]
                .into_iter()
                .any(|resource| self.votes(role, Effect::Deny, operation, resource))
        })
    }

    fn votes(
        &self,
        role: &Role,
        effect: Effect,
        operation: Operation,
        resource: Resource<'_>,
    ) -> bool {
        let lists =
            |list: &[String], wanted: &str| list.iter().any(|item| item == ANY || item == wanted);
        let names = self.names_of(resource);
        role.policies.iter().any(|policy| {
            policy.policy_type == effect
                && lists(&policy.operations, operation.into())
                && lists(&policy.reasons, self.reason.unwrap_or(REASONS[0]))
                && itertools::iproduct!(&policy.resources, &names)
                    .any(|(pattern, name)| path_matches(pattern, name))
        })
    }

    /// A property can be named by itself or by its type.
    fn names_of(&self, Resource { collection, property, archived }: Resource<'_>) -> Vec<String> {
        let base = if archived { format!("{collection}/archived") } else { collection.to_owned() };
        let Some(property) = property else { return vec![format!("{base}/tokens")] };
        let (name, suffix) = property.split_at(property.find('.').unwrap_or(property.len()));
        let schema = self.catalog.collection(self.tenant, collection);
        let typed = schema
            .and_then(|listed| listed.value.properties.iter().find(|known| known.name == name));
        let by_type = typed.map(|known| format!("{base}/types/{}{suffix}", known.data_type_name));
        [format!("{base}/properties/{property}")].into_iter().chain(by_type).collect()
    }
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

pub(super) fn role_has(role: &Role, capability: &str) -> bool {
    role.capabilities
        .iter()
        .any(|held| [ANY, Capability::System.into(), capability].contains(&held.as_str()))
}

fn is_resource(pattern: &str) -> bool {
    let rest =
        pattern.split_once('/').map(|(_, rest)| rest.strip_prefix("archived/").unwrap_or(rest));
    let parts: Vec<_> = rest.unwrap_or_default().split('/').collect();
    pattern == ANY || matches!(parts[..], [ANY | "tokens"] | ["properties" | "types" | ANY, _])
}

/// `*` stays within one part of the path, unless it is the pattern's whole last part.
fn path_matches(pattern: &str, name: &str) -> bool {
    let text_matches = |pattern, text| wildmatch::WildMatch::new(pattern).matches(text);
    match (pattern.split_once('/'), name.split_once('/')) {
        (Some((first, rest)), Some((part, others))) => {
            text_matches(first, part) && path_matches(rest, others)
        }
        (None, None) => text_matches(pattern, name),
        (None, Some(_)) => pattern == ANY,
        (Some(_), None) => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wildcard_does_not_reach_archived_data_by_accident() {
        for (pattern, name, matches) in [
            ("*", "people/archived/tokens", true),
            ("people/*", "people/properties/email", true),
            ("*/tokens", "people/tokens", true),
            ("*/tokens", "people/archived/tokens", false),
            ("*/properties/_*", "people/properties/_tenant_id", true),
            ("*/properties/_*", "people/properties/email", false),
            ("people/properties/email", "people/properties/email.mask", false),
        ] {
            assert_eq!(path_matches(pattern, name), matches, "{pattern} {name}");
        }
    }
}
