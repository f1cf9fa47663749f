//! Opens a batch of audit entries.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::backend::Message;
use crate::domain::Sequence;
use crate::domain::audit_entry::AuditEntry;
use crate::format::{AuditBatch, decode_audit_batch};
use crate::keys::{RootKeys, audit_epoch};

/// More than a node's clock may be ahead of a command's.
const CLOCKS_DIFFER_BY: std::time::Duration = std::time::Duration::from_mins(5);

/// A batch's sequence and its id. As bytes, so that a cursor's length tells nothing.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct BatchPlace([u8; 8], [u8; 16]);

impl BatchPlace {
    pub fn of(batch: &Message) -> Self {
        Self(batch.sequence.0.to_be_bytes(), batch_id(&batch.bytes).to_be_bytes())
    }

    pub fn sequence(self) -> Sequence {
        Sequence(u64::from_be_bytes(self.0))
    }
}

/// `None` if it is damaged, is another vault's, or came after a rekey had replaced its keys.
/// One that a node had sealed by then may still come late.
pub fn open_batch(root: &RootKeys, sequence: Sequence, sealed: &[u8]) -> Option<AuditBatch> {
    let (version, plain) = root.open_audit(sealed)?;
    let salt = u128::from_be_bytes(*sealed.get(1..)?.first_chunk()?);
    let retired = root.retirement_of(audit_epoch(sealed)).filter(|it| sequence > it.trail_end);
    let is_forged =
        |entry: &AuditEntry| retired.is_some_and(|it| entry.time > it.at.plus(CLOCKS_DIFFER_BY));
    let batch = decode_audit_batch(version, salt, &plain).ok()?;
    (!batch.entries.iter().any(is_forged)).then_some(batch)
}

/// It tells a batch from any other.
pub fn batch_id(sealed: &[u8]) -> u128 {
    let digest = Sha256::digest(sealed);
    u128::from_be_bytes(std::array::from_fn(|at| digest[at]))
}
