//! Key pages in the store: reading and writing them.

use bytes::Bytes;
use foldhash::HashMap;
use futures_util::{Stream, StreamExt, stream};

use super::envelope::WrapHeader;
use super::page::{FULL_BYTES, KeyPage};
use super::recycled::FIRST_RECYCLED_PAGE;
use super::seal::{NONCE_BYTES, Plaintext, TAG_BYTES};
use super::{KeyRing, Revision, RootKeys};
use crate::domain::{Error, Result};

const PAGE_PREFIX: &str = "page-";
const WRAPPING_BYTES: usize = size_of::<WrapHeader>() + NONCE_BYTES + TAG_BYTES;

impl KeyRing {
    pub(super) async fn read_page(&self, number: u32) -> Result<Option<(u64, KeyPage)>> {
        let Some(stored) = self.store.get(&page_name(number)).await? else { return Ok(None) };
        Ok(Some((stored.number, self.unwrap_page(number, &stored.bytes).await?)))
    }

    /// The newest revisions of those pages that the store gives in one go, and that open at once.
    pub(super) async fn scan_pages(&self) -> HashMap<u32, KeyPage> {
        let mut pages = HashMap::default();
        let mut visit = |name: &str, wrapped: &[u8]| {
            if let Some(number) = page_number(name) {
                match self.open_page(number, wrapped) {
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

    /// Each page as it is wrapped, with its number. Those of recycled ordinals come last.
    pub(super) fn stored_pages(&self) -> impl Stream<Item = Result<(u32, Revision)>> {
        self.stored_from(0).chain(self.stored_from(FIRST_RECYCLED_PAGE))
    }

    pub(super) fn stored_from(&self, first: u32) -> impl Stream<Item = Result<(u32, Revision)>> {
        stream::try_unfold(first, move |number| async move {
            let stored = self.store.get(&page_name(number)).await?;
            Ok(stored.map(|stored| ((number, stored), number + 1)))
        })
    }

    pub(super) async fn unwrap_page(&self, number: u32, wrapped: &[u8]) -> Result<KeyPage> {
        if !self.master.has_key_for(wrapped) {
            self.master.fetch_key_for(wrapped, &self.root.stored().await?.1).await?;
        }
        self.open_page(number, wrapped)
    }

    fn open_page(&self, number: u32, wrapped: &[u8]) -> Result<KeyPage> {
        let context =
            page_context(&self.root, number, wrapped.len().saturating_sub(WRAPPING_BYTES));
        let mut keys = self.master.unwrap(&context, wrapped)?;
        let start = keys.len().saturating_sub(lap_bytes(number));
        let lap = keys.split_off(start).try_into().map_or(0, u32::from_be_bytes);
        Ok(KeyPage { keys, lap })
    }

    /// Says whether the page was stored. If a rotation began meanwhile, the page follows it.
    pub(super) async fn write_page(
        &self,
        number: u32,
        replaces: Option<u64>,
        page: &KeyPage,
    ) -> Result<bool> {
        let (name, root) = (page_name(number), self.current_root().await?);
        let wrap = |root: &Bytes, KeyPage { keys, lap }: &KeyPage| {
            let plain = Plaintext::from([keys, &lap.to_be_bytes()[..lap_bytes(number)]].concat());
            self.master.wrap_like(root, &page_context(&self.root, number, plain.len()), &plain)
        };
        if !self.store.put(&name, replaces, wrap(&root, page)?).await? {
            return Ok(false);
        }
        let now = self.current_root().await?;
        if now != root
            && let Some((revision, page)) = self.read_page(number).await?
        {
            self.store.put(&name, Some(revision), wrap(&now, &page)?).await?;
            self.store.scrub(&name).await?;
        }
        Ok(true)
    }

    /// The wrapped root, whose master key is then at hand if a service holds it.
    pub async fn current_root(&self) -> Result<Bytes> {
        let (_, root) = self.root.stored().await?;
        self.master.fetch_key_for(&root.wrapped, &root).await.map(|()| root.wrapped)
    }

    /// Changes with each rotation. It is no secret.
    pub async fn master_key_id(&self) -> Result<String> {
        let (_, root) = self.root.stored().await?;
        Ok(root
            .wrapped
            .first_chunk::<{ size_of::<WrapHeader>() }>()
            .map(hex::encode)
            .unwrap_or_default())
    }
}

pub fn page_name(number: u32) -> String {
    format!("{PAGE_PREFIX}{number}")
}

pub fn page_number(name: &str) -> Option<u32> {
    name.strip_prefix(PAGE_PREFIX)?.parse().ok()
}

/// The lap follows the keys, in a page that has one.
fn lap_bytes(number: u32) -> usize {
    if number >= FIRST_RECYCLED_PAGE { size_of::<u32>() } else { 0 }
}

pub fn missing_page(number: u32) -> Error {
    Error::internal(format!(
        "key page {number} is missing from the key store; restore the keys from a backup"
    ))
}

/// An older release would take a thinned page's keys for those of other slots, so it must not open one.
fn page_context(root: &RootKeys, number: u32, bytes: usize) -> String {
    let form = if bytes == FULL_BYTES + lap_bytes(number) { "" } else { "thinned " };
    format!("{form}key page {number} of vault {}", root.identity)
}
