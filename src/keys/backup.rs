//! Taking the wrapped keys out for a backup, and putting them back.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use foldhash::HashMap;

use super::envelope::StoredRoot;
use super::page::PAGE_KEYS;
use super::pages::{missing_page, page_name};
use super::root::ROOT;
use super::{KeyRing, KeyStore, MasterKeys, Revision, RootKeys};
use crate::domain::{Error, Ordinal, Result};

/// The keys of a backup, checked and not yet stored.
pub struct KeyImport {
    pub ring: KeyRing,
    /// The root, then each page.
    wrapped: Vec<Bytes>,
}

/// A backup's blobs by name, as a store that takes no writes.
struct Saved(HashMap<String, Bytes>);

impl KeyRing {
    /// Gives the wrapped root and then every page to `take`. Those below `end` must exist.
    /// Says how many ordinals have a slot.
    pub async fn export(
        &self,
        end: Ordinal,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<Ordinal> {
        let (revision, root) = self.stored_root().await?;
        take(&root.encode()?)?;
        let mut number = 0;
        while let Some(stored) = self.store.get(&page_name(number)).await? {
            self.unwrap_page(number, &stored.bytes).await?;
            take(&stored.bytes)?;
            number += 1;
        }
        if number < end.0.div_ceil(PAGE_KEYS) {
            return Err(missing_page(number));
        }
        // Else a page could be under a master key whose envelope this root lacks.
        let (latest, now) = self.stored_root().await?;
        if latest != revision && !now.envelopes.is_empty() {
            return Err(Error::Unavailable(
                "the master key was rotated meanwhile; try again".into(),
            ));
        }
        Ok(Ordinal(number.saturating_mul(PAGE_KEYS)))
    }

    /// Loads every stored page, in use or not, and gives how many ordinals have a slot.
    pub async fn load_all(&self, end: Ordinal) -> Result<Ordinal> {
        let ordinals = self.export(end, |_| Ok(())).await?;
        self.load(ordinals).await.map(|()| ordinals)
    }
}

impl KeyImport {
    pub async fn new(wrapped: Vec<Bytes>, master: &MasterKeys) -> Result<Self> {
        let stored = StoredRoot::decode(&wrapped.first().cloned().unwrap_or_default())?;
        let root = RootKeys::unwrap(&stored, master).await?;
        let names = [ROOT.to_owned()].into_iter().chain((0..).map(page_name));
        let saved = Saved(names.zip(wrapped.iter().cloned()).collect());
        let keys = Self { ring: KeyRing::new(root, Arc::new(saved), master.clone()), wrapped };
        keys.ring.load(keys.ordinals()).await.map(|()| keys)
    }

    /// How many ordinals have a slot.
    pub fn ordinals(&self) -> Ordinal {
        Ordinal((self.wrapped.len() as u32 - 1).saturating_mul(PAGE_KEYS))
    }

    pub async fn check_target(&self, store: &dyn KeyStore) -> Result<()> {
        store.get(ROOT).await?.map_or(Ok(()), |_| Err(not_empty()))
    }

    pub async fn store(self, store: Arc<dyn KeyStore>) -> Result<()> {
        let pages = (0..).map(page_name).zip(&self.wrapped[1..]);
        for (name, wrapped) in pages.chain([(ROOT.to_owned(), &self.wrapped[0])]) {
            // An interrupted run may have stored it already.
            if !store.put(&name, None, wrapped.clone()).await?
                && store.get(&name).await?.is_none_or(|stored| stored.bytes != wrapped)
            {
                return Err(not_empty());
            }
        }
        RootKeys::mark_founded(&*store).await
    }
}

#[async_trait]
impl KeyStore for Saved {
    async fn get(&self, name: &str) -> Result<Option<Revision>> {
        Ok(self.0.get(name).map(|bytes| Revision { number: 1, bytes: bytes.clone() }))
    }

    async fn put(&self, _name: &str, _replaces: Option<u64>, _bytes: Bytes) -> Result<bool> {
        Err(Error::internal("a backup's keys cannot change"))
    }

    async fn scrub(&self, _name: &str) -> Result<()> {
        Ok(())
    }
}

fn not_empty() -> Error {
    Error::internal(
        "a vault is there already; restore needs a new --vault on NATS, and else a new --data-dir",
    )
}
