//! Work on the stores themselves: verify, back up, restore. It needs no running node.

mod archive;
mod backup;
mod restore;
mod verify;
mod walk;

pub use backup::{BackupFiles, back_up};
pub use restore::restore;
pub use verify::{Verified, verify};
pub use walk::last_commit;
