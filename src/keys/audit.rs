//! Sealing the batches of the audit trail.

use hmac::Mac;
use zeroize::Zeroizing;

use super::RootKeys;
use super::seal::Key;

const AUDIT_VERSION: u8 = 1;

impl RootKeys {
    /// A version, a salt and the sealed bytes. Batches are too many for one key, so the salt gives each its own.
    pub fn seal_audit(&self, plain: &[u8]) -> bytes::Bytes {
        let salt = rand::random();
        let mut sealed = [&[AUDIT_VERSION][..], &salt as &[u8; 16]].concat();
        self.audit_key(&salt).seal(&[AUDIT_VERSION], plain, &mut sealed);
        sealed.into()
    }

    pub fn open_audit(&self, sealed: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let (salt, sealed) = sealed.strip_prefix(&[AUDIT_VERSION])?.split_first_chunk()?;
        self.audit_key(salt).open(&[AUDIT_VERSION], sealed)
    }

    fn audit_key(&self, salt: &[u8; 16]) -> Key {
        Key::new(self.audit.clone().chain_update(salt).finalize().into_bytes().into())
    }
}
