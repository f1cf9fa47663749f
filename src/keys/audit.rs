//! Sealing the batches of the audit trail, and the ledger of a key backup.

use hmac::Mac;

use super::RootKeys;
use super::seal::{Key, Plaintext};

/// The first version's entries lack an issuer and a subject.
const AUDIT_VERSION: u8 = 2;

const LEDGER: &[u8; 16] = b"backup ledger v1";

impl RootKeys {
    pub fn seal_ledger(&self, plain: &[u8]) -> Vec<u8> {
        let mut sealed = Vec::new();
        self.audit_key(LEDGER).seal(LEDGER, plain, &mut sealed);
        sealed
    }

    pub fn open_ledger(&self, sealed: &[u8]) -> Option<Plaintext> {
        self.audit_key(LEDGER).open(LEDGER, sealed)
    }

    /// A version, a salt and the sealed bytes. Batches are too many for one key, so the salt gives each its own.
    pub fn seal_audit(&self, plain: &[u8]) -> bytes::Bytes {
        let salt = rand::random();
        let mut sealed = [&[AUDIT_VERSION][..], &salt as &[u8; 16]].concat();
        self.audit_key(&salt).seal(&[AUDIT_VERSION], plain, &mut sealed);
        sealed.into()
    }

    /// Also gives the version.
    pub fn open_audit(&self, sealed: &[u8]) -> Option<(u8, Plaintext)> {
        let (&version, rest) = sealed.split_first().filter(|(it, _)| **it <= AUDIT_VERSION)?;
        let (salt, sealed) = rest.split_first_chunk()?;
        Some((version, self.audit_key(salt).open(&[version], sealed)?))
    }

    fn audit_key(&self, salt: &[u8; 16]) -> Key {
        Key::new(self.audit.clone().chain_update(salt).finalize().into_bytes().into())
    }
}
