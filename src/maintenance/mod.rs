//! Work on the stores themselves: verify, back up, restore, recover. It needs no running node.

mod amendments;
mod archive;
mod backup;
mod epoch;
mod inspection;
mod ledger;
mod links;
mod loss;
mod recover_admin;
mod restore;
mod trail;
mod verify;
mod walk;

pub use backup::{BackupFiles, back_up};
pub use inspection::{Findings, Inspection};
pub use loss::Loss;
pub use recover_admin::{Recovery, recover_admin};
pub use restore::{restore, restore_keys};
pub use verify::{Verified, verify};
pub use walk::last_commit;

use crate::domain::audit_entry::AuditEntry;

/// Every command that works on the stores leaves one.
pub fn command_entry(command: &str) -> AuditEntry {
    AuditEntry::new(&format!("tokenvault {command}"), 200)
}
