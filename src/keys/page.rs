//! One page of keys, in memory as in the store.
//!
//! It starts with a key for each slot, and an erased one is zeros. Once half are erased it is
//! thinned: a bit for each slot, and then only the keys that are left.

use super::seal::{KEY_BYTES, Plaintext};
use crate::domain::KeySlot;

/// An erasure rewrites a whole page, and a start reads them all: 128 KiB suits both.
pub const PAGE_KEYS: u32 = 4_096;
pub const FULL_BYTES: usize = PAGE_KEYS as usize * KEY_BYTES;
const MAP_BYTES: usize = PAGE_KEYS as usize / 8;
const BLANK: [u8; KEY_BYTES] = [0; KEY_BYTES];

pub struct KeyPage {
    pub keys: Plaintext,
    /// For a page of recycled ordinals, the lap in which it got these keys. Else 0.
    pub lap: u32,
}

impl KeyPage {
    pub fn random(lap: u32) -> Self {
        let mut keys = Plaintext::from(vec![0; FULL_BYTES]);
        rand::fill(keys.as_mut_slice());
        Self { keys, lap }
    }

    /// `None` if it is erased.
    pub fn key(&self, slot: KeySlot) -> Option<&[u8; KEY_BYTES]> {
        self.keys.get(self.start_of(slot)?..)?.first_chunk().filter(|key| **key != BLANK)
    }

    /// Where the key lies, if it has a place.
    pub fn start_of(&self, slot: KeySlot) -> Option<usize> {
        let at = (slot.0 % PAGE_KEYS) as usize;
        if self.keys.len() == FULL_BYTES {
            return Some(at * KEY_BYTES);
        }
        let words =
            self.keys.get(..MAP_BYTES)?.as_chunks().0.iter().map(|it| u64::from_le_bytes(*it));
        let (own, bit) = (words.clone().nth(at / 64)?, 1 << (at % 64));
        let earlier: u32 = words.take(at / 64).chain([own & (bit - 1)]).map(u64::count_ones).sum();
        (own & bit != 0).then(|| MAP_BYTES + earlier as usize * KEY_BYTES)
    }

    /// For the page of this number.
    pub fn blank_slots(&self, number: u32) -> impl Iterator<Item = KeySlot> {
        let slots = (0..PAGE_KEYS).map(move |at| KeySlot(number * PAGE_KEYS + at));
        slots.filter(|slot| self.key(*slot).is_none())
    }

    /// Says whether any of them was still there.
    pub fn erase(&mut self, slots: impl Iterator<Item = KeySlot>) -> bool {
        let present = slots.filter(|slot| self.key(*slot).is_some());
        let starts: Vec<_> = present.filter_map(|slot| self.start_of(slot)).collect();
        starts.iter().for_each(|start| self.keys[*start..][..KEY_BYTES].fill(0));
        let left: Vec<_> =
            (0..PAGE_KEYS).filter_map(|at| Some((at, self.key(KeySlot(at))?))).collect();
        if left.len() <= PAGE_KEYS as usize / 2 {
            let mut thinned = Plaintext::from(vec![0; MAP_BYTES + left.len() * KEY_BYTES]);
            for (row, (at, key)) in left.into_iter().enumerate() {
                thinned[at as usize / 8] |= 1 << (at % 8);
                thinned[MAP_BYTES + row * KEY_BYTES..][..KEY_BYTES].copy_from_slice(key);
            }
            self.keys = thinned;
        }
        !starts.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn a_page_shrinks_with_its_erasures_and_keeps_every_other_key() {
        let (mut page, mut slots) =
            (KeyPage::random(0), Vec::from_iter((PAGE_KEYS..2 * PAGE_KEYS).map(KeySlot)));
        slots.shuffle(&mut StdRng::seed_from_u64(1));
        let keys: Vec<_> = slots.iter().map(|slot| page.key(*slot).copied()).collect();
        for erased in [1, 2_047, 2_048, 2_049, 4_000, 4_096] {
            assert!(page.erase(slots[..erased].iter().copied()));
            assert!(!page.erase(slots[..erased].iter().copied()));
            assert!(
                slots[erased..]
                    .iter()
                    .map(|it| page.key(*it).copied())
                    .eq(keys[erased..].iter().copied())
            );
            assert!(page.blank_slots(1).eq(itertools::sorted(slots[..erased].iter().copied())));
            let thinned = MAP_BYTES + (slots.len() - erased) * KEY_BYTES;
            assert_eq!(page.keys.len(), if erased < 2_048 { FULL_BYTES } else { thinned });
        }
    }
}
