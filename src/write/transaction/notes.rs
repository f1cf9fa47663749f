//! What a commit says of the requests in it, so that their audit entries are durable with no sync of their own.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::Transaction;
use crate::backend::codec;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::audit_scope::AuditScope;
use crate::domain::blind::hmac_key;
use crate::domain::{Position, Result};
use crate::format::Commit;
use crate::keys::{Key, Run};

/// The run's id, a nonce, a tag and two lengths.
pub const NOTES_OVERHEAD_BYTES: usize = 48;
/// Every other id can be read from the commit itself.
const OBJECT_IDS_BYTES_MAX: usize = 2 << 10;

#[derive(Serialize, Deserialize)]
pub struct Note {
    /// Of its ids, it has only those of the objects whose events have no body.
    pub entry: AuditEntry,
    pub events: usize,
}

impl Transaction<'_> {
    /// For the request whose events begin at `start`. Also notes their tokens and objects in its scope.
    pub fn note_request(
        &mut self,
        start: usize,
        mut entry: AuditEntry,
        audit_scope: &AuditScope,
    ) -> Result<()> {
        let events = &self.group.events()[start..];
        if events.is_empty() {
            return Ok(());
        }
        events.iter().for_each(|event| event.note_in(audit_scope));
        let bodiless = events.iter().filter(|event| event.encoded.is_none());
        let mut bytes = 0;
        let ids =
            bodiless.flat_map(|event| &event.ids).flat_map(|ids| &ids.objects).take_while(|id| {
                bytes += id.len() + 1;
                bytes <= OBJECT_IDS_BYTES_MAX
            });
        entry.object_ids = ids.map(String::as_str).collect();
        let note = codec::encode(&Note { entry, events: events.len() })?;
        self.group.add_note(start, note.into());
        self.check_fits()
    }

    pub(super) fn sealed_notes(&self) -> Result<Bytes> {
        let events = self.group.events().iter().enumerate();
        let notes: Vec<_> =
            events.filter_map(|(at, event)| Some((at, event.note.as_ref()?))).collect();
        if notes.is_empty() {
            return Ok(Bytes::new());
        }
        let mut sealed = self.keys.run.id.to_vec();
        key_for(&self.keys.run, self.position()).seal(&[], &codec::encode(&notes)?, &mut sealed);
        Ok(sealed.into())
    }
}

impl Note {
    /// Those that this run made, each with the place of its first event.
    pub fn all_in(commit: &Commit, position: Position, run: &Run) -> Result<Vec<(usize, Self)>> {
        let sealed = commit.notes.strip_prefix(&run.id);
        let Some(plain) = sealed.and_then(|it| key_for(run, position).open(&[], it)) else {
            return Ok(Vec::new());
        };
        let notes: Vec<(usize, &[u8])> = codec::decode(&plain)?;
        notes.into_iter().map(|(at, note)| Ok((at, codec::decode(note)?))).collect()
    }
}

/// A run makes too many commits for one key with random nonces.
fn key_for(run: &Run, position: Position) -> Key {
    Key::derived(&hmac_key(&run.key), position.0.to_be_bytes())
}
