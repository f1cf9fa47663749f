//! Sealing the batches of the audit trail, the nodes' marks, and the ledger of a key backup.

use super::RootKeys;
use super::seal::{Key, Plaintext};
use crate::domain::Result;

/// The first version's entries lack an issuer and a subject. The first two lack an id, and name no epoch.
const AUDIT_VERSION: u8 = 3;
const LEDGER: &[u8; 16] = b"backup ledger v1";

impl RootKeys {
    /// A version, the epoch, a salt and the sealed bytes. Batches are too many for one key, so the salt gives each its own.
    pub fn seal_audit(&self, plain: &[u8]) -> bytes::Bytes {
        let (epoch, salt): (_, [u8; 16]) = (self.epoch(), rand::random());
        let mut sealed = [&[AUDIT_VERSION][..], &epoch.to_be_bytes(), &salt].concat();
        let key = self.in_known_epoch(epoch, self.audit_key(&salt));
        key.seal(&[AUDIT_VERSION], plain, &mut sealed);
        sealed.into()
    }

    /// Also gives the version.
    pub fn open_audit(&self, sealed: &[u8]) -> Option<(u8, Plaintext)> {
        let (version, epoch, rest) = read_header(sealed)?;
        let (salt, sealed) = rest.split_first_chunk()?;
        Some((version, self.in_epoch(epoch, self.audit_key(salt))?.open(&[version], sealed)?))
    }

    /// For a mark, which is sealed as a batch is. `None` if it is another vault's, or from before a rekey.
    pub async fn open_mark(&self, sealed: &[u8]) -> Result<Option<Plaintext>> {
        let epoch = audit_epoch(sealed);
        self.reach_epoch(epoch).await?;
        Ok(self.open_audit(sealed).filter(|_| epoch >= self.floor()).map(|(_, plain)| plain))
    }

    pub fn seal_ledger(&self, plain: &[u8]) -> Vec<u8> {
        let mut sealed = Vec::new();
        self.ledger_key().seal(LEDGER, plain, &mut sealed);
        sealed
    }

    pub fn open_ledger(&self, sealed: &[u8]) -> Option<Plaintext> {
        self.ledger_key().open(LEDGER, sealed)
    }

    fn ledger_key(&self) -> Key {
        self.in_known_epoch(self.floor(), self.audit_key(LEDGER))
    }

    fn audit_key(&self, salt: &[u8; 16]) -> Key {
        Key::derived(&self.audit, salt)
    }
}

pub fn audit_epoch(sealed: &[u8]) -> u32 {
    read_header(sealed).map_or(0, |(_, epoch, _)| epoch)
}

fn read_header(sealed: &[u8]) -> Option<(u8, u32, &[u8])> {
    match *sealed {
        [AUDIT_VERSION, a, b, c, d, ref rest @ ..] => {
            Some((AUDIT_VERSION, u32::from_be_bytes([a, b, c, d]), rest))
        }
        [version @ (1 | 2), ref rest @ ..] => Some((version, 0, rest)),
        _ => None,
    }
}
