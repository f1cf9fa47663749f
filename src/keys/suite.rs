//! The root keys that a rekey replaces. Each is mixed of the vault's first one and the key of the rekey's epoch.

use blake2::{Blake2b, Digest};
use crypto_box::aead::Aead;
use crypto_box::{KEY_SIZE, SalsaBox};
use hmac::Mac;

use super::RootKeys;
use super::seal::{Key, Plaintext};
use crate::domain::Timestamp;
use crate::domain::blind::{HmacSha256, hmac_key};
use crate::domain::veil::Veil;

pub struct Suite {
    /// That of its rekey, or 0.
    pub epoch: u32,
    /// It has taken in the vault's identity.
    pub chain: HmacSha256,
    /// A key of its own, so that no mark can pass for a commit.
    pub mark: HmacSha256,
    pub(super) cursor: Key,
    pub(super) cursor_nonce: HmacSha256,
    pub(super) veil: Veil,
    commit: Key,
    commit_nonce: HmacSha256,
    inbox: crypto_box::SecretKey,
    inbox_public: [u8; KEY_SIZE],
}

/// An inbox message that has opened.
pub struct Inboxed {
    pub plain: Plaintext,
    /// It came after a rekey, and yet the old keys open it.
    pub is_outdated: bool,
}

impl Suite {
    /// The keys are those of the chain, the cursors, their nonces and the inbox.
    pub(super) fn new(epoch: u32, identity: uuid::Uuid, keys: [Key; 4]) -> Self {
        let [chain, cursor, cursor_nonce, inbox] = keys;
        let chain = hmac_key(chain.expose());
        let inbox = crypto_box::SecretKey::from_bytes(*inbox.expose());
        let derived = |purpose| Key::derived(&chain, purpose);
        Self {
            epoch,
            mark: hmac_key(derived("high-water mark").expose()),
            cursor,
            cursor_nonce: hmac_key(cursor_nonce.expose()),
            veil: Veil::new(derived("veil").expose()),
            commit: derived("commit"),
            commit_nonce: hmac_key(derived("commit nonce").expose()),
            inbox_public: inbox.public_key().to_bytes(),
            inbox,
            chain: chain.chain_update(identity),
        }
    }

    /// A restore that is run again must write the same bytes.
    pub fn seal_commit(&self, plain: &[u8], out: &mut Vec<u8>) {
        self.commit.seal_alike(&self.commit_nonce, &[], plain, out);
    }

    pub fn open_commit(&self, sealed: &[u8]) -> Option<bytes::Bytes> {
        self.commit.open(&[], sealed).map(Plaintext::into_bytes)
    }

    /// Opens a libsodium sealed box. `SecretKey::unseal` takes twice as long, since it derives the public key each time.
    fn open_box(&self, sealed: &[u8]) -> Option<Plaintext> {
        let (sender, boxed) = sealed.split_first_chunk::<KEY_SIZE>()?;
        let nonce = Blake2b::new_with_prefix(sender).chain_update(self.inbox_public).finalize();
        SalsaBox::new(&(*sender).into(), &self.inbox)
            .decrypt(&nonce, boxed)
            .ok()
            .map(Plaintext::from)
    }
}

impl RootKeys {
    pub fn inbox_public_key(&self) -> [u8; 32] {
        self.latest_suite().inbox_public
    }

    pub fn open_inbox(&self, sealed: &[u8], stored_at: Timestamp) -> Option<Inboxed> {
        self.suites_since(0).find_map(|suite| {
            let plain = suite.open_box(sealed)?;
            Some(Inboxed {
                plain,
                is_outdated: self.retirement_of(suite.epoch).is_some_and(|it| stored_at > it.at),
            })
        })
    }

    /// For the blocks of one segment of an index that was begun under this floor.
    pub fn index_key(&self, floor: u32, segment: u64) -> Key {
        let key = Key::derived(&self.audit, format!("index segment {segment}"));
        self.in_known_epoch(floor, key)
    }
}
