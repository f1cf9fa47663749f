//! Sorts by keyed hash. Such hashes are spread evenly, so their leading bits nearly give their places.

/// Below this, counting costs more than it saves.
const COUNTED_MIN: usize = 64;

/// Equal hashes stay in their order.
pub fn sorted_by_hash<T: Copy>(mut items: Vec<(u128, T)>) -> Vec<(u128, T)> {
    if items.len() < COUNTED_MIN {
        items.sort_by_key(|(hash, _)| *hash);
        return items;
    }
    let bits = items.len().ilog2();
    let bucket = |(hash, _): &(u128, T)| ((hash >> 64) as u64 >> (u64::BITS - bits)) as usize;
    let mut places = vec![0_u32; 1 << bits];
    items.iter().for_each(|item| places[bucket(item)] += 1);
    let mut start = 0;
    for place in &mut places {
        start += std::mem::replace(place, start);
    }
    let mut sorted = items.clone();
    for item in &items {
        let place = &mut places[bucket(item)];
        sorted[*place as usize] = *item;
        *place += 1;
    }
    for same in sorted.chunk_by_mut(|a, b| bucket(a) == bucket(b)) {
        same.sort_by_key(|(hash, _)| *hash);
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
        for (count, distinct) in [(0, 1), (63, 9), (64, 64), (5_000, 3), (5_000, 4_000)] {
            let hashes: Vec<u128> = (0..distinct).map(|_| random.random()).collect();
            let mut items: Vec<_> =
                (0..count).map(|at| (*hashes.choose(&mut random).unwrap(), at)).collect();
            let sorted = sorted_by_hash(items.clone());
            items.sort_by_key(|(hash, _)| *hash);
            assert_eq!(sorted, items);
        }
    }
}
