//! Who may call: tenants, applications and roles, admitting a call, and its audit entry.

mod admission;
mod applications;
mod auditing;
mod capacity;
mod recent_audit;
mod roles;
mod tenants;
mod throttle;

pub use applications::{ApplicationChange, Issued};
pub use auditing::AuditFilter;
pub use capacity::{BodyMemory, Capacity};
pub use recent_audit::AuditPlace;
pub use throttle::Throttle;
