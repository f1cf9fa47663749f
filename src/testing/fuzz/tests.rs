//! Each target on its seeds, and on a few random edits of them.

use rand::prelude::*;

use super::TARGETS;

#[test]
fn every_target_accepts_its_seeds_and_survives_edits_to_them() {
    for target in TARGETS {
        let (seeds, mut random) = ((target.seeds)(), StdRng::seed_from_u64(1));
        for seed in &seeds {
            assert!((target.run)(seed), "{}: {}", target.name, seed.escape_ascii());
        }
        let words: Vec<_> = target.words.split(|byte| *byte == b' ').collect();
        let mut refused = 0;
        for _ in 0..200 {
            let mut input = seeds.choose(&mut random).unwrap().clone();
            let start = random.random_range(0..=input.len());
            let end = input.len().min(start + random.random_range(0..4));
            input.splice(start..end, words.choose(&mut random).unwrap().iter().copied());
            refused += usize::from(!(target.run)(&input));
        }
        assert!((1..200).contains(&refused), "{}: {refused} refused", target.name);
    }
}
