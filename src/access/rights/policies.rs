//! What a caller's role allows and denies.
//!
//! A call that states a reason needs an allow and no deny. Every other call is
//! still bound by the denials, as if its reason were `AppFunctionality`.

use super::resources::{Resource, path_matches};
use super::roles::{Capability, DEFAULT_REASON, Operation, role_has};
use crate::access::Caller;
use crate::budget;
use crate::domain::application::{ApplicationKind, Permission};
use crate::domain::property_types::types_in;
use crate::domain::role::{ANY, Effect, Policy, Role};
use crate::domain::token::Strategy;
use crate::domain::{Denial, Result, Text, Timestamp, Token};
use crate::query::{Field, Query, Status};

impl Caller {
    /// Opens the routes of any of these capabilities. From here on the role's policies decide.
    pub fn with_capability(mut self, any_of: &[Capability], reason: &'static str) -> Result<Self> {
        if !any_of.iter().any(|capability| self.has_capability(*capability)) {
            return Err(Denial::Capability(any_of.first().map_or("", |first| first.into())).into());
        }
        self.reason = Some(reason);
        Ok(self)
    }

    /// For the calls that manage collections and users, which state no reason.
    pub fn managing(&self, capability: Capability) -> Result<Self> {
        self.clone().with_capability(&[capability], DEFAULT_REASON)
    }

    pub fn check_policy(&self, operation: Operation, resource: Resource<'_>) -> Result<()> {
        let allowed = match &self.application.role {
            Some(role) => self.votes(role, Effect::Allow, operation, resource),
            // Without a role, the container rules decide, and they are checked for each token.
            None => true,
        };
        refuse_if(!allowed || self.denies(operation, resource))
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
        refuse_if(denied)
    }

    /// Whether the caller could read this property of an object in plain.
    pub fn may_read(&self, resource: Resource<'_>) -> bool {
        self.require_objects(Permission::TokenRead).is_ok()
            && self.check_policy(Operation::Read, resource).is_ok()
    }

    /// Whether some reason would let it search by this property.
    pub fn may_search(&self, resource: Resource<'_>) -> bool {
        let allows = |role| {
            let mut policies = self.naming(role, Operation::Search, resource);
            policies.any(|policy| policy.policy_type == Effect::Allow)
        };
        self.has_capability(Capability::DataSearcher) && self.application.role.iter().any(allows)
    }

    /// A user's role binds every call that it can make. Other callers could read a copy through
    /// another API, where allow policies do not count.
    pub fn check_may_copy(&self, resource: Resource<'_>) -> Result<()> {
        refuse_if(self.application.kind != ApplicationKind::User && !self.may_read(resource))
    }

    /// In every collection whose tokens this one's value could be compared with.
    pub(in crate::access) fn may_read_properties(&self, token: &Token<impl Text>) -> bool {
        let properties = token.properties();
        let own = token.records.iter().map(|record| &*record.collection);
        // A chosen id is compared with whichever token has it.
        let reaches_all = token.has_global_scope() || !token.id.is_empty();
        let others = self.catalog.collections(self.tenant).take_while(|_| reaches_all);
        let is_readable = |collection| {
            let resource = |name| Resource { collection, property: Some(name), archived: false };
            properties.keys().all(|name| self.may_read(resource(name)))
        };
        !properties.is_empty()
            && own.chain(others.map(|it| it.value.name.as_str())).all(is_readable)
    }

    pub(in crate::access) fn is_denied_some_data(&self) -> bool {
        let mut denials = self.application.role.iter().flat_map(Role::denials);
        denials.any(|denial| {
            [Operation::Read, Operation::Detokenize]
                .into_iter()
                .any(|operation| lists(&denial.operations, operation.into()))
        })
    }

