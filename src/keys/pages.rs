//! Key pages in the store: reading, writing, rewrapping, and moving them in a backup.

use std::sync::Arc;

use bytes::Bytes;
use roaring::RoaringBitmap;
use zeroize::Zeroizing;

use super::root::ROOT;
use super::seal::KEY_BYTES;
use super::{KeyRing, KeyStore, MasterKeys, RootKeys};
use crate::domain::{Error, Ordinal, Result};

/// An erasure rewrites a whole page, and a start reads them all: 128 KiB suits both.
pub const PAGE_KEYS: u32 = 4_096;
pub const BLANK: [u8; KEY_BYTES] = [0; KEY_BYTES];

pub type Page = Zeroizing<Vec<u8>>;

/// The keys of a backup, checked and not yet stored.
pub struct KeyImport {
    pub root: RootKeys,
    pub blank: RoaringBitmap,
    /// The root, then each page.
    wrapped: Vec<Bytes>,
}

impl KeyRing {
    /// Gives the wrapped root and then every page to `take`. Those below `end` must exist.
    pub async fn export(
        &self,
        end: Ordinal,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        take(&self.wrapped_root().await?)?;
        for number in 0.. {
            match self.store.get(&page_name(number)).await? {
                Some(stored) => self
                    .master
                    .unwrap(&page_context(&self.root, number), &stored.bytes)
                    .and_then(|_| take(&stored.bytes))?,
                None if number < end.div_ceil(PAGE_KEYS) => return Err(missing_page(number)),
                None => break,
            }
        }
        Ok(())
    }

    /// Wraps everything with the first master key, and gives how many blobs that changed.
    ///
    /// The root goes first, since nodes wrap new pages with the key that it names.
    /// A page written just before that is caught by the last pass, which changes nothing.
    pub async fn rewrap(&self) -> Result<u64> {
        let mut total = 0;
        loop {
            let mut changed = u64::from(self.rewrap_blob(ROOT, ROOT).await?.unwrap_or(false));
            for number in 0.. {
                let Some(did_change) =
                    self.rewrap_blob(&page_name(number), &page_context(&self.root, number)).await?
                else {
                    break;
                };
                changed += u64::from(did_change);
            }
            if changed == 0 {
                return Ok(total);
            }
            total += changed;
        }
    }

    pub(super) async fn read_page(&self, number: u32) -> Result<Option<(u64, Page)>> {
        let Some(stored) = self.store.get(&page_name(number)).await? else { return Ok(None) };
        Ok(Some((
            stored.number,
            self.master.unwrap(&page_context(&self.root, number), &stored.bytes)?,
        )))
    }

    /// Says whether the page was stored. If a rotation began meanwhile, the page follows it.
    pub(super) async fn write_page(
        &self,
        number: u32,
        replaces: Option<u64>,
        page: &[u8],
    ) -> Result<bool> {
        let (name, context, root) =
            (page_name(number), page_context(&self.root, number), self.wrapped_root().await?);
        if !self.store.put(&name, replaces, self.master.wrap_like(&root, &context, page)?).await? {
            return Ok(false);
        }
        let now = self.wrapped_root().await?;
        if now != root
            && let Some((revision, page)) = self.read_page(number).await?
        {
            self.store
                .put(&name, Some(revision), self.master.wrap_like(&now, &context, &page)?)
                .await?;
            self.store.scrub(&name).await?;
        }
        Ok(true)
    }

    /// `None` if there is no such blob. A lost race counts as a change, so that the next pass looks again.
    async fn rewrap_blob(&self, name: &str, context: &str) -> Result<Option<bool>> {
        let Some(stored) = self.store.get(name).await? else { return Ok(None) };
        let is_stale = !self.master.is_first(&stored.bytes);
        if is_stale {
            let wrapped = self.master.wrap(context, &self.master.unwrap(context, &stored.bytes)?);
            self.store.put(name, Some(stored.number), wrapped).await?;
        }
        self.store.scrub(name).await.map(|()| Some(is_stale))
    }

    async fn wrapped_root(&self) -> Result<Bytes> {
        let stored = self.store.get(ROOT).await?;
        Ok(stored
            .ok_or_else(|| {
                Error::internal("the root keys are gone; restore the keys from a backup")
            })?
            .bytes)
    }
}

impl KeyImport {
    pub fn new(wrapped: Vec<Bytes>, master: &MasterKeys) -> Result<Self> {
        let root = RootKeys::unwrap(wrapped.first().map_or(&[], |root| root), master)?;
        let mut blank = RoaringBitmap::new();
        for (number, page) in (0..).zip(&wrapped[1..]) {
            blank.extend(blank_slots(number, &master.unwrap(&page_context(&root, number), page)?));
        }
        Ok(Self { root, blank, wrapped })
    }

    /// How many ordinals have a slot.
    pub fn ordinals(&self) -> Ordinal {
        (self.wrapped.len() as Ordinal - 1).saturating_mul(PAGE_KEYS)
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

pub fn blank_slots(number: u32, page: &[u8]) -> impl Iterator<Item = Ordinal> {
    page.chunks_exact(KEY_BYTES)
        .zip(number * PAGE_KEYS..)
        .filter(|(key, _)| *key == BLANK)
        .map(|(_, ordinal)| ordinal)
}

pub fn page_name(number: u32) -> String {
    format!("page-{number}")
}

pub fn missing_page(number: u32) -> Error {
    Error::internal(format!(
        "key page {number} is missing from the key store; restore the keys from a backup"
    ))
}

fn page_context(root: &RootKeys, number: u32) -> String {
    format!("key page {number} of vault {}", root.identity)
}

fn not_empty() -> Error {
    Error::internal("a vault is there already; restore needs a new --vault or --data-dir")
}
