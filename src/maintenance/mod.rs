//! Work on the stores themselves: verify, back up, restore, compact, recover. It needs no running node.

mod amendments;
mod archive;
mod backup;
mod compact;
mod epoch;
mod inspection;
mod ledger;
mod links;
mod loss;
mod manifest;
mod recover_admin;
mod restore;
mod trail;
mod until;
mod verify;
mod walk;

pub use backup::back_up;
pub use compact::{Compacted, compact};
pub use inspection::{Findings, Inspection};
pub use loss::Loss;
pub use manifest::BackupPlaces;
pub use recover_admin::{Recovery, recover_admin};
pub use restore::{restore, restore_keys};
pub use until::Until;
pub use verify::{Verified, verify};

use crate::domain::audit_entry::AuditEntry;

/// Every command that works on the stores leaves one.
pub fn command_entry(command: &str) -> AuditEntry {
    AuditEntry::new(&format!("tokenvault {command}"), 200)
}