    /// Queries for the tokens that a denial hides.
    pub(in crate::access) fn denied_tokens(&self) -> Vec<Query> {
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

    pub(in crate::access) fn check_denials(
        &self,
        permission: Permission,
        token: &Token<impl Text>,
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
        refuse_if(denied)
    }

    /// For a call that gives a token's data property by property, each under its own policies.
    pub fn check_type_not_denied(&self, token: &Token<impl Text>, archived: bool) -> Result<()> {
        let Some(role) = self.denying_role() else { return Ok(()) };
        let denies = |operation| self.denies_its_type(role, operation, token, archived);
        refuse_if([Operation::Read, Operation::Detokenize].into_iter().any(denies))
    }

    pub(in crate::access) fn check_may_tokenize(&self, token: &Token<impl Text>) -> Result<()> {
        // Whoever later detokenizes a pointer gets its object's values, which its maker never sent.
        let may_point = || self.application.kind == ApplicationKind::User || self.has_full_sight();
        if token.strategy == Strategy::Pointer && !may_point() {
            return Err(Denial::Pointer.into());
        }
        refuse_if(self.denies_a_property(Operation::Tokenize, token, false))
    }

    pub(in crate::access) fn is_denied_data(
        &self,
        token: &Token<impl Text>,
        now: Timestamp,
    ) -> bool {
        [Operation::Read, Operation::Detokenize]
            .into_iter()
            .any(|operation| self.denies_a_property(operation, token, !token.is_active(now)))
    }

    fn denies_a_property(
        &self,
        operation: Operation,
        token: &Token<impl Text>,
        archived: bool,
    ) -> bool {
        let Some(role) = self.denying_role() else { return false };
        if self.denies_its_type(role, operation, token, archived) {
            return true;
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

    /// A published token's type says what it holds, where no schema does.
    fn denies_its_type(
        &self,
        role: &Role,
        operation: Operation,
        token: &Token<impl Text>,
        archived: bool,
    ) -> bool {
        let areas = ["", "/archived"].into_iter().take(1 + usize::from(archived));
        let mut names = itertools::iproduct!(types_in(token.kind), &token.records, areas)
            .map(|(name, record, area)| format!("{}{area}/types/{name}", &*record.collection));
        names.any(|name| {
            role.denials().any(|denial| {
                lists(&denial.operations, operation.into())
                    && lists(&denial.reasons, self.reason.unwrap_or(DEFAULT_REASON))
                    && budget::work(denial.resources.len()).is_ok()
                    && denial.resources.iter().any(|pattern| path_matches(pattern, &name))
            })
        })
    }

    fn has_capability(&self, capability: Capability) -> bool {
        let needed: &[Permission] = match capability {
            Capability::TokensReader => &[Permission::TokenSearch],
            Capability::TokensDetokenizer => &[Permission::TokenRead],
            Capability::TokensWriter => {
                &[Permission::TokenCreate, Permission::TokenUpdate, Permission::TokenDelete]
            }
            _ => &[],
        };
        let is_ruled = || needed.iter().any(|permission| self.holds(*permission));
        match &self.application.role {
            Some(role) => {
                role_has(role, capability.into()) && (self.session.is_none() || is_ruled())
            }
            None => is_ruled(),
        }
    }

    pub(in crate::access) fn denying_role(&self) -> Option<&Role> {
        self.application.role.as_ref().filter(|role| role.denials().next().is_some())
    }

    /// What is denied while active stays denied once it is archived.
    pub(in crate::access) fn denies(&self, operation: Operation, resource: Resource<'_>) -> bool {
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
        self.naming(role, operation, resource).any(|policy| {
            policy.policy_type == effect
                && lists(&policy.reasons, self.reason.unwrap_or(DEFAULT_REASON))
        })
    }

    /// The role's policies on this operation and resource, whatever their reasons.
    fn naming<'r>(
        &self,
        role: &'r Role,
        operation: Operation,
        resource: Resource<'_>,
    ) -> impl Iterator<Item = &'r Policy> {
        let _ = budget::work(1 + role.policies.len() / 16);
        let names = resource.names(&self.catalog, self.tenant);
        role.policies.iter().filter(move |policy| {
            lists(&policy.operations, operation.into())
                // Past the budget the request's outcome is discarded, and this answer with it.
                && budget::work(policy.resources.len()).is_ok()
                && itertools::iproduct!(&policy.resources, &names)
                    .any(|(pattern, name)| path_matches(pattern, name))
        })
    }
}

fn lists(list: &[String], wanted: &str) -> bool {
    list.iter().any(|item| item == ANY || item == wanted)
}

pub fn refuse_if(is_denied: bool) -> Result<()> {
    if is_denied { Err(Denial::Policy.into()) } else { Ok(()) }
}
