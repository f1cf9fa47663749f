//! Giving out ordinals, and making sure that each has its key.

use std::ops::Range;

use super::Transaction;
use crate::domain::{Change, EntityKind, Error, Ordinal, Ordinals, Result};
use crate::format::Recycling;
use crate::keys::PAGE_KEYS;

const RECYCLED: Range<u32> = Ordinal::FIRST_RECYCLED.0..Ordinal::END.0 - PAGE_KEYS;

impl Transaction<'_> {
    /// Gives the first of them.
    pub(super) fn take_ordinals(&mut self, count: u32) -> Result<Ordinal> {
        let end = self.state.next_ordinal.0.checked_add(count).map(Ordinal);
        let end = end.filter(|end| !end.is_recycled());
        let used_up = || Error::TooLarge("the vault has used all of its ordinals".into());
        Ok(std::mem::replace(&mut self.state.next_ordinal, end.ok_or_else(used_up)?))
    }

    /// For a record that expires.
    pub(super) fn take_recycled(&mut self) -> Result<Ordinal> {
        let Recycling { mut lap, next } = self.state.recycling;
        let is_opened_here = lap > self.snapshot.head.recycling.lap;
        let has_key = |it: &Ordinal| {
            (is_opened_here || self.keys.is_in_lap(*it, lap)) && !self.keys.is_spent(*it, lap)
        };
        let ordinal = match next.filter(has_key) {
            Some(next) => next,
            None => {
                lap = self.snapshot.head.recycling.lap + 1;
                self.free_page(lap)?
            }
        };
        self.state.recycling =
            Recycling { lap, next: Some(ordinal + 1).filter(|it| !opens_page(*it)) };
        Ok(ordinal)
    }

    /// Call it before `seal`, once the commit before this one is known to be stored.
    pub(in crate::write) async fn provide_keys(&mut self) -> Result<()> {
        self.keys.provide(self.state.next_ordinal).await?;
        for ordinal in self.new_records().filter(|it| opens_page(*it)).collect::<Vec<_>>() {
            self.keys.renew(ordinal, self.state.recycling.lap).await?;
        }
        Ok(())
    }

    /// The recycled ordinals that it has given out, in order.
    pub(super) fn new_records(&self) -> impl Iterator<Item = Ordinal> {
        let entries = self.group.events().iter().map(|event| &event.entry);
        entries
            .filter(|it| it.ordinal.is_recycled() && it.change == Change::Created)
            .map(|it| it.ordinal)
    }

    /// The first ordinal of the first page in which no record lives.
    fn free_page(&self, lap: u32) -> Result<Ordinal> {
        let mut taken = self.snapshot.all_of(EntityKind::ExpiringRecord)?;
        taken |= self.new_records().collect::<Ordinals>();
        let is_free = |first: &Ordinal| {
            taken.bits.range_cardinality(first.0..first.0 + PAGE_KEYS) == 0
                && !self.keys.is_spent(*first, lap)
        };
        let full =
            || Error::Unavailable("the vault has too many records that have yet to expire".into());
        RECYCLED.step_by(PAGE_KEYS as usize).map(Ordinal).find(is_free).ok_or_else(full)
    }
}

fn opens_page(ordinal: Ordinal) -> bool {
    ordinal.0.is_multiple_of(PAGE_KEYS)
}
