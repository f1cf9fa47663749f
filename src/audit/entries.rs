//! Opens a batch of audit entries.

use sha2::{Digest, Sha256};

use crate::format::{AuditBatch, decode_audit_batch};
use crate::keys::RootKeys;

/// A batch whose bytes fail the test has none. `None` if it is damaged, or is another vault's.
pub fn open_batch(
    root: &RootKeys,
    sealed: &[u8],
    may_match: impl Fn(&[u8]) -> bool,
) -> Option<AuditBatch> {
    let (version, plain) = root.open_audit(sealed)?;
    let salt = u128::from_be_bytes(*sealed.get(1..)?.first_chunk()?);
    if may_match(&plain) {
        decode_audit_batch(version, salt, &plain).ok()
    } else {
        Some(AuditBatch::default())
    }
}

/// It tells a batch from any other.
pub fn batch_id(sealed: &[u8]) -> u128 {
    let digest = Sha256::digest(sealed);
    u128::from_be_bytes(std::array::from_fn(|at| digest[at]))
}
