//! What entries of the log mean for the index.

use std::sync::Arc;

use smallvec::SmallVec;

use super::documents::Document;
use super::projection::Projection;
use super::snapshot::Snapshot;
use crate::domain::receipt::Receipt;
use crate::domain::{Entity, IndexOrdinal, Ordinal, Position, TenantOrdinal};
use crate::format::Entry;

/// An entry's projection, and its entity too if the catalog lists it.
pub type Opened = (Arc<Projection>, Option<Box<Entity>>);

pub struct Update {
    pub(super) tenant: TenantOrdinal,
    pub(super) position: Position,
    pub(super) ordinal: Ordinal,
    pub(super) receipts: SmallVec<[Receipt; 1]>,
    pub(super) content: Content,
}

pub(super) enum Content {
    Stored {
        document: Document,
        projection: Arc<Projection>,
        listed: Option<Box<Entity>>,
    },
    Deleted,
    /// The key is gone, so a delete follows.
    Erased,
}

impl Update {
    pub fn new(entry: Entry, position: Position, opened: Option<Opened>) -> Self {
        let Entry { tenant, ordinal, change, occurred_at, previous, receipts, sealed } = entry;
        let content = match (sealed, opened) {
            (None, _) => Content::Deleted,
            (Some(_), None) => Content::Erased,
            (Some(sealed), Some((projection, listed))) => Content::Stored {
                document: Document { tenant, position, change, occurred_at, previous, sealed },
                projection,
                listed,
            },
        };

        Self { tenant, position, ordinal, receipts, content }
    }

    pub(super) fn note_in(&self, snapshot: &mut Snapshot) {
        match &self.content {
            Content::Stored { document, listed: Some(entity), .. } => {
                Arc::make_mut(&mut snapshot.catalog).put(document.tenant, self.ordinal, entity);
            }
            // Its key goes because no record has it, and its ordinal comes back.
            Content::Deleted if self.ordinal.is_recycled() => {}
            Content::Deleted => {
                Arc::make_mut(&mut snapshot.deleted).insert(self.ordinal.slot());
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
            Content::Deleted => snapshot.parts.iter().any(|part| {
                part.segment
                    .summary
                    .definitions
                    .binary_search(&IndexOrdinal(self.ordinal.0))
                    .is_ok()
            }),
            Content::Erased => false,
        }
    }

    pub(super) fn is_notable(&self) -> bool {
        matches!(self.content, Content::Deleted | Content::Stored { listed: Some(_), .. })
    }
}
