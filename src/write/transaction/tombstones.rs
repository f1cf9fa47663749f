//! Gives each tenant that loses tokens in a commit one memo of their tombstones.

use std::collections::BTreeMap;

use super::Transaction;
use crate::domain::blind::Subject;
use crate::domain::json::Json;
use crate::domain::memo::Memo;
use crate::domain::tombstone::{KEPT_FOR, Placement, Tombstones, memo_name};
use crate::domain::{Change, Ordinal, Result, Token};
use crate::log::Entry;
use crate::write::group::{Burial, Pending};

/// A memo's entry, seal, key and expiry.
const MEMO_BYTES: usize = 192;
/// The names and brackets around a placement and its ids.
const LIST_BYTES: usize = 32;
/// A delete can come with a few events on the token's objects.
const LOOK_BACK: usize = 4;

impl Transaction<'_> {
    pub(super) fn burial(&self, tenant: Ordinal, token: &Token) -> Result<Box<Burial>> {
        let placement = Placement::of(token);
        let mut recent = self.group.events().iter().rev().take(LOOK_BACK);
        let last = recent.find_map(|event| Some((event.entry.tenant, event.burial.as_ref()?)));
        let list_bytes = || Json::of(&placement).map(|json| json.text().len() + LIST_BYTES);
        let shared_bytes = match last.filter(|(of, _)| *of == tenant) {
            Some((_, last)) if last.placement == placement => 0,
            Some(_) => list_bytes()?,
            None => list_bytes()? + MEMO_BYTES,
        };
        let bytes = shared_bytes + Json::of(&token.id)?.text().len() + 1;
        Ok(Box::new(Burial { placement, bytes }))
    }

    /// The last step of a group. Each delete has set room aside, so this refuses nothing.
    pub(in crate::write) fn add_tombstones(&mut self) -> Result<()> {
        let mut by_tenant = BTreeMap::<Ordinal, Vec<Tombstones>>::new();
        for Pending { entry, subject, burial, .. } in self.group.events() {
            let Some(((_, id), burial)) = subject.as_ref().zip(burial.as_ref()) else { continue };
            let lists = by_tenant.entry(entry.tenant).or_default();
            match lists.last_mut().filter(|last| last.placement == burial.placement) {
                Some(last) => last.ids.push(id.clone()),
                None => lists.push(Tombstones {
                    placement: burial.placement.clone(),
                    ids: vec![id.clone()],
                }),
            }
        }
        for (tenant, lists) in by_tenant {
            // A vault that has used all of its ordinals must still be able to delete.
            let Ok(ordinal) = self.take_ordinals(1) else { break };
            let position = self.position().to_string();
            let memo = Memo {
                key: self.blinder(tenant).digest(Subject::Memo, &memo_name(&position)),
                expires_at: Some(self.now.plus(KEPT_FOR)),
                content: Json::of(&lists)?,
                added: Default::default(),
            };
            let entry = Entry::bare(tenant, ordinal, Change::Created, self.now);
            self.group.push(self.pending(entry, &memo.into())?);
        }
        Ok(())
    }
}
