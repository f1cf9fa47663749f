//! Updates as a segment, ready to apply. Any thread can make one.

use std::sync::Arc;

use itertools::Itertools;
use roaring::RoaringBitmap;

use super::build;
use super::column::bitmap_of;
use super::snapshot::{Part, Snapshot};
use super::update::Update;
use crate::domain::{Ordinal, Result};
use crate::log::Head;

pub struct Prepared {
    pub(super) part: Part,
    pub(super) touched: RoaringBitmap,
    tenants: Vec<Ordinal>,
    pub(super) events: usize,
    /// Those that concern the catalog or the set of deleted ordinals.
    pub(super) notable: Vec<Update>,
}

impl Prepared {
    pub fn new(updates: Vec<Update>) -> Result<Self> {
        Ok(Self {
            part: Part::new(build::from_updates(&updates)?),
            touched: bitmap_of(updates.iter().map(|update| update.ordinal).collect()),
            tenants: updates.iter().map(|update| update.tenant).dedup().collect(),
            events: updates.len(),
            notable: updates.into_iter().filter(Update::is_notable).collect(),
        })
    }
}

impl Snapshot {
    /// What this will be once the commit that ends at `head` is stored and applied.
    pub fn after(&self, prepared: &Prepared, head: Head) -> Self {
        let mut next = Self { head, ..self.clone() };
        next.absorb(prepared);
        next
    }

    /// The head must have been moved already.
    pub(super) fn absorb(&mut self, Prepared { part, touched, tenants, notable, .. }: &Prepared) {
        let written = tenants.iter().map(|tenant| (*tenant, self.head.position));
        Arc::make_mut(&mut self.last_writes).extend(written);
        self.parts.iter_mut().for_each(|older| older.hide(touched));
        notable.iter().for_each(|update| update.note_in(self));
        self.parts.extend((part.segment.summary.term_count > 0).then(|| part.clone()));
    }
}
