//! The key of every entity, unwrapped in memory: 32 bytes each.

use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};
use itertools::Itertools;
use parking_lot::RwLock;

use super::page::{KeyPage, PAGE_KEYS};
use super::pages::{missing_page, page_name};
use super::recycled::RecycledPages;
use super::seal::{KEY_BYTES, Key, NONCE_BYTES, Plaintext, TAG_BYTES};
use super::{KeyStore, MasterKeys, RootKeys, keys_too_old};
use crate::backend::crash_point;
use crate::domain::{Entity, Error, KeySlot, KeySlots, Ordinal, Result, TenantOrdinal};
use crate::format::{self, Header, key_slot};

/// The most by which a sealed entity is longer than its encoding.
pub const SEALED_OVERHEAD: usize = format::HEADER_BYTES_MAX + NONCE_BYTES + TAG_BYTES;

/// Fewer are quicker to get one by one.
const SCANNED_PAGES_MIN: usize = 16;

pub struct KeyRing {
    pub root: Arc<RootKeys>,
    pub store: Arc<dyn KeyStore>,
    pub master: MasterKeys,
    loaded: RwLock<Loaded>,
    pub(super) recycled: RwLock<RecycledPages>,
    /// This process's, for what its commits say of their callers.
    pub run: Run,
}

/// One life of a process that writes. Its key is forgotten once the audit trail has all of its writes.
#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub struct Run {
    pub id: [u8; 8],
    pub key: [u8; KEY_BYTES],
}

#[derive(Default)]
struct Loaded {
    pages: Vec<KeyPage>,
    blank: KeySlots,
}

impl KeyRing {
    pub fn new(root: Arc<RootKeys>) -> Self {
        Self {
            store: Arc::clone(&root.store),
            master: root.master.clone(),
            root,
            loaded: RwLock::default(),
            recycled: RwLock::default(),
            run: Run { id: rand::random(), key: rand::random() },
        }
    }

    /// Loads the keys of all ordinals below `end`, which the log says are in use.
    pub async fn load(&self, end: Ordinal) -> Result<()> {
        let numbers = self.unloaded(end);
        let is_start = numbers.start == 0 && numbers.len() >= SCANNED_PAGES_MIN;
        let mut scanned = if is_start { self.scan_pages().await } else { Default::default() };
        let read = |number| {
            let scanned = scanned.remove(&number);
            async move {
                let page = match scanned {
                    Some(page) => page,
                    None => self.read_page(number).await?.ok_or_else(|| missing_page(number))?.1,
                };
                Ok::<_, Error>((number, page))
            }
        };
        let mut pages = stream::iter(numbers).map(read).buffered(8);
        while let Some((number, page)) = pages.try_next().await? {
            self.keep(number, page);
        }
        Ok(())
    }

    /// Makes keys for all ordinals below `end`, durably, unless another node has.
    pub async fn provide(&self, end: Ordinal) -> Result<()> {
        for number in self.unloaded(end) {
            let mut page = KeyPage::random(0);
            if !self.write_page(number, None, &page).await? {
                let theirs = self.read_page(number).await?;
                (_, page) = theirs.ok_or_else(|| {
                    Error::Unavailable("another node is writing a key page".into())
                })?;
            }
            self.keep(number, page);
        }
        Ok(())
    }

    /// Destroys these keys, and every older revision of their pages.
    pub async fn erase(&self, slots: &KeySlots) -> Result<()> {
        for (number, slots) in slots.iter().into_group_map_by(|slot| slot.page()) {
            crash_point("erasure");
            loop {
                let (revision, mut page) =
                    self.read_page(number).await?.ok_or_else(|| missing_page(number))?;
                if !page.erase(slots.iter().copied())
                    || self.write_page(number, Some(revision), &page).await?
                {
                    self.forget(number, &page, &slots);
                    break;
                }
            }
            crash_point("erasure");
            self.store.scrub(&page_name(number)).await?;
        }
        Ok(())
    }

    /// Reads the pages of these ordinals again, to see what another node has erased.
    pub async fn refresh(&self, slots: &KeySlots) -> Result<()> {
        for (number, slots) in slots.iter().into_group_map_by(|slot| slot.page()) {
            let (_, page) = self.read_page(number).await?.ok_or_else(|| missing_page(number))?;
            self.forget(number, &page, &slots);
        }
        Ok(())
    }

    /// The ordinals whose keys are known to be destroyed.
    pub fn blank(&self) -> KeySlots {
        self.loaded.read().blank.clone()
    }

