//! Whether two snapshots hold the same, however their segments are cut.

use std::hash::{BuildHasher, Hash};

use foldhash::HashMap;
use foldhash::quality::RandomState;
use roaring::RoaringBitmap;
use strum::IntoEnumIterator;

use super::Bit;
use super::snapshot::{Part, Snapshot};
use super::term::{Marker, Term, definition, is_receipt, probe};
use crate::domain::{KeySlot, KeySlots, Position, Result};
use crate::query::Measure;

/// For each ordinal, the sum of the hashes of all that is said about it.
struct Sums<'a> {
    hasher: &'a RandomState,
    backfilled: &'a Backfilled,
    sums: Vec<u64>,
}

/// For each defined index, the tokens that both snapshots have projected. Each backfills at its own pace.
type Backfilled = HashMap<Bit, RoaringBitmap>;

impl Snapshot {
    /// The first position whose entity differs between the two. `ignored` ordinals do not count.
    pub fn first_difference(
        &self,
        replayed: &Self,
        ignored: &KeySlots,
    ) -> Result<Option<Position>> {
        let hasher = RandomState::default();
        let backfilled = replayed.catalog.all_indexes().map(|index| {
            let marker = Term::marker(index.index(), Marker::Projected);
            Ok((index.ordinal.0, (self.with_term(&marker)? & replayed.with_term(&marker)?).bits))
        });
        let backfilled = backfilled.collect::<Result<_>>()?;
        let (ours, theirs) =
            (self.sums(&hasher, &backfilled)?, replayed.sums(&hasher, &backfilled)?);
        let ordinals = (0..ours.len().max(theirs.len()))
            .filter(|at| ours.get(*at).unwrap_or(&0) != theirs.get(*at).unwrap_or(&0));
        let positions = ordinals
            .map(|at| at as Bit)
            .filter(|ordinal| !ignored.contains(KeySlot(*ordinal)))
            .map(|ordinal| {
                let part = replayed
                    .parts
                    .iter()
                    .chain(&self.parts)
                    .find(|part| part.live.contains(ordinal));
                part.and_then(|part| part.segment.documents.get(ordinal).ok())
                    .map_or(self.head.position, |document| document.position)
            });
        Ok(positions
            .min()
            .or((!self.head.is_level_with(&replayed.head)).then_some(self.head.position)))
    }

    fn sums(&self, hasher: &RandomState, backfilled: &Backfilled) -> Result<Vec<u64>> {
        let mut sums = Sums { hasher, backfilled, sums: Vec::new() };
        self.deleted.iter().for_each(|ordinal| sums.add(ordinal.0, "deleted"));
        self.parts.iter().try_for_each(|part| sums.add_part(part))?;
        Ok(sums.sums)
    }
}

impl Sums<'_> {
    fn add_part(&mut self, Part { segment, live, .. }: &Part) -> Result<()> {
        let mut rows = segment.terms.rows_from(0);
        while rows.advance()? {
            let row = rows.row();
            let ordinals = row.ordinals().chain(segment.bitmap_for(row).into_iter().flatten());
            let backfilled = definition(row.key).map(|index| self.backfilled.get(&index.0));
            let counts = |ordinal: &Bit| {
                (is_receipt(row.key) || live.contains(*ordinal))
                    && backfilled.is_none_or(|both| both.is_some_and(|it| it.contains(*ordinal)))
            };
            for ordinal in ordinals.filter(counts) {
                self.add(ordinal, (row.key, segment.may_hold(probe(row.key).as_ref())));
            }
        }
        for ordinal in &**live {
            // A row that fails its checksum is a difference like any other.
            self.add(ordinal, segment.documents.get(ordinal).ok());
        }
        for measure in Measure::iter() {
            for (ordinal, value) in
                segment.column(measure).entries().filter(|(ordinal, _)| live.contains(*ordinal))
            {
                self.add(ordinal, (measure as u8, value));
            }
        }
        Ok(())
    }

    fn add(&mut self, ordinal: Bit, fact: impl Hash) {
        let at = ordinal as usize;
        if self.sums.len() <= at {
            self.sums.resize(at + 1, 0);
        }
        self.sums[at] = self.sums[at].wrapping_add(self.hasher.hash_one(fact));
    }
}
