//! The entries that make a log true to keys that are newer than it.

use super::ledger::Ledger;
use super::links::Links;
use crate::domain::{Change, KeySlots, Ordinals, Result, TenantOrdinal, Timestamp};
use crate::format::{Entry, key_slot};
use crate::keys::KeyRing;

pub struct Amendments {
    /// The entries of one group must share a commit.
    pub groups: Vec<Vec<Entry>>,
    /// The entities that go, since their keys are gone.
    pub erased: Ordinals,
    /// The tokens that go on under a newer key.
    pub moved: Ordinals,
}

impl Amendments {
    /// `gone` are the slots whose keys are destroyed, or are to be.
    pub fn of(log: &Ledger, later: Option<&Ledger>, gone: &KeySlots, at: Timestamp) -> Self {
        let (mut groups, mut moved) = (Vec::new(), Ordinals::default());
        let mut unexplained = gone - &log.retired;
        for (&ordinal, state) in later.iter().flat_map(|ledger| &ledger.moved) {
            let (old, new) = (log.slot_of(ordinal), key_slot(ordinal, &state.sealed));
            if log.living.contains(ordinal) && !gone.contains(new) && unexplained.remove(old) {
                let retirement = Entry::bare(state.tenant, old.ordinal(), Change::KeyRetired, at);
                groups.push(vec![retirement, state.entry(ordinal, Change::HistoryErased)]);
                moved.insert(ordinal);
            }
        }
        let keyless = log.living.iter().filter(|it| unexplained.contains(log.slot_of(*it)));
        let erased: Ordinals = keyless.collect();
        let lost = (Ordinals::from(unexplained.bits) | &erased)
            .into_iter()
            .map(|it| vec![Entry::bare(TenantOrdinal::NONE, it, Change::Lost, at)]);
        // Deletes go first, since a later entity may have taken the name of one.
        groups.splice(..0, lost);
        for (&ordinal, state) in later.iter().flat_map(|ledger| &ledger.access) {
            if log.access.get(&ordinal) != Some(state) && !gone.contains(ordinal.slot()) {
                let change =
                    if log.living.contains(ordinal) { Change::Updated } else { Change::Created };
                groups.push(vec![state.entry(ordinal, change)]);
            }
        }
        Self { groups, erased, moved }
    }

    /// Whatever would name an erased object takes its later state. Says how many did.
    pub fn mend_links(&mut self, links: &Links, later: &Ledger, keys: &KeyRing) -> Result<usize> {
        let mut count = 0;
        for (&ordinal, state) in &later.parted {
            let entry = match later.moved.get(&ordinal).filter(|_| self.moved.contains(ordinal)) {
                // Its history starts anew in any case.
                Some(first) => (links.is_broken_in(ordinal, first, keys)?)
                    .then(|| state.entry(ordinal, Change::HistoryErased)),
                None => (links.broken_at(ordinal).filter(|_| !self.erased.contains(ordinal))).map(
                    |at| Entry { previous: Some(at), ..state.entry(ordinal, Change::Updated) },
                ),
            };
            count += usize::from(entry.is_some());
            self.groups.extend(entry.map(|entry| vec![entry]));
        }
        Ok(count)
    }
}
