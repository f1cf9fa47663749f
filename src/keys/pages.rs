//! Key pages in the store: reading, writing and rewrapping them.

use bytes::Bytes;
use zeroize::Zeroizing;

use super::root::ROOT;
use super::seal::KEY_BYTES;
use super::{KeyRing, RootKeys};
use crate::domain::{Error, Ordinal, Result};

/// An erasure rewrites a whole page, and a start reads them all: 128 KiB suits both.
pub const PAGE_KEYS: u32 = 4_096;
pub const BLANK: [u8; KEY_BYTES] = [0; KEY_BYTES];

pub type Page = Zeroizing<Vec<u8>>;

impl KeyRing {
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

    pub(super) async fn wrapped_root(&self) -> Result<Bytes> {
        let stored = self.store.get(ROOT).await?;
        Ok(stored
            .ok_or_else(|| {
                Error::internal("the root keys are gone; restore the keys from a backup")
            })?
            .bytes)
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

pub fn page_context(root: &RootKeys, number: u32) -> String {
    format!("key page {number} of vault {}", root.identity)
}
