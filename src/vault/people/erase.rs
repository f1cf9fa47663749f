//! Erasing a person, a commit at a time. The objects go last, so a second run finds all that is left.

use std::sync::Arc;

use itertools::Itertools;
use roaring::RoaringBitmap;
use serde::Serialize;

use super::{Person, Tie, check_object_id};
use crate::access::{Caller, Operation};
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::limits::EVENTS_MAX;
use crate::domain::object::Object;
use crate::domain::{Error, Ordinal, Result, Token};
use crate::index::Stored;
use crate::vault::{Edit, Vault};

/// The second meets the tokens that were written during the first.
const ROUNDS: usize = 2;

#[derive(Clone, Copy, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Erasure {
    /// Those that only this person had. They are deleted.
    pub tokens: u64,
    /// Those that others have too, or have now. They lose this person's records, and their history.
    pub shared_tokens: u64,
    pub objects: u64,
    /// The log's, once all is erased.
    pub position: u64,
}

type Step = fn(&mut Edit<'_, '_>, &Person, &[Ordinal]) -> Result<Erasure>;

impl Vault {
    pub async fn erase_person(
        &self,
        caller: &Caller,
        object_id: &str,
        is_dry_run: bool,
    ) -> Result<Erasure> {
        caller.require_everywhere(Permission::TokenDelete)?;
        check_object_id(object_id)?;
        budget::require_background()?;
        // A write that stores nothing makes this node read to the log's end.
        self.write(caller, |_| Ok(())).await?;
        let mut erasure = Erasure::default();
        for _ in 0..if is_dry_run { 1 } else { ROUNDS } {
            let reader = self.reader(caller);
            let person = Arc::new(reader.person(object_id)?);
            let mut collections = person.collections.values().flatten().unique();
            collections
                .try_for_each(|it| caller.check_objects_not_denied(Operation::Delete, it))?;
            if is_dry_run {
                for token in reader.open_all::<Token>(&person.tokens) {
                    erasure.count(person.tie(&token?.value));
                }
                erasure.objects = person.own_objects.len() + person.owned_objects.len();
                continue;
            }
            // Else its snapshot would keep old segments for the whole erasure.
            drop(reader);
            let steps: [(&RoaringBitmap, Step); 3] = [
                (&person.tokens, erase_tokens),
                (&person.owned_objects, erase_objects),
                (&person.own_objects, erase_objects),
            ];
            for (ordinals, step) in steps {
                self.in_commits(caller, &person, ordinals, step, &mut erasure).await?;
            }
        }
        caller.audit_scope.object(object_id);
        Ok(Erasure { position: self.position(), ..erasure })
    }

    async fn in_commits(
        &self,
        caller: &Caller,
        person: &Arc<Person>,
        ordinals: &RoaringBitmap,
        step: Step,
        total: &mut Erasure,
    ) -> Result<()> {
        let (mut rest, mut size) = (ordinals.clone(), EVENTS_MAX);
        while !rest.is_empty() {
            let (batch, shared) = (rest.iter().take(size).collect_vec(), Arc::clone(person));
            let count = batch.len();
            let outcome = self.write(caller, move |edit| {
                edit.caller.require_everywhere(Permission::TokenDelete)?;
                step(edit, &shared, &batch)
            });
            let done = match outcome.await {
                Err(Error::TooLarge(_)) if count > 1 => {
                    size = count / 2;
                    continue;
                }
                outcome => outcome?,
            };
            rest.remove_smallest(count as u64);
            size = EVENTS_MAX.min(size + size.div_ceil(4));
            total.tokens += done.tokens;
            total.shared_tokens += done.shared_tokens;
            total.objects += done.objects;
            // At once, since the request may not live to its end.
            caller.audit_scope.object(&person.id);
            self.audit(AuditEntry::new("subject erasure", 200), Some(caller)).await?;
        }
        Ok(())
    }
}

impl Erasure {
    fn count(&mut self, tie: Option<Tie>) {
        match tie {
            Some(Tie::Sole) => self.tokens += 1,
            Some(_) => self.shared_tokens += 1,
            None => {}
        }
    }
}

fn erase_tokens(edit: &mut Edit<'_, '_>, person: &Person, ordinals: &[Ordinal]) -> Result<Erasure> {
    let (mut done, now) = (Erasure::default(), edit.now());
    edit.for_each(ordinals.iter().copied(), |edit, token: Stored<Token>| {
        let Some(tie) = person.tie(&token.value) else { return Ok(()) };
        edit.caller.transform(Permission::TokenDelete, &token.value, now)?;
        done.count(Some(tie));
        if tie != Tie::Unknown {
            edit.end_sessions_of(&token.value)?;
        }
        let leave = |token: &mut Token| token.records.retain(|record| !person.has(record));
        match tie {
            Tie::Sole => edit.transaction.delete(token, now),
            _ => edit.erase_history(&token, now, leave).map(drop),
        }
    })?;
    Ok(done)
}

fn erase_objects(edit: &mut Edit<'_, '_>, _: &Person, ordinals: &[Ordinal]) -> Result<Erasure> {
    let mut done = Erasure::default();
    edit.for_each(ordinals.iter().copied(), |edit, object: Stored<Object>| {
        done.objects += 1;
        edit.delete_object(object, edit.now())
    })?;
    Ok(done)
}
