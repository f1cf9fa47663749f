//! Who may call: tenants, applications and roles, admitting a call, and its audit entry.

mod admission;
mod audit_filter;
mod auditing;
mod capacity;
mod logins;
mod recent_audit;
mod runs;
mod sessions;
mod throttle;
pub use sessions::{PendingSession, SessionTerms, StartedSession};
mod usage;

pub use audit_filter::{AuditFilter, Related};
pub use auditing::{TrailPage, name_caller};
pub use capacity::{BodyMemory, Capacity};
pub use logins::Logins;
pub use recent_audit::AuditPlace;
pub use runs::{Audited, Runs};
pub use throttle::Throttle;
