//! Checks that no batch of the audit trail was altered, removed, repeated or moved.
//!
//! Each batch is sealed, and numbered by the process that wrote it. A mark vouches for the last one.

use std::collections::{HashMap, HashSet};

use futures_util::TryStreamExt;

use crate::audit::{batch_id, open_batch};
use crate::backend::{LOSS_REMEDY, Message};
use crate::domain::audit_entry::AuditEntry;
use crate::domain::{Error, Result, Sequence, Timestamp};
use crate::format::{AuditBatch, BatchNumber};
use crate::keys::{KeyRing, audit_epoch};
use crate::log::Marked;
use crate::stores::Stores;

#[derive(Default)]
pub struct Trail {
    pub entries: usize,
    pub since: Option<Timestamp>,
    /// Whether a loss in it has been accepted.
    pub has_loss: bool,
    last: Sequence,
    /// The last number of each writer.
    writers: HashMap<u64, u64>,
    unnumbered: HashSet<u128>,
    /// The first that no later `accept-loss` covers.
    damage: Option<String>,
}

pub async fn check_trail(stores: &Stores, keys: &KeyRing) -> Result<Trail> {
    let is_trimmed = stores.audit.has_retention().await?
        || stores.update_mark(keys, Marked::Trimmed, |_: &mut bool| {}).await?;
    let (mut trail, mut batches) = (Trail::default(), stores.audit.read(Sequence(0)).await?);
    while let Some(batch) = batches.try_next().await? {
        for message in batch {
            keys.root.reach_epoch(audit_epoch(&message.bytes)).await?;
            trail.take(
                &message,
                open_batch(&keys.root, message.sequence, &message.bytes),
                is_trimmed,
            );
        }
    }
    match &trail.damage {
        Some(damage) => Err(Error::internal(format!("{damage}. {LOSS_REMEDY}"))),
        None => Ok(trail),
    }
}

impl Trail {
    fn take(&mut self, message: &Message, opened: Option<AuditBatch>, is_trimmed: bool) {
        let sequence = message.sequence;
        let last = std::mem::replace(&mut self.last, sequence);
        let Some(AuditBatch { number, entries }) = opened else {
            let damage =
                format!("batch {sequence} of the audit trail is damaged, or is not this vault's");
            self.damage.get_or_insert(damage);
            return;
        };
        // The released formats did not record their retention.
        let may_start_late = last == Sequence(0) && (is_trimmed || number.is_none());
        let is_in_turn = match number {
            Some(BatchNumber { writer, number }) => {
                self.writers.insert(writer, number).is_none_or(|before| number == before + 1)
            }
            None => self.unnumbered.insert(batch_id(&message.bytes)),
        };
        if !is_in_turn || (sequence != last + 1 && !may_start_late) {
            self.damage.get_or_insert(format!(
                "entries of the audit trail were removed, repeated or moved, at or before batch {sequence}"
            ));
        }
        if entries.iter().any(|entry| entry.operation == AuditEntry::LOSS_ACCEPTED) {
            self.has_loss |= self.damage.take().is_some();
            self.writers.clear();
        }
        self.since = self.since.or(entries.first().map(|entry| entry.time));
        self.entries += entries.len();
    }
}
