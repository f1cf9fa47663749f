//! Gives each tenant that loses tokens in a commit one expiring record of their tombstones.

use std::collections::BTreeMap;

use super::Transaction;
use crate::domain::blind::Subject;
use crate::domain::expiring_record::ExpiringRecord;
use crate::domain::json::Json;
use crate::domain::tombstone::{KEPT_FOR, Placement, Tombstones, record_name};
use crate::domain::{Change, Result, TenantOrdinal, Token};
use crate::format::Entry;
use crate::write::group::{Pending, PendingTombstone};

/// An expiring record's entry, seal, key and expiry.
const EXPIRING_RECORD_BYTES: usize = 192;
/// The names and brackets around a placement and its ids.
const LIST_BYTES: usize = 32;
/// A delete can come with a few events on the token's objects.
const LOOK_BACK: usize = 4;

impl Transaction<'_> {
    pub(super) fn tombstone(
        &self,
        tenant: TenantOrdinal,
        token: &Token,
    ) -> Result<Box<PendingTombstone>> {
        let placement = Placement::of(token);
        let mut recent = self.group.events().iter().rev().take(LOOK_BACK);
        let last = recent.find_map(|event| Some((event.entry.tenant, event.tombstone.as_ref()?)));
        let list_bytes = || Json::of(&placement).map(|json| json.text().len() + LIST_BYTES);
        let shared_bytes = match last.filter(|(of, _)| *of == tenant) {
            Some((_, last)) if last.placement == placement => 0,
            Some(_) => list_bytes()?,
            None => list_bytes()? + EXPIRING_RECORD_BYTES,
        };
        let bytes = shared_bytes + Json::of(&token.id)?.text().len() + 1;
        Ok(Box::new(PendingTombstone { placement, bytes }))
    }

    /// The last step of a group. Each delete has set room aside, so this refuses nothing.
    pub(in crate::write) fn add_tombstones(&mut self) -> Result<()> {
        let mut by_tenant = BTreeMap::<TenantOrdinal, Vec<Tombstones>>::new();
        for Pending { entry, ids, tombstone, .. } in self.group.events() {
            let id = ids.as_ref().and_then(|ids| ids.token.as_ref());
            let Some((id, tombstone)) = id.zip(tombstone.as_ref()) else { continue };
            let lists = by_tenant.entry(entry.tenant).or_default();
            match lists.last_mut().filter(|last| last.placement == tombstone.placement) {
                Some(last) => last.ids.push(id.clone()),
                None => lists.push(Tombstones {
                    placement: tombstone.placement.clone(),
                    ids: vec![id.clone()],
                }),
            }
        }
        for (tenant, lists) in by_tenant {
            // A vault that has no ordinal to spare must still be able to delete.
            let Ok(ordinal) = self.take_recycled() else { break };
            let position = self.position().to_string();
            let record = ExpiringRecord {
                key: self.blinder(tenant).digest(Subject::ExpiringRecord, &record_name(&position)),
                expires_at: Some(self.now.plus(KEPT_FOR)),
                content: Json::of(&lists)?,
                added: Default::default(),
            };
            let entry = Entry::bare(tenant, ordinal, Change::Created, self.now);
            self.group.push(self.pending(entry, &record.into())?);
        }
        Ok(())
    }
}
