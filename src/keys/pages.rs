//! Key pages in the store: reading and writing them.

use bytes::Bytes;
use foldhash::HashMap;

use super::envelope::{StoredRoot, WrapHeader};
use super::root::ROOT;
use super::seal::{KEY_BYTES, Plaintext};
use super::{KeyRing, RootKeys};
use crate::domain::{Error, KeySlot, Result};

/// An erasure rewrites a whole page, and a start reads them all: 128 KiB suits both.
pub const PAGE_KEYS: u32 = 4_096;
pub const BLANK: [u8; KEY_BYTES] = [0; KEY_BYTES];
const PAGE_PREFIX: &str = "page-";

pub type KeyPage = Plaintext;

impl KeyRing {
    pub(super) async fn read_page(&self, number: u32) -> Result<Option<(u64, KeyPage)>> {
        let Some(stored) = self.store.get(&page_name(number)).await? else { return Ok(None) };
        Ok(Some((stored.number, self.unwrap_page(number, &stored.bytes).await?)))
    }

    /// The newest revisions of those pages that the store gives in one go, and that open at once.
    pub(super) async fn scan_pages(&self) -> HashMap<u32, KeyPage> {
        let mut pages = HashMap::default();
        let mut visit = |name: &str, wrapped: &[u8]| {
            if let Some(number) = name.strip_prefix(PAGE_PREFIX).and_then(|it| it.parse().ok()) {
                match self.master.unwrap(&page_context(&self.root, number), wrapped) {
                    Ok(page) => pages.insert(number, page),
                    Err(_) => pages.remove(&number),
                };
            }
        };
        // After a break, a page that was read may have a newer revision that was not.
        if let Err(cause) = self.store.scan(&mut visit).await {
            tracing::debug!(%cause, "reading the key pages one by one");
            pages.clear();
        }
        pages
    }

    pub(super) async fn unwrap_page(&self, number: u32, wrapped: &[u8]) -> Result<KeyPage> {
        if !self.master.has_key_for(wrapped) {
            self.master.fetch_key_for(wrapped, &self.stored_root().await?.1).await?;
        }
        self.master.unwrap(&page_context(&self.root, number), wrapped)
    }

    /// Says whether the page was stored. If a rotation began meanwhile, the page follows it.
    pub(super) async fn write_page(
        &self,
        number: u32,
        replaces: Option<u64>,
        page: &[u8],
    ) -> Result<bool> {
        let (name, context, root) =
            (page_name(number), page_context(&self.root, number), self.current_root().await?);
        if !self.store.put(&name, replaces, self.master.wrap_like(&root, &context, page)?).await? {
            return Ok(false);
        }
        let now = self.current_root().await?;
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

    /// The wrapped root, whose master key is then at hand if a service holds it.
    pub async fn current_root(&self) -> Result<Bytes> {
        let (_, root) = self.stored_root().await?;
        self.master.fetch_key_for(&root.wrapped, &root).await.map(|()| root.wrapped)
    }

    /// Changes with each rotation. It is no secret.
    pub async fn master_key_id(&self) -> Result<String> {
        let (_, root) = self.stored_root().await?;
        Ok(root
            .wrapped
            .first_chunk::<{ size_of::<WrapHeader>() }>()
            .map(hex::encode)
            .unwrap_or_default())
    }

    /// With its revision.
    pub(super) async fn stored_root(&self) -> Result<(u64, StoredRoot)> {
        let gone = || Error::internal("the root keys are gone; restore the keys from a backup");
        let stored = self.store.get(ROOT).await?.ok_or_else(gone)?;
        Ok((stored.number, StoredRoot::decode(&stored.bytes)?))
    }
}

pub fn blank_slots(number: u32, page: &[u8]) -> impl Iterator<Item = KeySlot> {
    page.chunks_exact(KEY_BYTES)
        .zip(number * PAGE_KEYS..)
        .filter(|(key, _)| *key == BLANK)
        .map(|(_, slot)| KeySlot(slot))
}

pub fn page_name(number: u32) -> String {
    format!("{PAGE_PREFIX}{number}")
}

pub fn missing_page(number: u32) -> Error {
    Error::internal(format!(
        "key page {number} is missing from the key store; restore the keys from a backup"
    ))
}

pub fn page_context(root: &RootKeys, number: u32) -> String {
    format!("key page {number} of vault {}", root.identity)
}
