//! A policy can name a property by its type, which the schema gives. A token keeps its copy of a
//! value when the schema changes, so the change could let someone read that copy.

use super::resources::path_matches;
use crate::access::Caller;
use crate::budget;
use crate::domain::collection::Property;
use crate::domain::role::{ANY, Effect, Role};

impl Caller {
    /// Whether adding the property would let the caller read values of that name.
    pub fn is_allowed_by_type(&self, collection: &str, property: &Property) -> bool {
        let mut role = self.application.role.iter();
        role.any(|role| depends_on_type(role, Effect::Allow, collection, property))
    }

    /// Whether removing the property would lift any application's denial on values of that name.
    pub fn is_anyone_denied_by_type(&self, collection: &str, property: &Property) -> bool {
        let mut roles = self.catalog.applications(self.home).flat_map(|listed| &listed.value.role);
        roles.any(|role| depends_on_type(role, Effect::Deny, collection, property))
    }
}

/// Whether a policy on reading covers the property by its type, and not by its name.
fn depends_on_type(role: &Role, effect: Effect, collection: &str, property: &Property) -> bool {
    let is_reading = |operation: &String| [ANY, "read", "detokenize"].contains(&operation.as_str());
    let policies = role
        .policies
        .iter()
        .filter(|policy| policy.policy_type == effect && policy.operations.iter().any(is_reading));
    policies.flat_map(|policy| &policy.resources).any(|pattern| {
        // Past the budget the request's outcome is discarded, and this answer with it.
        budget::work(4).is_err()
            || itertools::iproduct!(["", "/archived"], ["", ".mask"]).any(|(area, mask)| {
                let covers = |kind: &str, name: &str| {
                    path_matches(pattern, &format!("{collection}{area}/{kind}/{name}{mask}"))
                };
                covers("types", &property.data_type_name) && !covers("properties", &property.name)
            })
    })
}
