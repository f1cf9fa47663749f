//! What a caller's rights can keep out of a report or an export.
//!
//! It goes by the rights alone. To say that something was in fact left out would tell that it exists.

use super::{Caller, Capability, Resource, containers};
use crate::domain::application::{Permission, Transform};
use crate::domain::container::ROOT;

#[derive(Clone, Copy, PartialEq, serde::Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub enum Omission {
    #[serde(rename = "tokens in containers that are closed to this key, and objects")]
    Containers,
    #[serde(rename = "data that this key sees only masked or redacted")]
    Masked,
    #[serde(rename = "what this key's role denies")]
    Denied,
    #[serde(rename = "fields of objects that this key may not read")]
    Fields,
    #[serde(rename = "accesses, which take audit:read")]
    Accesses,
}

impl Caller {
    /// Of the tokens that it reads with this permission.
    pub fn omissions(&self, permission: Permission) -> Vec<Omission> {
        let application = &self.application;
        let is_everywhere = self.require_everywhere(permission).is_ok();
        let hides = |transform| containers::under(application, permission, transform).is_some();
        let is_masked = !containers::reveals_subtree(application, permission, ROOT)
            && (is_everywhere || [Transform::Mask, Transform::Redact].into_iter().any(hides));
        let found = [
            (!is_everywhere, Omission::Containers),
            (is_masked, Omission::Masked),
            (self.denying_role().is_some(), Omission::Denied),
        ];
        found.into_iter().filter_map(|(is_so, omission)| is_so.then_some(omission)).collect()
    }

    /// For a call that states no reason.
    pub fn may_report(&self, resource: Resource<'_>) -> bool {
        self.managing(Capability::DataReader).is_ok_and(|reader| reader.may_read(resource))
    }
}
