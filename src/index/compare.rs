//! Whether two snapshots hold the same, however their segments are cut.

use std::hash::{BuildHasher, Hash};

use foldhash::quality::RandomState;
use roaring::RoaringBitmap;

use super::segment::{MEASURES, unpack};
use super::snapshot::{Part, Snapshot};
use super::term::Term;
use crate::domain::{Ordinal, Result};

/// For each ordinal, the sum of the hashes of all that is said about it.
struct Sums<'a> {
    hasher: &'a RandomState,
    sums: Vec<u64>,
}

impl Snapshot {
    /// The first position whose entity differs between the two. `ignored` ordinals do not count.
    pub fn first_difference(
        &self,
        replayed: &Self,
        ignored: &RoaringBitmap,
    ) -> Result<Option<u64>> {
        let hasher = RandomState::default();
        let (ours, theirs) = (self.sums(&hasher)?, replayed.sums(&hasher)?);
        let ordinals = (0..ours.len().max(theirs.len()))
            .filter(|at| ours.get(*at).unwrap_or(&0) != theirs.get(*at).unwrap_or(&0));
        let positions = ordinals
            .map(|at| at as Ordinal)
            .filter(|ordinal| !ignored.contains(*ordinal))
            .map(|ordinal| {
                let part = replayed
                    .parts
                    .iter()
                    .chain(&self.parts)
                    .find(|part| part.live.contains(ordinal));
                part.and_then(|part| part.segment.document(ordinal).ok())
                    .map_or(self.head.position, |document| document.position)
            });
        Ok(positions.min().or((self.head != replayed.head).then_some(self.head.position)))
    }

    fn sums(&self, hasher: &RandomState) -> Result<Vec<u64>> {
        let mut sums = Sums { hasher, sums: Vec::new() };
        self.deleted.iter().for_each(|ordinal| sums.add(ordinal, "deleted"));
        self.parts.iter().try_for_each(|part| sums.add_part(part))?;
        Ok(sums.sums)
    }
}

impl Sums<'_> {
    fn add_part(&mut self, Part { segment, live }: &Part) -> Result<()> {
        for row in segment.terms.rows_near(&[]) {
            let (key, packed) = row?;
            let term = Term::of(&[&key]);
            let ordinals = unpack(&packed).chain(segment.common.get(&term).into_iter().flatten());
            for ordinal in ordinals.filter(|ordinal| term.is_receipt() || live.contains(*ordinal)) {
                self.add(ordinal, (&term, segment.may_hold(&term)));
            }
        }
        for ordinal in &**live {
            self.add(ordinal, segment.document(ordinal)?.row());
        }
        for measure in MEASURES {
            for (ordinal, value) in
                segment.column(measure).entries().filter(|(ordinal, _)| live.contains(*ordinal))
            {
                self.add(ordinal, (measure as u8, value));
            }
        }
        Ok(())
    }

    fn add(&mut self, ordinal: Ordinal, fact: impl Hash) {
        let at = ordinal as usize;
        if self.sums.len() <= at {
            self.sums.resize(at + 1, 0);
        }
        self.sums[at] = self.sums[at].wrapping_add(self.hasher.hash_one(fact));
    }
}
