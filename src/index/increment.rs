//! Updates as a segment, ready to apply. Any thread can make one.

use std::sync::Arc;

use itertools::Itertools;
use roaring::RoaringBitmap;

use super::build;
use super::column::bitmap_of;
use super::snapshot::{Part, Snapshot};
use super::update::Update;
use crate::domain::{Result, TenantOrdinal};
use crate::log::Head;

pub struct Increment {
    pub(super) part: Part,
    pub(super) touched: RoaringBitmap,
    tenants: Vec<TenantOrdinal>,
    pub(super) events: usize,
    /// Those that concern the catalog or the set of deleted ordinals.
    pub(super) notable: Vec<Update>,
}

impl Increment {
    pub fn new(updates: Vec<Update>) -> Result<Self> {
        Ok(Self {
            part: Part::new(build::from_updates(&updates)?),
            touched: bitmap_of(updates.iter().map(|update| update.ordinal.0).collect()),
            tenants: updates.iter().map(|update| update.tenant).dedup().collect(),
            events: updates.len(),
            notable: updates.into_iter().filter(Update::is_notable).collect(),
        })
    }
}

impl Snapshot {
    /// What this will be once the commit that ends at `head` is stored and applied.
    pub fn after(&self, increment: &Increment, head: Head) -> Self {
        let mut next = Self { head, ..self.clone() };
        next.absorb(increment);
        next
    }

    pub(super) fn absorb(&mut self, Increment { part, touched, tenants, notable, .. }: &Increment) {
        assert!(part.segment.summary.last_position <= self.head.position, "the head has moved");
        let written = tenants.iter().map(|tenant| (*tenant, self.head.position));
        Arc::make_mut(&mut self.last_writes).extend(written);
        self.parts.iter_mut().for_each(|older| older.hide(touched));
        notable.iter().for_each(|update| update.note_in(self));
        self.parts.extend((part.segment.summary.term_count > 0).then(|| part.clone()));
    }
}
