//! Terms that are looked up before a write reaches the writer, which then searches only the commits since.

use super::hash_order::sorted_by_hash;
use super::hashed_term::{HashedTerm, KEY_BYTES};
use super::snapshot::{Part, Snapshot};
use crate::backend::codec;
use crate::budget;
use crate::domain::receipt::Evidence;
use crate::domain::{Ordinal, Position, Result};

/// One entity that had a term at some position, or that none had.
#[derive(Clone, Copy)]
pub struct Lookup {
    pub term: HashedTerm,
    position: Position,
    found: Option<Ordinal>,
}

/// The places of a snapshot's parts that may hold what came after a position.
#[derive(Default)]
pub struct PartsAfter {
    /// That of the snapshot, and the one after which it looks.
    positions: Option<(Position, Position)>,
    places: Vec<usize>,
}

impl Lookup {
    /// It holds for the empty log, until it is looked up.
    pub fn new(term: HashedTerm) -> Self {
        Self { term, position: Position(0), found: None }
    }

    pub fn found_nothing(&self) -> bool {
        self.found.is_none()
    }
}

impl Snapshot {
    pub fn look_up(&self, lookups: &mut [&mut Lookup]) -> Result<()> {
        if lookups.is_empty() {
            return Ok(());
        }
        budget::work(lookups.len())?;
        // In order, so that each filter and table is read from front to back.
        let order = Vec::from_iter(lookups.iter().map(|it| it.term.digest).zip(0_u32..));
        let order = Vec::from_iter(sorted_by_hash(&order).iter().map(|(_, at)| *at as usize));
        let probes = Vec::from_iter(order.iter().map(|at| lookups[*at].term.probe()));
        let mut likely = vec![0; probes.len()];
        // Without a branch, so that the processor waits for many lines of a filter at once.
        for part in &self.parts {
            let mut count = 0;
            for (at, probe) in order.iter().zip(&probes) {
                likely[count] = *at;
                count += usize::from(part.segment.filter.may_hold(probe));
            }
            for lookup in likely[..count].iter().copied() {
                let Lookup { term, found, .. } = &mut *lookups[lookup];
                if found.is_none() {
                    *found = part.find(term, |_| true)?;
                }
            }
        }
        lookups.iter_mut().for_each(|lookup| lookup.position = self.head.position);
        Ok(())
    }

    /// An entity that has the term now, among those that pass the test. A receipt counts even if its
    /// entity is gone.
    pub fn look_up_again(
        &self,
        lookup: &Lookup,
        newer: &mut PartsAfter,
        passes: impl Fn(Ordinal) -> bool + Copy,
    ) -> Result<Option<Ordinal>> {
        let Lookup { term, position, found } = lookup;
        let is_newer = |part: &Part| part.segment.summary.last_position > *position;
        // An entity that is live in a part with nothing newer has not changed.
        let is_unchanged =
            |ordinal| term.is_receipt() || self.part_of(ordinal).is_some_and(|it| !is_newer(it));
        match *found {
            _ if *position > self.head.position => first_in(self.parts.iter(), term, passes),
            Some(ordinal) if is_unchanged(ordinal) && passes(ordinal) => Ok(Some(ordinal)),
            Some(_) => first_in(self.parts.iter(), term, passes),
            None => {
                let wanted = Some((self.head.position, *position));
                if std::mem::replace(&mut newer.positions, wanted) != wanted {
                    newer.places =
                        (0..self.parts.len()).filter(|at| is_newer(&self.parts[*at])).collect();
                }
                first_in(newer.places.iter().map(|at| &self.parts[*at]), term, passes)
            }
        }
    }

    /// Every receipt under this term, with the entity to which its event applied.
    pub fn receipts(&self, term: &HashedTerm) -> Result<Vec<(Ordinal, Evidence)>> {
        let (probe, mut found) = (term.probe(), Vec::new());
        for part in self.parts.iter().filter(|part| part.segment.filter.may_hold(&probe)) {
            part.segment.terms.find_from(&term.key(), |row| {
                let evidence = || codec::decode(&row.key[KEY_BYTES..]);
                found.extend(row.ordinals().map(|ordinal| Ok((Ordinal(ordinal), evidence()?))));
                Ok(None::<()>)
            })?;
        }
        budget::work(1 + found.len() / 4)?;
        found.into_iter().collect()
    }
}

impl Part {
    fn find(&self, term: &HashedTerm, passes: impl Fn(Ordinal) -> bool) -> Result<Option<Ordinal>> {
        let is_current =
            |at: Ordinal| self.is_whole() || term.is_receipt() || self.live.contains(at.0);
        self.segment.terms.find_from(&term.key(), |row| {
            let many = self.segment.bitmap_for(row).into_iter().flatten();
            Ok(row.ordinals().chain(many).map(Ordinal).find(|at| is_current(*at) && passes(*at)))
        })
    }
}

fn first_in<'a>(
    parts: impl Iterator<Item = &'a Part>,
    term: &HashedTerm,
    passes: impl Fn(Ordinal) -> bool + Copy,
) -> Result<Option<Ordinal>> {
    let probe = term.probe();
    let mut likely = parts.filter(|part| part.segment.filter.may_hold(&probe));
    likely.find_map(|part| part.find(term, passes).transpose()).transpose()
}
