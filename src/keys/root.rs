//! The vault's identity and its long-lived keys.
//!
//! They are random and wrapped, so a new master key changes no hash and no MAC. Each rotation adds
//! the key of a new epoch instead. That goes into every later seal, so no older key backup opens one.

use std::sync::Arc;
use std::time::Instant;

use arc_swap::ArcSwap;
use parking_lot::RwLock;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::envelope::StoredRoot;
use super::epochs::{Epoch, Epochs};
use super::master::{Prefer, wrap};
use super::seal::{KEY_BYTES, Key, Plaintext};
use super::{KeyStore, MasterKeys};
use crate::backend::codec;
use crate::domain::blind::{BlindKeys, HmacSha256, hmac_key};
use crate::domain::{Error, Result};

pub const ROOT: &str = "root";
/// Present once the log has its first commit. From then on an empty log is a lost log.
const FOUNDED: &str = "founded";

pub struct RootKeys {
    pub identity: Uuid,
    pub blind: BlindKeys,
    pub(super) audit: HmacSha256,
    pub(super) epochs: ArcSwap<Epochs>,
    pub(super) store: Arc<dyn KeyStore>,
    pub(super) master: MasterKeys,
    /// The revision that it has opened last and when that was the newest, or why it cannot open the newest.
    pub(super) followed: RwLock<Result<(u64, Instant)>>,
}

/// What the root's blob wraps.
pub(super) struct Unwrapped {
    pub founding: Founding,
    pub epochs: Vec<Epoch>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Founding {
    identity: [u8; 16],
    /// Chain, index, fingerprint, cursor, cursor nonce, inbox, audit, and a spare.
    keys: [[u8; KEY_BYTES]; 8],
}

impl RootKeys {
    pub async fn load(store: &Arc<dyn KeyStore>, master: &MasterKeys) -> Result<Option<Arc<Self>>> {
        let Some(stored) = store.get(ROOT).await? else { return Ok(None) };
        let root = Unwrapped::open(&StoredRoot::decode(&stored.bytes)?, master).await?;
        Ok(Some(Self::new(&root, stored.number, Arc::clone(store), master.clone())))
    }

    /// If two nodes race, both get the winner's keys.
    pub async fn create(store: &Arc<dyn KeyStore>, master: &MasterKeys) -> Result<Arc<Self>> {
        let founding = Founding { identity: rand::random(), keys: rand::random() };
        let (key, envelope) = master.next(Prefer::Service, founding.identity()).await?;
        let wrapped = wrap(&key, ROOT, &Unwrapped { founding, epochs: Vec::new() }.encode()?);
        store
            .put(ROOT, None, StoredRoot { envelopes: Vec::from_iter(envelope), wrapped }.encode()?)
            .await?;
        let created = Self::load(store, master).await?;
        created.ok_or_else(|| Error::Unavailable("another node is creating the vault".into()))
    }

    /// The same for the same identity, and in no store.
    #[cfg(any(test, fuzzing))]
    pub fn fixed(identity: u128) -> Arc<Self> {
        let founding = Founding { identity: identity.to_be_bytes(), keys: Default::default() };
        let root = Unwrapped { founding, epochs: Vec::new() };
        Self::new(&root, 1, Arc::new(super::backup::Saved::default()), MasterKeys::default())
    }

    pub async fn is_founded(store: &dyn KeyStore) -> Result<bool> {
        Ok(store.get(FOUNDED).await?.is_some())
    }

    pub async fn mark_founded(store: &dyn KeyStore) -> Result<()> {
        store.put(FOUNDED, None, bytes::Bytes::from_static(&[1])).await.map(drop)
    }

    /// With its revision.
    pub(super) async fn stored(&self) -> Result<(u64, StoredRoot)> {
        let gone = || Error::internal("the root keys are gone; restore the keys from a backup");
        let stored = self.store.get(ROOT).await?.ok_or_else(gone)?;
        Ok((stored.number, StoredRoot::decode(&stored.bytes)?))
    }

    fn new(
        root: &Unwrapped,
        revision: u64,
        store: Arc<dyn KeyStore>,
        master: MasterKeys,
    ) -> Arc<Self> {
        let [_, index, fingerprint, _, _, _, audit, _] = &root.founding.keys;
        let keys = Self {
            identity: root.founding.identity(),
            blind: BlindKeys::new(index, fingerprint),
            audit: hmac_key(audit),
            epochs: ArcSwap::default(),
            store,
            master,
            followed: RwLock::new(Ok((revision, Instant::now()))),
        };
        keys.take_epochs(root);
        Arc::new(keys)
    }
}

impl Unwrapped {
    pub async fn open(stored: &StoredRoot, master: &MasterKeys) -> Result<Self> {
        master.fetch_key_for(&stored.wrapped, stored).await?;
        let plain = master.unwrap(ROOT, &stored.wrapped)?;
        let decode = || {
            let (founding, epochs) = plain.split_at_checked(size_of::<Founding>())?;
            let epochs = if epochs.is_empty() { Vec::new() } else { codec::decode(epochs).ok()? };
            Some(Self { founding: codec::decode(founding).ok()?, epochs })
        };
        decode().ok_or_else(|| Error::internal("the root keys are incomplete; restore a backup"))
    }

    pub fn encode(&self) -> Result<Plaintext> {
        codec::encode(&(&self.founding, &self.epochs)).map(Plaintext::from)
    }
}

impl Founding {
    pub fn identity(&self) -> Uuid {
        Uuid::from_bytes(self.identity)
    }

    /// Those of which a `Suite` is made.
    pub fn suite_keys(&self) -> [Key; 4] {
        let [chain, _, _, cursor, cursor_nonce, inbox, ..] = self.keys;
        [chain, cursor, cursor_nonce, inbox].map(Key::new)
    }
}

impl Drop for Unwrapped {
    fn drop(&mut self) {
        use zeroize::Zeroize;
        self.founding.keys.zeroize();
        self.epochs.iter_mut().for_each(|epoch| epoch.key.zeroize());
    }
}
