//! What entries of the log mean for the index.

use std::sync::Arc;

use itertools::Itertools;
use roaring::RoaringBitmap;

use super::build;
use super::column::bitmap_of;
use super::documents::Document;
use super::projectors::Projection;
use super::segment::Segment;
use super::snapshot::Snapshot;
use crate::domain::blind::Digest;
use crate::domain::{Entity, Ordinal, Result};
use crate::log::Entry;

pub struct Update {
    tenant: Ordinal,
    pub(super) ordinal: Ordinal,
    pub(super) receipt: Option<Digest>,
    pub(super) content: Content,
}

pub(super) enum Content {
    Stored {
        document: Document,
        projection: Projection,
        listed: Option<Box<Entity>>,
    },
    Deleted,
    /// The key is gone, so a delete follows.
    Erased,
}

/// Updates as a segment, ready to apply. Any thread can make one.
pub struct Prepared {
    pub(super) segment: Segment,
    pub(super) touched: RoaringBitmap,
    pub(super) tenants: Vec<Ordinal>,
    pub(super) events: usize,
    /// Those that concern the catalog or the set of deleted ordinals.
    pub(super) notable: Vec<Update>,
}

impl Update {
    /// `opened` has the entry's projection, and the entity too if the catalog lists it.
    pub fn new(
        entry: Entry,
        position: u64,
        opened: Option<(Projection, Option<Box<Entity>>)>,
    ) -> Self {
        let content = match (entry.sealed, opened) {
            (None, _) => Content::Deleted,
            (Some(_), None) => Content::Erased,
            (Some(sealed), Some((projection, listed))) => Content::Stored {
                document: Document { tenant: entry.tenant, position, sealed },
                projection,
                listed,
            },
        };
        Self { tenant: entry.tenant, ordinal: entry.ordinal, receipt: entry.receipt, content }
    }

    pub(super) fn note_in(&self, snapshot: &mut Snapshot) {
        match &self.content {
            Content::Stored { document, listed: Some(entity), .. } => {
                Arc::make_mut(&mut snapshot.catalog).put(document.tenant, self.ordinal, entity);
            }
            Content::Deleted => {
                Arc::make_mut(&mut snapshot.deleted).insert(self.ordinal);
                if snapshot.catalog.contains(self.ordinal) {
                    Arc::make_mut(&mut snapshot.catalog).remove(self.ordinal);
                }
            }
            Content::Stored { .. } | Content::Erased => {}
        }
    }

    /// Whether it defines an index, or drops one of which the snapshot has terms.
    pub(super) fn is_of_definition(&self, snapshot: &Snapshot) -> bool {
        match &self.content {
            Content::Stored { listed, .. } => {
                matches!(listed.as_deref(), Some(Entity::IndexDefinition(_)))
            }
            Content::Deleted => snapshot
                .parts
                .iter()
                .any(|part| part.segment.definitions.binary_search(&self.ordinal).is_ok()),
            Content::Erased => false,
        }
    }

    fn is_notable(&self) -> bool {
        matches!(self.content, Content::Deleted | Content::Stored { listed: Some(_), .. })
    }
}

impl Prepared {
    pub fn new(updates: Vec<Update>) -> Result<Self> {
        Ok(Self {
            segment: build::from_updates(&updates)?,
            touched: bitmap_of(updates.iter().map(|update| update.ordinal).collect()),
            tenants: updates.iter().map(|update| update.tenant).dedup().collect(),
            events: updates.len(),
            notable: updates.into_iter().filter(Update::is_notable).collect(),
        })
    }
}
