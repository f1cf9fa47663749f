//! What a caller's rights can keep out of a report or an export.
//!
//! It goes by the rights alone. To say that something was in fact left out would tell that it exists.

use crate::access::{Caller, Capability, Resource};
use crate::domain::application::Permission;
use crate::domain::collection::Collection;
use crate::domain::container::ROOT;
use crate::domain::object::Object;
use crate::domain::schema::ID;
use crate::query::Query;

#[derive(Clone, Copy, PartialEq, serde::Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub enum Omission {
    #[serde(rename = "tokens in containers that are closed to this key")]
    Containers,
    #[serde(rename = "data that this key sees only masked or redacted")]
    Masked,
    #[serde(rename = "what this key's role denies")]
    Denied,
    #[serde(rename = "objects, or fields of them, that this key may not read")]
    Objects,
    #[serde(rename = "accesses, which take audit:read")]
    Accesses,
    #[serde(rename = "accesses that name only an id which another collection has too")]
    Namesakes,
}

impl Caller {
    /// Of the tokens that it reads with this permission.
    pub fn omissions(&self, permission: Permission) -> Vec<Omission> {
        let is_everywhere = self.require_everywhere(permission).is_ok();
        let is_masked = !self.reveals_all_in(permission, ROOT)
            && (is_everywhere || self.hides_some(permission));
        let found = [
            (!is_everywhere, Omission::Containers),
            (is_masked, Omission::Masked),
            (self.denying_role().is_some(), Omission::Denied),
        ];
        found.into_iter().filter_map(|(is_so, omission)| is_so.then_some(omission)).collect()
    }

    /// Of the tokens that it searches for with this query.
    pub fn omissions_in(&self, query: &Query) -> Vec<Omission> {
        let permission = Permission::TokenSearch;
        let is_open =
            |path: &str| self.owner().is_none() && self.grant(permission, &[path], None).is_ok();
        let mut omissions = self.omissions(permission);
        omissions.retain(|it| *it != Omission::Containers || !query.is_confined(&is_open));
        omissions
    }

    pub fn may_report_all_objects(&self) -> bool {
        let is_open = |collection: &Collection| {
            let names = collection.properties.iter().map(|property| property.name.as_str());
            let names = names.chain((!collection.properties.is_empty()).then_some(ID));
            itertools::iproduct!(names.collect::<Vec<_>>(), [false, true]).all(
                |(name, archived)| {
                    self.may_report(Resource {
                        collection: &collection.name,
                        property: Some(name),
                        archived,
                    })
                },
            )
        };
        self.require_everywhere(Permission::TokenRead).is_ok()
            && self.catalog.collections(self.tenant).all(|listed| is_open(&listed.value))
    }

    /// An object without a schema says no more than its tokens' records do.
    pub fn may_know_of(&self, object: &Object, archived: bool) -> bool {
        let collection = &object.collection;
        let schema = self.catalog.collection(self.tenant, collection);
        let is_bare =
            schema.is_none_or(|it| it.value.properties.is_empty()) && self.denying_role().is_none();
        self.require_everywhere(Permission::TokenRead).is_ok()
            && (is_bare || self.may_report(Resource { collection, property: Some(ID), archived }))
    }

    /// For a call that states no reason.
    pub fn may_report(&self, resource: Resource<'_>) -> bool {
        self.managing(Capability::DataReader).is_ok_and(|reader| reader.may_read(resource))
    }
}
