//! Taking the wrapped keys out for a backup, and putting them back.

use std::pin::pin;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use foldhash::HashMap;
use futures_util::TryStreamExt;

use super::page::PAGE_KEYS;
use super::pages::{missing_page, page_name};
use super::recycled::FIRST_RECYCLED_PAGE;
use super::root::ROOT;
use super::{KeyRing, KeyStore, MasterKeys, Revision, RootKeys};
use crate::domain::{Error, Ordinal, Result};

/// The record after which the pages of recycled ordinals follow.
const RECYCLED: &[u8] = b"recycled";

/// The keys of a backup, checked and not yet stored.
pub struct KeyImport {
    pub ring: KeyRing,
    /// Each page by its name, and then the root.
    wrapped: Vec<(String, Bytes)>,
    /// How many ordinals have a slot.
    pub ordinals: Ordinal,
}

/// A backup's blobs by name, as a store that takes no writes.
#[derive(Default)]
pub(super) struct Saved(HashMap<String, Bytes>);

impl KeyRing {
    /// Gives the wrapped root and then every page to `take`. Those below `end` must exist.
    /// Says how many ordinals have a slot.
    pub async fn export(
        &self,
        end: Ordinal,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<Ordinal> {
        let (revision, root) = self.root.stored().await?;
        take(&root.encode()?)?;
        let (mut count, mut pages) = (0, pin!(self.stored_pages()));
        while let Some((number, stored)) = pages.try_next().await? {
            self.unwrap_page(number, &stored.bytes).await?;
            match number {
                ..FIRST_RECYCLED_PAGE => count += 1,
                FIRST_RECYCLED_PAGE => take(RECYCLED)?,
                _ => {}
            }
            take(&stored.bytes)?;
        }
        if count < end.0.div_ceil(PAGE_KEYS) {
            return Err(missing_page(count));
        }
        // Else a page could be under a master key whose envelope this root lacks.
        let (latest, now) = self.root.stored().await?;
        if latest != revision && !now.envelopes.is_empty() {
            return Err(Error::Unavailable(
                "the master key was rotated meanwhile; try again".into(),
            ));
        }
        Ok(Ordinal(count * PAGE_KEYS))
    }

    /// Loads every stored page, in use or not, and gives how many ordinals have a slot.
    pub async fn load_all(&self, end: Ordinal) -> Result<Ordinal> {
        let ordinals = self.export(end, |_| Ok(())).await?;
        self.load(ordinals).await?;
        self.load_recycled().await.map(|()| ordinals)
    }
}

impl KeyImport {
    pub async fn new(records: Vec<Bytes>, master: &MasterKeys) -> Result<Self> {
        let mut records = records.into_iter();
        let root = (ROOT.to_owned(), records.next().unwrap_or_default());
        let pages = records.by_ref().take_while(|record| record != RECYCLED);
        let mut wrapped: Vec<_> = (0..).map(page_name).zip(pages).collect();
        let ordinals = Ordinal((wrapped.len() as u32).saturating_mul(PAGE_KEYS));
        wrapped.extend((FIRST_RECYCLED_PAGE..).map(page_name).zip(records).chain([root]));
        let saved: Arc<dyn KeyStore> = Arc::new(Saved(wrapped.iter().cloned().collect()));
        let ring = KeyRing::new(RootKeys::load(&saved, master).await?.expect("it has a root"));
        ring.load(ordinals).await?;
        ring.load_recycled().await.map(|()| Self { ring, wrapped, ordinals })
    }

    pub async fn check_target(&self, store: &dyn KeyStore) -> Result<()> {
        store.get(ROOT).await?.map_or(Ok(()), |_| Err(not_empty()))
    }

    pub async fn store(self, store: Arc<dyn KeyStore>) -> Result<()> {
        for (name, wrapped) in self.wrapped {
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
