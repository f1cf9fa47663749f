//! Sorts by keyed hash. Such hashes are spread evenly, so their leading bits nearly give their places.

use super::term::lead;
use crate::domain::blind::Digest;

/// Below this, counting costs more than it saves.
const COUNTED_MIN: usize = 64;

/// Equal hashes stay in their order.
pub fn sorted_by_hash<T: Copy>(items: &[(Digest, T)]) -> Vec<(Digest, T)> {
    let (mut sorted, whole) =
        (items.to_vec(), |(hash, _): &(Digest, T)| u128::from_be_bytes(*hash));
    if items.len() < COUNTED_MIN {
        sorted.sort_by_key(whole);
        return sorted;
    }
    // A merge sorts a slice of all hashes at a time, and those start alike.
    let differing = items.iter().fold(1, |bits, (hash, _)| bits | lead(hash) ^ lead(&items[0].0));
    let (shared, bits) = (differing.leading_zeros(), items.len().ilog2() + 1);
    let bucket = |(hash, _): &(Digest, T)| (lead(hash) << shared >> (u64::BITS - bits)) as usize;
    let mut places = vec![0_u32; 1 << bits];
    items.iter().for_each(|item| places[bucket(item)] += 1);
    let mut start = 0;
    for place in &mut places {
        start += std::mem::replace(place, start);
    }
    for item in items {
        let place = &mut places[bucket(item)];
        sorted[*place as usize] = *item;
        *place += 1;
    }
    for same in sorted.chunk_by_mut(|a, b| bucket(a) == bucket(b)) {
        same.sort_by_key(whole);
    }
    sorted
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn it_gives_what_a_stable_sort_does() {
        let mut random = StdRng::seed_from_u64(1);
        for (count, distinct) in [(0, 1), (63, 9), (64, 64), (99, 1), (5_000, 3), (5_000, 4_000)] {
            for shared_bits in [0, 9, 63, 70] {
                let hash = |_| (!(random.random::<u128>() >> shared_bits)).to_be_bytes();
                let hashes: Vec<_> = (0..distinct).map(hash).collect();
                let mut items: Vec<_> =
                    (0..count).map(|at| (*hashes.choose(&mut random).unwrap(), at)).collect();
                let sorted = sorted_by_hash(&items);
                items.sort_by_key(|(hash, _)| *hash);
                assert_eq!(sorted, items);
            }
        }
    }
}
