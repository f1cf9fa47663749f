//! The vault's identity and its long-lived keys.
//!
//! They are random and wrapped, so a new master key changes no hash and no MAC.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use hmac::Mac;
use serde::Serialize;
use serde::de::DeserializeOwned;
use uuid::Uuid;
use zeroize::Zeroizing;

use super::seal::{KEY_BYTES, Key};
use super::{KeyStore, MasterKeys};
use crate::backend::codec;
use crate::domain::blind::{BlindKeys, HmacSha256, hmac_key};
use crate::domain::{Error, Ordinal, Result};

pub const ROOT: &str = "root";
/// Present once the log has its first commit. From then on an empty log is a lost log.
const FOUNDED: &str = "founded";
/// Chain, index, fingerprint, cursor, cursor nonce, inbox, audit, and a spare.
const KEY_COUNT: usize = 8;
const AUDIT_VERSION: u8 = 1;

pub struct RootKeys {
    pub identity: Uuid,
    pub chain: HmacSha256,
    pub blind: BlindKeys,
    pub inbox: crypto_box::SecretKey,
    audit: HmacSha256,
    cursor: Key,
    cursor_nonce: HmacSha256,
}

impl RootKeys {
    pub async fn load(store: &dyn KeyStore, master: &MasterKeys) -> Result<Option<Self>> {
        store.get(ROOT).await?.map(|stored| Self::unwrap(&stored.bytes, master)).transpose()
    }

    pub(super) fn unwrap(wrapped: &[u8], master: &MasterKeys) -> Result<Self> {
        Self::from_bytes(&master.unwrap(ROOT, wrapped)?)
            .ok_or_else(|| Error::internal("the root keys are incomplete; restore a backup"))
    }

    /// If two nodes race, both get the winner's keys.
    pub async fn create(store: &dyn KeyStore, master: &MasterKeys) -> Result<Self> {
        let mut plain = Zeroizing::new(vec![0; size_of::<Uuid>() + KEY_COUNT * KEY_BYTES]);
        rand::fill(plain.as_mut_slice());
        store.put(ROOT, None, master.wrap(ROOT, &plain)).await?;
        Self::load(store, master)
            .await?
            .ok_or_else(|| Error::Unavailable("another node is creating the vault".into()))
    }

    pub async fn is_founded(store: &dyn KeyStore) -> Result<bool> {
        Ok(store.get(FOUNDED).await?.is_some())
    }

    pub async fn mark_founded(store: &dyn KeyStore) -> Result<()> {
        store.put(FOUNDED, None, bytes::Bytes::from_static(&[1])).await.map(drop)
    }

    /// Hides paging state from a client, and binds it to one use in one tenant.
    pub fn seal_cursor(
        &self,
        purpose: &str,
        tenant: Ordinal,
        state: &impl Serialize,
    ) -> Result<String> {
        let (context, plain) =
            (format!("{purpose} {tenant}"), Zeroizing::new(codec::encode(state)?));
        // Cursors are too many for random nonces, so the nonce is a keyed hash of the content.
        let nonce =
            self.cursor_nonce.clone().chain_update(&context).chain_update([0]).chain_update(&plain);
        let nonce = nonce.finalize().into_bytes();
        let mut sealed = Vec::new();
        self.cursor.seal_with_nonce(
            std::array::from_fn(|at| nonce[at]),
            context.as_bytes(),
            &plain,
            &mut sealed,
        );
        Ok(BASE64_URL_SAFE_NO_PAD.encode(sealed))
    }

    pub fn open_cursor<T: DeserializeOwned>(
        &self,
        purpose: &str,
        tenant: Ordinal,
        cursor: &str,
    ) -> Option<T> {
        let sealed = BASE64_URL_SAFE_NO_PAD.decode(cursor).ok()?;
        codec::decode(&self.cursor.open(format!("{purpose} {tenant}").as_bytes(), &sealed)?).ok()
    }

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

    fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (identity, keys) = bytes.split_first_chunk()?;
        let key = |at: usize| keys.chunks_exact(KEY_BYTES).nth(at);
        Some(Self {
            identity: Uuid::from_bytes(*identity),
            chain: hmac_key(key(0)?),
            blind: BlindKeys::new(key(1)?, key(2)?),
            cursor: Key::from_slice(key(3)?)?,
            cursor_nonce: hmac_key(key(4)?),
            inbox: crypto_box::SecretKey::from_slice(key(5)?).ok()?,
            audit: hmac_key(key(6)?),
        })
    }
}
