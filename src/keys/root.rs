//! The vault's identity and its long-lived keys.
//!
//! They are random and wrapped, so a new master key changes no hash and no MAC. Each rotation adds
//! the key of a new epoch instead. That goes into every later seal, so no older key backup opens one.

use std::sync::Arc;

use arc_swap::ArcSwap;
use hmac::Mac;
use uuid::Uuid;
use zeroize::Zeroizing;

use super::envelope::StoredRoot;
use super::master::{Prefer, wrap};
use super::seal::{KEY_BYTES, Key};
use super::{KeyStore, MasterKeys};
use crate::domain::blind::{BlindKeys, HmacSha256, hmac_key};
use crate::domain::{Error, Result};

pub const ROOT: &str = "root";
/// Present once the log has its first commit. From then on an empty log is a lost log.
const FOUNDED: &str = "founded";
/// Chain, index, fingerprint, cursor, cursor nonce, inbox, audit, and a spare.
const KEY_COUNT: usize = 8;

pub struct RootKeys {
    pub identity: Uuid,
    pub chain: HmacSha256,
    pub blind: BlindKeys,
    pub inbox: crypto_box::SecretKey,
    pub(super) audit: HmacSha256,
    pub(super) cursor: Key,
    pub(super) cursor_nonce: HmacSha256,
    /// From epoch 1 on. Epoch 0 has no key.
    epochs: ArcSwap<Vec<HmacSha256>>,
}

impl RootKeys {
    pub async fn load(store: &dyn KeyStore, master: &MasterKeys) -> Result<Option<Self>> {
        let Some(stored) = store.get(ROOT).await? else { return Ok(None) };
        Self::unwrap(&StoredRoot::decode(&stored.bytes)?, master).await.map(Some)
    }

    pub(super) async fn unwrap(stored: &StoredRoot, master: &MasterKeys) -> Result<Self> {
        master.fetch_key_for(&stored.wrapped, stored).await?;
        Self::from_bytes(&master.unwrap(ROOT, &stored.wrapped)?)
            .ok_or_else(|| Error::internal("the root keys are incomplete; restore a backup"))
    }

    /// If two nodes race, both get the winner's keys.
    pub async fn create(store: &dyn KeyStore, master: &MasterKeys) -> Result<Self> {
        let mut plain = Zeroizing::new(vec![0; size_of::<Uuid>() + KEY_COUNT * KEY_BYTES]);
        rand::fill(plain.as_mut_slice());
        let identity = Uuid::from_bytes(std::array::from_fn(|at| plain[at]));
        let (key, envelope) = master.next(Prefer::Service, identity).await?;
        let root =
            StoredRoot { envelopes: Vec::from_iter(envelope), wrapped: wrap(&key, ROOT, &plain) };
        store.put(ROOT, None, root.encode()?).await?;
        Self::load(store, master)
            .await?
            .ok_or_else(|| Error::Unavailable("another node is creating the vault".into()))
    }

    /// The one in which it seals.
    pub fn epoch(&self) -> u32 {
        self.epochs.load().len() as u32
    }

    /// `None` if that epoch is later than these keys.
    pub(super) fn in_epoch(&self, epoch: u32, key: Key) -> Option<Key> {
        let Some(at) = epoch.checked_sub(1) else { return Some(key) };
        let mixer = self.epochs.load().get(at as usize)?.clone();
        Some(Key::new(mixer.chain_update(key.expose()).finalize().into_bytes().into()))
    }

    pub(super) fn take_epochs(&self, later: &Self) {
        self.epochs.rcu(|own| {
            std::cmp::max_by_key(Arc::clone(own), later.epochs.load_full(), |it| it.len())
        });
    }

    pub async fn is_founded(store: &dyn KeyStore) -> Result<bool> {
        Ok(store.get(FOUNDED).await?.is_some())
    }

    pub async fn mark_founded(store: &dyn KeyStore) -> Result<()> {
        store.put(FOUNDED, None, bytes::Bytes::from_static(&[1])).await.map(drop)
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
            epochs: ArcSwap::from_pointee((KEY_COUNT..).map_while(key).map(hmac_key).collect()),
        })
    }
}
