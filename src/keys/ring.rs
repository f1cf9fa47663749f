//! The key of every entity, unwrapped in memory: 32 bytes each.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use itertools::Itertools;
use parking_lot::RwLock;
use roaring::RoaringBitmap;
use zeroize::Zeroizing;

use super::seal::{KEY_BYTES, Key, NONCE_BYTES, TAG_BYTES};
use super::{KeyStore, MasterKeys, RootKeys};
use crate::backend::codec;
use crate::domain::{Entity, Error, Ordinal, Result};

/// An erasure rewrites a whole page, and a start reads them all: 128 KiB suits both.
const PAGE_KEYS: u32 = 4_096;
const BLANK: [u8; KEY_BYTES] = [0; KEY_BYTES];
const ENTITY_VERSION: u8 = 1;
/// How much longer a sealed entity is than its encoding.
pub const SEALED_OVERHEAD: usize = 1 + NONCE_BYTES + TAG_BYTES;

type Page = Zeroizing<Vec<u8>>;

pub struct KeyRing {
    pub root: RootKeys,
    pub store: Arc<dyn KeyStore>,
    master: MasterKeys,
    loaded: RwLock<Loaded>,
}

#[derive(Default)]
struct Loaded {
    pages: Vec<Page>,
    blank: RoaringBitmap,
}

impl KeyRing {
    pub fn new(root: RootKeys, store: Arc<dyn KeyStore>, master: MasterKeys) -> Self {
        Self { root, store, master, loaded: RwLock::default() }
    }

    /// Loads the keys of all ordinals below `end`, which the log says are in use.
    pub async fn load(&self, end: Ordinal) -> Result<()> {
        let mut pages = stream::iter(self.unloaded(end))
            .map(|number| async move {
                self.read(number)
                    .await?
                    .map(|(_, page)| (number, page))
                    .ok_or_else(|| missing_page(number))
            })
            .buffered(8);
        while let Some((number, page)) = pages.try_next().await? {
            self.keep(number, page);
        }
        Ok(())
    }

    /// Makes keys for all ordinals below `end`, durably, unless another node has.
    pub async fn provide(&self, end: Ordinal) -> Result<()> {
        for number in self.unloaded(end) {
            let mut page = Zeroizing::new(vec![0; PAGE_KEYS as usize * KEY_BYTES]);
            rand::fill(page.as_mut_slice());
            if !self.write(number, None, &page).await? {
                let theirs = self.read(number).await?;
                (_, page) = theirs.ok_or_else(|| {
                    Error::Unavailable("another node is writing a key page".into())
                })?;
            }
            self.keep(number, page);
        }
        Ok(())
    }

    /// Destroys these keys, and every older revision of their pages.
    pub async fn erase(&self, ordinals: &RoaringBitmap) -> Result<()> {
        for (number, slots) in ordinals.iter().into_group_map_by(|ordinal| ordinal / PAGE_KEYS) {
            loop {
                let (revision, mut page) =
                    self.read(number).await?.ok_or_else(|| missing_page(number))?;
                let unchanged = slots.iter().all(|&ordinal| page[slot(ordinal)] == BLANK);
                slots.iter().for_each(|&ordinal| page[slot(ordinal)].fill(0));
                if unchanged || self.write(number, Some(revision), &page).await? {
                    self.keep(number, page);
                    break;
                }
            }
            self.store.scrub(&page_name(number)).await?;
        }
        Ok(())
    }

    /// The ordinals whose keys are known to be destroyed.
    pub fn blank(&self) -> RoaringBitmap {
        self.loaded.read().blank.clone()
    }

    /// Seals an encoded entity under its own key.
    pub fn seal(&self, tenant: Ordinal, ordinal: Ordinal, encoded: &[u8]) -> Result<Bytes> {
        // A blank slot here means that this node has yet to read the entity's delete.
        let key = self
            .key(ordinal)?
            .ok_or_else(|| Error::Unavailable("this node is behind the log; try again".into()))?;
        let mut sealed = Vec::with_capacity(encoded.len() + SEALED_OVERHEAD);
        sealed.push(ENTITY_VERSION);
        key.seal(&context(tenant, ordinal), encoded, &mut sealed);
        Ok(sealed.into())
    }

    /// `None` if the entity was erased.
    pub fn open(&self, tenant: Ordinal, ordinal: Ordinal, sealed: &[u8]) -> Result<Option<Entity>> {
        let Some(key) = self.key(ordinal)? else { return Ok(None) };
        let Some((&ENTITY_VERSION, sealed)) = sealed.split_first() else {
            return Err(Error::internal(format!(
                "a newer tokenvault wrote entity {ordinal}; upgrade this node"
            )));
        };
        let plain = key.open(&context(tenant, ordinal), sealed);
        let plain = plain.ok_or_else(|| {
            Error::internal(format!("entity {ordinal} does not open with its key"))
        })?;
        codec::decode(&plain).map(Some)
    }

    fn key(&self, ordinal: Ordinal) -> Result<Option<Key>> {
        let loaded = self.loaded.read();
        let page = loaded
            .pages
            .get((ordinal / PAGE_KEYS) as usize)
            .ok_or_else(|| missing_page(ordinal / PAGE_KEYS))?;
        Ok(page.get(slot(ordinal)).filter(|bytes| *bytes != BLANK).and_then(Key::from_slice))
    }

    fn unloaded(&self, end: Ordinal) -> std::ops::Range<u32> {
        self.loaded.read().pages.len() as u32..end.div_ceil(PAGE_KEYS)
    }

    fn keep(&self, number: u32, page: Page) {
        let slots = (number * PAGE_KEYS..).zip(page.chunks_exact(KEY_BYTES));
        let mut loaded = self.loaded.write();
        loaded.blank.extend(slots.filter(|(_, key)| *key == BLANK).map(|(ordinal, _)| ordinal));
        match loaded.pages.get_mut(number as usize) {
            Some(old) => *old = page,
            None => loaded.pages.push(page),
        }
    }

    async fn read(&self, number: u32) -> Result<Option<(u64, Page)>> {
        let Some(stored) = self.store.get(&page_name(number)).await? else { return Ok(None) };
        Ok(Some((stored.number, self.master.unwrap(&self.page_context(number), &stored.bytes)?)))
    }

    async fn write(&self, number: u32, replaces: Option<u64>, page: &[u8]) -> Result<bool> {
        self.store
            .put(&page_name(number), replaces, self.master.wrap(&self.page_context(number), page))
            .await
    }

    fn page_context(&self, number: u32) -> String {
        format!("key page {number} of vault {}", self.root.identity)
    }
}

fn page_name(number: u32) -> String {
    format!("page-{number}")
}

fn slot(ordinal: Ordinal) -> std::ops::Range<usize> {
    let start = (ordinal % PAGE_KEYS) as usize * KEY_BYTES;
    start..start + KEY_BYTES
}

fn context(tenant: Ordinal, ordinal: Ordinal) -> [u8; 8] {
    (u64::from(tenant) << 32 | u64::from(ordinal)).to_be_bytes()
}

fn missing_page(number: u32) -> Error {
    Error::internal(format!(
        "key page {number} is missing from the key store; restore the keys from a backup"
    ))
}
