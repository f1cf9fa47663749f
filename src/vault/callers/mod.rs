//! Who may call: tenants, applications and roles, admitting a call, and its audit entry.

mod admission;
mod applications;
mod audit_filter;
mod auditing;
mod capacity;
mod issuers;
mod logins;
mod recent_audit;
mod roles;
mod tenant_deletion;
mod tenants;
mod throttle;
mod usage;

pub use applications::{ApplicationChange, Issued};
pub use audit_filter::{AuditFilter, Related};
pub use capacity::{BodyMemory, Capacity};
pub use logins::Logins;
pub use recent_audit::AuditPlace;
pub use throttle::Throttle;
