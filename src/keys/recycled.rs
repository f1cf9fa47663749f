//! The keys of records that expire. Once no record of a page lives, the page gets new keys and its ordinals are given again.
//!
//! Each commit that opens pages begins a *lap*. A page and a sealed record both name theirs, so a record of
//! an earlier lap is known to be erased, and a node that is behind leaves a page of a later one alone.

use std::collections::{BTreeMap, BTreeSet};
use std::pin::pin;

use futures_util::TryStreamExt;
use itertools::Itertools;

use super::KeyRing;
use super::page::{KeyPage, PAGE_KEYS};
use super::pages::{missing_page, page_name};
use crate::backend::crash_point;
use crate::domain::{KeySlots, Ordinal, Ordinals, Result};
use crate::format::{Commit, Header, Recycling, latest_epoch};

pub const FIRST_RECYCLED_PAGE: u32 = Ordinal::FIRST_RECYCLED.0 / PAGE_KEYS;

#[derive(Default)]
pub(super) struct RecycledPages {
    pub pages: BTreeMap<u32, KeyPage>,
    /// The slots that have a key.
    present: KeySlots,
    /// A crash, or the write that gave one new keys, may have left an older revision.
    unscrubbed: BTreeSet<u32>,
}

impl KeyRing {
    /// Reads every page of recycled ordinals anew.
    pub async fn load_recycled(&self) -> Result<()> {
        let mut pages = pin!(self.stored_from(FIRST_RECYCLED_PAGE));
        while let Some((number, stored)) = pages.try_next().await? {
            self.keep_recycled(number, self.unwrap_page(number, &stored.bytes).await?);
        }
        Ok(())
    }

    /// Fetches the later keys with which another node has sealed this commit. `load` fetches its new pages.
    pub async fn reach(&self, commit: &Commit) -> Result<()> {
        self.root.reach_epoch(latest_epoch(commit.bodies()).max(commit.horizon.epoch)).await?;
        for entry in commit.entries.iter().filter(|entry| entry.ordinal.is_recycled()) {
            let (number, sealed) = (entry.ordinal.slot().page(), entry.sealed.as_deref());
            if Header::read(entry.ordinal, sealed.unwrap_or_default()).0.lap > self.lap_of(number)
                && let Some((_, page)) = self.read_page(number).await?
            {
                self.keep_recycled(number, page);
            }
        }
        Ok(())
    }

    /// The latest of any page that is loaded.
    pub fn last_lap(&self) -> u32 {
        self.recycled.read().pages.values().map(|page| page.lap).max().unwrap_or(0)
    }

    /// Whether its page has the keys of that lap. After keys were restored from a backup, it may not.
    pub fn is_in_lap(&self, ordinal: Ordinal, lap: u32) -> bool {
        self.lap_of(ordinal.slot().page()) >= lap
    }

    /// Whether the ordinal has had its record in that lap, as in a commit that the log has lost.
    pub fn is_spent(&self, ordinal: Ordinal, lap: u32) -> bool {
        self.is_in_lap(ordinal, lap) && !self.recycled.read().present.contains(ordinal.slot())
    }

    /// Gives the ordinal's page new keys, durably, unless it has those of that lap or a later one.
    pub async fn renew(&self, ordinal: Ordinal, lap: u32) -> Result<()> {
        let number = ordinal.slot().page();
        // Keys from a backup can lack earlier pages, and a start stops loading at a gap.
        let gaps =
            (FIRST_RECYCLED_PAGE..number).filter(|it| !self.recycled.read().pages.contains_key(it));
        for gap in gaps.collect_vec() {
            self.write_page(gap, None, &KeyPage::random(0)).await?;
        }
        while self.lap_of(number) < lap {
            let (revision, stored) = self.read_page(number).await?.unzip();
            let page = match stored.filter(|stored| stored.lap >= lap) {
                Some(theirs) => Some(theirs),
                None => {
                    let page = KeyPage::random(lap);
                    self.write_page(number, revision, &page).await?.then_some(page)
                }
            };
            page.into_iter().for_each(|page| self.keep_recycled(number, page));
        }
        Ok(())
    }

    /// The keys that no record has or will get, by a log that has come so far and has these living.
    pub fn unused(&self, living: &Ordinals, recycling: Recycling) -> KeySlots {
        let recycled = self.recycled.read();
        let mut unused = &recycled.present.bits - &living.bits;
        let ahead = recycled.pages.iter().filter(|(_, page)| page.lap > recycling.lap);
        ahead.for_each(|(number, _)| _ = unused.remove_range(slots_of(*number)));
        if let Some(next) = recycling.next {
            unused.remove_range(next.0..slots_of(next.slot().page()).end);
        }
        unused.into()
    }

    /// Destroys the keys that `unused` gave in that lap. Without `may_write`, it only sees which another node has.
    pub async fn erase_unused(&self, slots: &KeySlots, lap: u32, may_write: bool) -> Result<()> {
        for (number, slots) in slots.iter().into_group_map_by(|slot| slot.page()) {
            self.recycled.write().unscrubbed.insert(number);
            loop {
                let (revision, mut page) =
                    self.read_page(number).await?.ok_or_else(|| missing_page(number))?;
                if !may_write
                    || page.lap > lap
                    || !page.erase(slots.iter().copied())
                    || self.write_page(number, Some(revision), &page).await?
                {
                    self.keep_recycled(number, page);
                    break;
                }
            }
            crash_point("erasure");
        }
        let unscrubbed = self.recycled.read().unscrubbed.clone();
        for number in unscrubbed.into_iter().filter(|_| may_write) {
            // First, since the writer may renew the page meanwhile.
            self.recycled.write().unscrubbed.remove(&number);
            let scrubbed = self.store.scrub(&page_name(number)).await;
            scrubbed.inspect_err(|_| _ = self.recycled.write().unscrubbed.insert(number))?;
        }
        Ok(())
    }

    /// 0 if it is not loaded.
    pub(super) fn lap_of(&self, number: u32) -> u32 {
        self.recycled.read().pages.get(&number).map_or(0, |page| page.lap)
    }

    fn keep_recycled(&self, number: u32, page: KeyPage) {
        let mut recycled = self.recycled.write();
        let known = recycled.pages.get(&number).map_or(0, |known| known.lap);
        if page.lap < known {
            return;
        }
        recycled.unscrubbed.extend((page.lap > known).then_some(number));
        recycled.present.bits.insert_range(slots_of(number));
        recycled.present -= page.blank_slots(number).collect::<KeySlots>();
        recycled.pages.insert(number, page);
    }
}

fn slots_of(page: u32) -> std::ops::Range<u32> {
    page * PAGE_KEYS..(page + 1) * PAGE_KEYS
}
