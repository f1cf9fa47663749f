//! Erasing a person, a commit at a time. The objects go last, so a second run finds all that is left.

use std::sync::Arc;

use foldhash::HashMap;
use itertools::Itertools;
use serde::Serialize;

use super::past::{tie, unlisted_gifts};
use super::subject::{Evidence, collections_meant, note_erased};
use super::{DataSubject, Person, Tie, person};
use crate::access::{Caller, Operation};
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::limits::EVENTS_MAX;
use crate::domain::object::Object;
use crate::domain::text::normalized;
use crate::domain::{Entity, Error, Ordinal, Ordinals, Result, Token};
use crate::index::Stored;
use crate::vault::{Edit, Reader, Vault};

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

/// What was read of the tokens' histories before the first commit.
struct Plan {
    person: Person,
    /// The tokens and objects that it will change.
    affected: Ordinals,
    former: Ordinals,
    unlisted_gifts: HashMap<Ordinal, Vec<String>>,
    counts: Erasure,
}

type Step = fn(&mut Edit<'_, '_>, &Plan, &[Ordinal]) -> Result<Erasure>;

pub async fn erase_person(
    vault: &Vault,
    caller: &Caller,
    subject: &DataSubject,
    is_dry_run: bool,
) -> Result<Erasure> {
    caller.require_everywhere(Permission::TokenDelete)?;
    budget::require_background()?;
    // First, since they could add tokens behind the erasure, even if the person has none yet.
    let ended = Some(subject.object_id.clone()).filter(|_| !is_dry_run);
    vault
        .write(caller, move |edit| ended.iter().try_for_each(|id| edit.end_sessions_for(id)))
        .await?;
    let (collections, _) = collections_meant(&vault.reader(caller), subject, Evidence::All).await?;
    let mut erasure = Erasure::default();
    for _ in 0..ROUNDS {
        // The reader goes at once, or its snapshot would keep old segments for the whole erasure.
        let plan =
            Arc::new(plan_erasure(&vault.reader(caller), &subject.object_id, &collections).await?);
        let (person, affected) = (&plan.person, plan.affected.clone());
        vault.write(caller, move |edit| check_unheld(edit, &affected)).await?;
        if is_dry_run {
            erasure = plan.counts;
            break;
        }
        let steps: [(&Ordinals, Step); 3] = [
            (&person.tokens, erase_tokens),
            (&person.owned_objects, erase_objects),
            (&person.own_objects, erase_objects),
        ];
        for (ordinals, step) in steps {
            in_commits(vault, caller, &plan, ordinals, step, &mut erasure).await?;
        }
    }
    if !is_dry_run {
        let id = normalized(&subject.object_id).into_owned();
        vault.write(caller, move |edit| note_erased(edit, &id, &collections)).await?;
    }
    caller.audit_scope.object(&subject.object_id);
    Ok(Erasure { position: vault.position().0, ..erasure })
}

/// Before the first commit, so that a hold on someone who shares a token leaves no erasure half done.
fn check_unheld(edit: &mut Edit<'_, '_>, ordinals: &Ordinals) -> Result<()> {
    if edit.transaction.has_holds(edit.caller.tenant)? {
        for ordinal in ordinals.iter() {
            let stored = edit.transaction.get::<Entity>(ordinal)?;
            stored.iter().try_for_each(|it| edit.transaction.check_unheld(it.tenant, &it.value))?;
        }
    }
    Ok(())
}

async fn in_commits(
    vault: &Vault,
    caller: &Caller,
    plan: &Arc<Plan>,
    ordinals: &Ordinals,
    step: Step,
    total: &mut Erasure,
) -> Result<()> {
    let (mut rest, mut size) = (ordinals.clone(), EVENTS_MAX);
    while !rest.is_empty() {
        let (batch, shared) = (rest.iter().take(size).collect_vec(), Arc::clone(plan));
        let count = batch.len();
        let outcome = vault.write(caller, move |edit| {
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
        rest.bits.remove_smallest(count as u64);
        size = EVENTS_MAX.min(size + size.div_ceil(4));
        total.tokens += done.tokens;
        total.shared_tokens += done.shared_tokens;
        total.objects += done.objects;
        // At once, since the request may not live to its end.
        caller.audit_scope.object(&plan.person.id);
        vault.audit(AuditEntry::new("subject erasure", 200), Some(caller)).await?;
    }
    Ok(())
}

async fn plan_erasure(
    reader: &Reader<'_>,
    object_id: &str,
    collections: &[String],
) -> Result<Plan> {
    let person = person(reader, object_id, collections)?;
    for collection in person.collections.values().flatten().unique() {
        reader.caller.check_objects_not_denied(Operation::Delete, collection)?;
    }
    let mut affected = &person.own_objects | &person.owned_objects;
    let mut counts = Erasure { objects: affected.len(), ..Erasure::default() };
    let (mut former, mut gifts) = (Ordinals::default(), HashMap::default());
    for ordinal in person.tokens.iter() {
        let Some(token) = reader.open::<Token>(ordinal)? else { continue };
        let Some(tie) = tie(reader, &person, &token).await? else { continue };
        affected.insert(ordinal);
        counts.count(tie);
        match tie {
            Tie::Sole => {}
            Tie::Shared => {
                _ = gifts.insert(ordinal, unlisted_gifts(reader, &person, &token).await?)
            }
            Tie::Former => _ = former.insert(ordinal),
        }
    }
    Ok(Plan { person, affected, former, unlisted_gifts: gifts, counts })
}

impl Erasure {
    fn count(&mut self, tie: Tie) {
        *(if tie == Tie::Sole { &mut self.tokens } else { &mut self.shared_tokens }) += 1;
    }
}

fn erase_tokens(edit: &mut Edit<'_, '_>, plan: &Plan, ordinals: &[Ordinal]) -> Result<Erasure> {
    let (mut done, now, person) = (Erasure::default(), edit.now(), &plan.person);
    edit.for_each(ordinals.iter().copied(), |edit, token: Stored<Token>| {
        let former = plan.former.contains(token.ordinal).then_some(Tie::Former);
        let Some(tie) = person.tie(&token.value).or(former) else { return Ok(()) };
        edit.caller.transform(Permission::TokenDelete, &token.value, now)?;
        done.count(tie);
        edit.end_sessions_of(&token.value)?;
        let unlisted = plan.unlisted_gifts.get(&token.ordinal).map_or(&[][..], Vec::as_slice);
        let editor = edit.editor(now);
        let leave = |token: &mut Token| editor.drop_records(token, |it| person.has(it), unlisted);
        match tie {
            Tie::Sole => edit.transaction.delete(token, now),
            _ => edit.erase_history(&token, now, leave).map(drop),
        }
    })?;
    Ok(done)
}

fn erase_objects(edit: &mut Edit<'_, '_>, _: &Plan, ordinals: &[Ordinal]) -> Result<Erasure> {
    let mut done = Erasure::default();
    edit.for_each(ordinals.iter().copied(), |edit, object: Stored<Object>| {
        done.objects += 1;
        edit.delete_object(object, edit.now())
    })?;
    Ok(done)
}
