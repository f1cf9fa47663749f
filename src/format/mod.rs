//! What is stored: a commit, a sealed entity, and a batch of audit entries.
//!
//! What a release stored is upgraded here as it is read. Its commits and audit entries have frozen types.
//! Its entities are the start of today's encoding, so a new field goes into the additions, and none is moved.

mod audit;
mod commit;
mod entity;
mod released_commits;
mod released_entities;

pub use audit::{AuditBatch, BatchNumber, decode_audit_batch};
pub use commit::{
    COMMIT_VERSION, Commit, Entry, Horizon, InboxPlace, Recycling, Remains, THINNED_VERSION,
};
pub use entity::{
    ENTITY_VERSION, HEADER_BYTES_MAX, Header, decode_entity, encode_entity, key_slot, latest_epoch,
    upgrade,
};
