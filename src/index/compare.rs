//! Whether two snapshots hold the same, however their segments are cut.

use std::hash::{BuildHasher, Hash};

use foldhash::HashMap;
use foldhash::quality::RandomState;
use roaring::RoaringBitmap;
use strum::IntoEnumIterator;

use super::Bit;
use super::snapshot::{Part, Snapshot};
use super::term::{Marker, Term, definition, is_receipt, probe};
use crate::domain::{KeySlot, Ordinal, Position, Result};
use crate::keys::KeyRing;
use crate::query::Measure;

/// For each ordinal, the sum of the hashes of all that is said about it.
struct Sums<'a> {
    hasher: &'a RandomState,
    backfilled: &'a Backfilled,
    sums: BothRanges,
}

/// The ordinals from 0 on, and the recycled ones.
type BothRanges = [Vec<u64>; 2];
const STARTS: [Bit; 2] = [0, Ordinal::FIRST_RECYCLED.0];

/// For each defined index, the tokens that both snapshots have projected. Each backfills at its own pace.
type Backfilled = HashMap<Bit, RoaringBitmap>;

impl Snapshot {
    /// The first position whose entity differs between the two. One whose key is gone does not count.
    pub fn first_difference(&self, replayed: &Self, keys: &KeyRing) -> Result<Option<Position>> {
        let (hasher, blank) = (RandomState::default(), keys.blank());
        let backfilled = replayed.catalog.all_indexes().map(|index| {
            let marker = Term::marker(index.index(), Marker::Projected);
            Ok((index.ordinal.0, (self.with_term(&marker)? & replayed.with_term(&marker)?).bits))
        });
        let backfilled = backfilled.collect::<Result<_>>()?;
        let (ours, theirs) =
            (self.sums(&hasher, &backfilled)?, replayed.sums(&hasher, &backfilled)?);
        let ordinals =
            itertools::izip!(STARTS, &ours, &theirs).flat_map(|(start, ours, theirs)| {
                let differs =
                    |at: &usize| ours.get(*at).unwrap_or(&0) != theirs.get(*at).unwrap_or(&0);
                (0..ours.len().max(theirs.len())).filter(differs).map(move |at| start + at as Bit)
            });
        // A replay passes over a record whose key is gone, though its delete may be yet to come.
        let is_erased = |ordinal: Bit| match Ordinal(ordinal).is_recycled() {
            true => {
                self.unseal(keys, Ordinal(ordinal)).is_ok_and(|it| it.is_none())
                    && replayed.part_of(Ordinal(ordinal)).is_none()
            }
            false => blank.contains(KeySlot(ordinal)),
        };
        let positions = ordinals.filter(|ordinal| !is_erased(*ordinal)).map(|ordinal| {
            let part =
                replayed.parts.iter().chain(&self.parts).find(|part| part.live.contains(ordinal));
            part.and_then(|part| part.segment.documents.get(ordinal).ok())
                .map_or(self.head.position, |document| document.position)
        });
        Ok(positions
            .min()
            .or((!self.head.is_level_with(&replayed.head)).then_some(self.head.position)))
    }

    fn sums(&self, hasher: &RandomState, backfilled: &Backfilled) -> Result<BothRanges> {
        let mut sums = Sums { hasher, backfilled, sums: BothRanges::default() };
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
            let document = segment.documents.get(ordinal).ok();
            // Not `previous`, which a compaction clears in the log alone.
            let facts = document
                .map(|it| (it.tenant, it.position, it.change as u8, it.occurred_at, it.sealed));
            self.add(ordinal, facts);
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
        let range = usize::from(Ordinal(ordinal).is_recycled());
        let (sums, at) = (&mut self.sums[range], (ordinal - STARTS[range]) as usize);
        if sums.len() <= at {
            sums.resize(at + 1, 0);
        }
        sums[at] = sums[at].wrapping_add(self.hasher.hash_one(fact));
    }
}
