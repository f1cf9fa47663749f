//! Updates as a segment, ready to apply. Any thread can make one.

use std::sync::Arc;

use itertools::Itertools;
use roaring::RoaringBitmap;

use super::build;
use super::column::bitmap_of;
use super::snapshot::{Part, Snapshot};
use super::update::{Content, Update};
use crate::domain::catalog::Catalog;
use crate::domain::receipt::Receipt;
use crate::domain::{KeySlots, Ordinal, Position, Result, TenantOrdinal};
use crate::log::Head;

pub struct Increment {
    pub(super) part: Part,
    pub(super) touched: RoaringBitmap,
    tenants: Vec<TenantOrdinal>,
    pub(super) events: usize,
    /// Those that concern the catalog or the set of deleted ordinals.
    pub(super) notable: Vec<Update>,
    /// The slots that were given up in commits which a compaction has dropped.
    retired: KeySlots,
}

impl Increment {
    pub fn new(updates: Vec<Update>) -> Result<Self> {
        Ok(Self {
            part: Part::new(build::from_updates(&updates)?),
            touched: bitmap_of(updates.iter().map(|update| update.ordinal.0).collect()),
            tenants: updates.iter().map(|update| update.tenant).dedup().collect(),
            events: updates.len(),
            notable: updates.into_iter().filter(Update::is_notable).collect(),
            retired: KeySlots::default(),
        })
    }

    /// For what a compaction has left of the entries that it dropped, up to `position`.
    /// It goes before the entries that are left.
    pub fn of_remains(
        retired: KeySlots,
        receipts: Vec<(Ordinal, Receipt)>,
        position: Position,
        catalog: &Catalog,
    ) -> Result<Self> {
        let update = |ordinal, receipts, content| Update {
            tenant: TenantOrdinal::NONE,
            position,
            ordinal,
            receipts,
            content,
        };
        let listed = retired.iter().map(|slot| slot.ordinal()).filter(|it| catalog.contains(*it));
        let deletes = listed.map(|ordinal| update(ordinal, Default::default(), Content::Deleted));
        let receipts =
            receipts.into_iter().map(|(at, it)| update(at, [it].into(), Content::Erased));
        let own = Self::new(receipts.chain(deletes).collect())?;
        let tenants = catalog.tenants().map(|(tenant, _)| tenant).collect();
        Ok(Self { touched: retired.bits.clone(), tenants, retired, ..own })
    }
}

impl Snapshot {
    /// What this will be once the commit that ends at `head` is stored and applied.
    pub fn after(&self, increment: &Increment, head: Head) -> Self {
        let mut next = Self { head, ..self.clone() };
        next.absorb(increment);
        next
    }

    pub(super) fn absorb(&mut self, increment: &Increment) {
        let Increment { part, touched, tenants, notable, retired, .. } = increment;
        if !retired.is_empty() {
            *Arc::make_mut(&mut self.deleted) |= retired;
        }
        assert!(part.segment.summary.last_position <= self.head.position, "the head has moved");
        let written = tenants.iter().map(|tenant| (*tenant, self.head.position));
        Arc::make_mut(&mut self.last_writes).extend(written);
        self.parts.iter_mut().for_each(|older| older.hide(touched));
        notable.iter().for_each(|update| update.note_in(self));
        self.parts.extend((part.segment.summary.term_count > 0).then(|| part.clone()));
    }
}
