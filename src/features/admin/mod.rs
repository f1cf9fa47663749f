//! Tenants, applications, roles, issuers, views and defined indexes.

mod applications;
mod indexes;
mod issuers;
mod roles;
mod tenant_deletion;
mod tenants;
mod views;

use std::sync::Arc;

pub use applications::{ApplicationChange, Issued};
pub use indexes::{IndexDetails, IndexState, index, indexes};
pub use roles::role_document;

use super::changes::Changes;
use crate::outbound::Outbound;
use crate::vault::Vault;

pub struct Admin {
    pub vault: Arc<Vault>,
    /// It says which issuers' keys may be fetched.
    pub outbound: Arc<Outbound>,
    /// A tenant's subscriptions end with it.
    pub changes: Arc<Changes>,
}
