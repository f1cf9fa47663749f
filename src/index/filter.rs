//! A split-block Bloom filter for terms that are hashes already.
//!
//! A write probes every segment, so a probe must cost one cache line and no hashing. The block
//! follows the hash's leading bits, so a merge, which adds terms in order, fills it front to back.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

const BLOCK_BYTES: usize = 32;
/// Gives about one false hit in 700, and each of those reads a block of terms.
const BYTES_PER_TERM: usize = 2;

#[derive(Default, Serialize, Deserialize)]
pub struct Filter(Bytes);

pub struct FilterWriter(Vec<u8>);

/// Where a hash lies in a filter of any size.
#[derive(Clone, Copy)]
pub struct Probe {
    lead: u64,
    bits: [u64; 4],
}

impl Filter {
    pub fn may_hold(&self, probe: &Probe) -> bool {
        let blocks = self.0.as_chunks::<BLOCK_BYTES>().0;
        blocks.get(probe.block(blocks.len())).is_some_and(|block| {
            let words = block.as_chunks().0.iter().zip(probe.bits);
            words.fold(0, |missing, (word, bits)| missing | bits & !u64::from_le_bytes(*word)) == 0
        })
    }
}

impl FilterWriter {
    pub fn new(terms_max: usize) -> Self {
        Self(vec![0; (terms_max.max(1) * BYTES_PER_TERM).next_multiple_of(BLOCK_BYTES)])
    }

    pub fn insert(&mut self, probe: &Probe) {
        let blocks = self.0.as_chunks_mut::<BLOCK_BYTES>().0;
        let block = &mut blocks[probe.block(blocks.len())];
        for (word, bits) in block.as_chunks_mut().0.iter_mut().zip(probe.bits) {
            *word = (u64::from_le_bytes(*word) | bits).to_le_bytes();
        }
    }

    pub fn finish(self) -> Filter {
        Filter(self.0.into())
    }
}

impl Probe {
    pub fn new(hash: u128) -> Self {
        let bit = |at: usize| 1 << (hash.to_le_bytes()[at] % 32);
        let bits = std::array::from_fn(|word| bit(2 * word) | bit(2 * word + 1) << 32);
        Self { lead: (hash >> 64) as u64, bits }
    }

    fn block(&self, count: usize) -> usize {
        ((u128::from(self.lead) * count as u128) >> 64) as usize
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn holds_all_that_was_added_and_little_else() {
        let probes = StdRng::seed_from_u64(1).random_iter().map(Probe::new);
        let probes: Vec<_> = probes.take(110_000).collect();
        let (added, others) = probes.split_at(10_000);
        let mut writer = FilterWriter::new(added.len());
        added.iter().for_each(|probe| writer.insert(probe));
        let filter = writer.finish();
        assert!(added.iter().all(|probe| filter.may_hold(probe)));
        assert!(others.iter().filter(|probe| filter.may_hold(probe)).count() < 200);
    }
}