    /// Appends an encoded entity, sealed under the key in `slot`. That is its own until its history is erased.
    pub fn seal(
        &self,
        tenant: TenantOrdinal,
        ordinal: Ordinal,
        slot: KeySlot,
        encoded: &[u8],
        out: &mut Vec<u8>,
    ) -> Result<()> {
        let lap = if ordinal.is_recycled() { self.lap_of(slot.page()) } else { 0 };
        let header = Header::new(ordinal, slot, lap, self.root.epoch());
        // A blank slot here means that this node has yet to read the entity's delete.
        let key = self
            .key(&header)?
            .ok_or_else(|| Error::Unavailable("this node is behind the log; try again".into()))?;
        header.write(out);
        key.seal(&context(tenant, ordinal), encoded, out);
        Ok(())
    }

    /// The same state in the present epoch. `None` if it was erased.
    pub fn reseal(
        &self,
        tenant: TenantOrdinal,
        ordinal: Ordinal,
        sealed: &[u8],
    ) -> Result<Option<Vec<u8>>> {
        let Some(plain) = self.unseal(tenant, ordinal, sealed)? else { return Ok(None) };
        let mut anew = Vec::new();
        self.seal(tenant, ordinal, key_slot(ordinal, sealed), &plain, &mut anew)
            .map(|()| Some(anew))
    }

    /// Whether the key of this state is gone.
    pub fn has_lost(&self, ordinal: Ordinal, sealed: &[u8]) -> bool {
        matches!(self.key(&Header::read(ordinal, sealed).0), Ok(None))
    }

    /// `None` if this state of the entity was erased.
    pub fn open(
        &self,
        tenant: TenantOrdinal,
        ordinal: Ordinal,
        sealed: &[u8],
    ) -> Result<Option<Entity>> {
        self.unseal(tenant, ordinal, sealed)?.map(|plain| format::decode_entity(&plain)).transpose()
    }

    /// As `open`, without decoding. An older encoding is turned into today's.
    pub fn unseal(
        &self,
        tenant: TenantOrdinal,
        ordinal: Ordinal,
        sealed: &[u8],
    ) -> Result<Option<Plaintext>> {
        let (header, sealed) = Header::read(ordinal, sealed);
        let Some(key) = self.key(&header)? else { return Ok(None) };
        let mut plain = key.open(&context(tenant, ordinal), sealed).ok_or_else(|| {
            Error::internal(format!("entity {ordinal} does not open with its key"))
        })?;
        Ok(Some(format::upgrade(header.version, &mut plain)?.map_or(plain, Plaintext::from)))
    }

    /// Starts to bring these keys into the processor's cache.
    pub fn touch(&self, ordinals: impl Iterator<Item = Ordinal>) {
        let loaded = self.loaded.read();
        let first_byte = |at: KeySlot| {
            let page = loaded.pages.get(at.page() as usize)?;
            page.keys.get(page.start_of(at)?)
        };
        std::hint::black_box(
            ordinals.map(Ordinal::slot).filter_map(first_byte).fold(0, |all, byte| all | byte),
        );
    }

    fn key(&self, &Header { slot, lap, epoch, .. }: &Header) -> Result<Option<Key>> {
        let key_in =
            |page: &KeyPage| page.key(slot).filter(|_| page.lap == lap).copied().map(Key::new);
        let key = match slot.ordinal().is_recycled() {
            true => self.recycled.read().pages.get(&slot.page()).and_then(key_in),
            false => {
                let loaded = self.loaded.read();
                key_in(
                    loaded
                        .pages
                        .get(slot.page() as usize)
                        .ok_or_else(|| missing_page(slot.page()))?,
                )
            }
        };
        key.map(|key| self.root.in_epoch(epoch, key).ok_or_else(keys_too_old)).transpose()
    }

    fn unloaded(&self, end: Ordinal) -> std::ops::Range<u32> {
        self.loaded.read().pages.len() as u32..end.0.div_ceil(PAGE_KEYS)
    }

    /// Wipes only these keys. Until this node has read why another is gone, it may be a live token's.
    fn forget(&self, number: u32, stored: &KeyPage, slots: &[KeySlot]) {
        let blank: KeySlots = stored.blank_slots(number).collect();
        let mut loaded = self.loaded.write();
        if let Some(page) = loaded.pages.get_mut(number as usize) {
            page.erase(slots.iter().copied().filter(|slot| blank.contains(*slot)));
        }
        loaded.blank |= blank;
    }

    fn keep(&self, number: u32, page: KeyPage) {
        let mut loaded = self.loaded.write();
        loaded.blank.extend(page.blank_slots(number));
        match loaded.pages.get_mut(number as usize) {
            Some(old) => *old = page,
            None => loaded.pages.push(page),
        }
    }
}

impl KeySlot {
    pub(super) fn page(self) -> u32 {
        self.0 / PAGE_KEYS
    }
}

fn context(tenant: TenantOrdinal, ordinal: Ordinal) -> [u8; 8] {
    (u64::from(tenant.0) << 32 | u64::from(ordinal.0)).to_be_bytes()
}
