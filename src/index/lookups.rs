//! Terms that are looked up before a write reaches the writer, which then searches only the commits since.

use foldhash::{HashMap, HashSet};
use itertools::Itertools;
use smallvec::SmallVec;

use super::filter::Probe;
use super::hash_order::sorted_by_hash;
use super::snapshot::{Part, Snapshot};
use super::term::Term;
use crate::budget;
use crate::domain::{Ordinal, Result};

/// A term with more entities is left to the writer.
const FOUND_MAX: usize = 8;

type Found = SmallVec<[Ordinal; 2]>;

/// What some hashed terms found at one position.
pub struct Lookups {
    position: u64,
    found: HashMap<u128, Found>,
    /// Most terms, and so kept in the least room.
    missing: HashSet<u128>,
}

impl Lookups {
    pub fn found_nothing(&self, term: &Term) -> bool {
        term.hash().is_some_and(|hash| self.missing.contains(&hash))
    }

    fn get(&self, term: &Term) -> Option<&[Ordinal]> {
        if self.found_nothing(term) { Some(&[]) } else { Some(self.found.get(&term.hash()?)?) }
    }
}

impl Snapshot {
    pub fn no_lookups(&self) -> Lookups {
        Lookups {
            position: self.head.position,
            found: HashMap::default(),
            missing: HashSet::default(),
        }
    }

    /// Adds to lookups that this snapshot began.
    pub fn look_up(&self, terms: &[&Term], lookups: &mut Lookups) -> Result<()> {
        budget::work(terms.len())?;
        // In order, so that each filter and table is read from front to back.
        let hashed = terms.iter().filter_map(|term| Some((term.hash()?, *term)));
        let (hashes, terms): (Vec<_>, Vec<_>) =
            sorted_by_hash(hashed.collect()).into_iter().unzip();
        let probes: Vec<_> = hashes.iter().copied().map(Probe::new).collect();
        let (mut found, mut likely) = (vec![Found::new(); probes.len()], Vec::new());
        // A segment at a time, so that the processor waits for many lines of its filter at once.
        for part in &self.parts {
            likely.clear();
            likely.extend(probes.iter().positions(|probe| part.segment.filter.may_hold(probe)));
            for &at in &likely {
                part.find(terms[at], FOUND_MAX + 1, &mut found[at])?;
            }
        }
        lookups.missing.reserve(hashes.len());
        lookups.found.reserve(found.iter().filter(|found| !found.is_empty()).count());
        for (hash, found) in hashes.into_iter().zip(found) {
            match found.len() {
                0 => _ = lookups.missing.insert(hash),
                1..=FOUND_MAX => _ = lookups.found.insert(hash, found),
                _ => {}
            }
        }
        Ok(())
    }

    /// The places of the parts that may hold what came after these lookups.
    pub fn parts_since(&self, lookups: &Lookups) -> Vec<usize> {
        (0..self.parts.len()).filter(|at| self.parts[*at].is_after(lookups)).collect()
    }

    /// What `with_term` or `receipt` finds, in no order. `None` if the term was not looked up.
    pub fn looked_up(
        &self,
        lookups: &Lookups,
        since: &[usize],
        term: &Term,
    ) -> Result<Option<Found>> {
        let Some(known) = lookups.get(term).filter(|_| lookups.position <= self.head.position)
        else {
            return Ok(None);
        };
        // An entity that is live in a part with nothing newer has not changed.
        let is_unchanged = |ordinal: &Ordinal| {
            term.is_receipt() || self.part_of(*ordinal).is_some_and(|part| !part.is_after(lookups))
        };
        let mut found: Found = known.iter().copied().filter(is_unchanged).collect();
        let probe = term.probe();
        let newer = since.iter().map(|at| &self.parts[*at]);
        for part in newer.filter(|part| part.segment.may_hold(probe.as_ref())) {
            part.find(term, usize::MAX, &mut found)?;
        }
        Ok(Some(found))
    }
}

impl Part {
    fn is_after(&self, lookups: &Lookups) -> bool {
        self.segment.summary.last_position > lookups.position
    }

    /// A receipt counts even if its entity is gone.
    fn find(&self, term: &Term, count_max: usize, found: &mut Found) -> Result<()> {
        let counts = |at: &Ordinal| self.is_whole() || term.is_receipt() || self.live.contains(*at);
        found.extend(self.segment.postings(term)?.iter().filter(counts).take(count_max));
        Ok(())
    }
}
