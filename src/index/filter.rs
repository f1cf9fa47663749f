//! A split-block Bloom filter for terms that are hashes already.
//!
//! A write probes every segment, so a probe must cost one cache line and no hashing. The block
//! follows the hash's leading bits, so a merge, which adds terms in order, fills it front to back.

use serde::{Deserialize, Serialize};
use strum::EnumCount;

use super::packed::Packed;
use crate::domain::blind::Digest;

const BLOCK_WORDS: usize = 4;
/// Gives about one false hit in 700, and each of those reads a block of terms.
const TERMS_PER_BLOCK: usize = 16;

#[derive(Serialize, Deserialize)]
pub struct Filter([Packed; Region::COUNT]);

/// What a write looks up is a quarter of the terms. Kept apart, it stays in the processor's cache.
#[derive(Clone, Copy, EnumCount)]
pub enum Region {
    Values,
    Ids,
}

/// A number of terms for each region.
pub type TermCounts = [usize; Region::COUNT];

/// Where a hash lies in a filter of any size.
#[derive(Clone, Copy)]
pub struct Probe {
    pub region: Region,
    lead: u64,
    bits: [u64; 4],
}

impl Filter {
    pub fn new(terms_max: TermCounts) -> Self {
        Self(
            terms_max
                .map(|terms| Packed(vec![0; terms.max(1).div_ceil(TERMS_PER_BLOCK) * BLOCK_WORDS])),
        )
    }

    #[inline]
    pub fn may_hold(&self, probe: &Probe) -> bool {
        let blocks = self.0[probe.region as usize].0.as_chunks::<BLOCK_WORDS>().0;
        blocks.get(probe.block(blocks.len())).is_some_and(|block| {
            block.iter().zip(probe.bits).fold(0, |missing, (word, bits)| missing | bits & !word)
                == 0
        })
    }

    pub fn insert(&mut self, probe: &Probe) {
        let blocks = self.0[probe.region as usize].0.as_chunks_mut::<BLOCK_WORDS>().0;
        let block = &mut blocks[probe.block(blocks.len())];
        block.iter_mut().zip(probe.bits).for_each(|(word, bits)| *word |= bits);
    }
}

impl Probe {
    #[inline]
    pub fn new(region: Region, hash: Digest) -> Self {
        let hash = u128::from_be_bytes(hash);
        let bit = |at: usize| 1 << (hash.to_le_bytes()[at] % 32);
        let bits = std::array::from_fn(|word| bit(2 * word) | bit(2 * word + 1) << 32);
        Self { region, lead: (hash >> 64) as u64, bits }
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
        let probes = StdRng::seed_from_u64(1)
            .random_iter()
            .zip([Region::Values, Region::Ids].into_iter().cycle());
        let probes = probes.map(|(hash, region)| Probe::new(region, hash));
        let probes: Vec<_> = probes.take(110_000).collect();
        let (added, others) = probes.split_at(10_000);
        let mut filter = Filter::new([added.len() / 2; 2]);
        added.iter().for_each(|probe| filter.insert(probe));
        assert!(added.iter().all(|probe| filter.may_hold(probe)));
        assert!(others.iter().filter(|probe| filter.may_hold(probe)).count() < 200);
    }
}
