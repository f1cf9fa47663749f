//! Updating and deleting the records that a selector chooses.

use roaring::{MultiOps, RoaringBitmap};

use super::policy::check_tokens_policy;
use super::select::with_chosen;
use super::{Expiry, Source, UniqueTags};
use crate::access::{Caller, Compared, Operation};
use crate::domain::application::Permission;
use crate::domain::blind::Subject;
use crate::domain::limits::SELECTED_MAX;
use crate::domain::selector::{Area, Selector};
use crate::domain::token::{Record, check_tags};
use crate::domain::{Change, Error, Missing, Result, Token};
use crate::index::Stored;
use crate::vault::{Edit, Vault};

pub struct RecordChange {
    pub tags: Option<Vec<String>>,
    pub unique_tags: UniqueTags,
    pub expiry: Expiry,
    /// A whole new value: its object, and the properties that it covers.
    pub value: Option<(Source, Vec<String>)>,
}

impl Vault {
    pub async fn update_records(
        &self,
        caller: &Caller,
        area: Area,
        selector: Selector,
        change: RecordChange,
    ) -> Result<()> {
        self.write(caller, move |edit| edit.update_records(&area, &selector, &change)).await
    }

    /// `subtenant` narrows the selector.
    pub async fn delete_records(
        &self,
        caller: &Caller,
        area: Area,
        selector: Selector,
        subtenant: Option<String>,
    ) -> Result<()> {
        self.write(caller, move |edit| {
            check_tokens_policy(edit.caller, Operation::Delete, &area)?;
            let mut has_deleted = false;
            for (stored, places) in edit.choose(Permission::TokenDelete, &area, &selector)? {
                let chosen = places.into_iter().map(|at| stored.value.records[at].clone());
                let doomed: Vec<_> = chosen
                    .filter(|record| subtenant.is_none() || record.subtenant == subtenant)
                    .collect();
                if !doomed.is_empty() {
                    let is_doomed = |record: &Record| doomed.contains(record);
                    edit.drop_records(stored, is_doomed, Change::Updated, edit.now())?;
                    has_deleted = true;
                }
            }
            if has_deleted { Ok(()) } else { Err(Missing::Token.into()) }
        })
        .await
    }
}

impl Edit<'_, '_> {
    /// As a reader's, but by terms, since a transaction runs no query. An empty selector chooses nothing.
    pub(super) fn choose(
        &self,
        permission: Permission,
        area: &Area,
        selector: &Selector,
    ) -> Result<Vec<(Stored<Token>, Vec<usize>)>> {
        self.caller.require(permission)?;
        selector
            .object_ids
            .iter()
            .try_for_each(|id| self.object(&area.collection, id).map(drop))?;
        let with =
            |subject, value: &String| self.transaction.with_terms(&[self.term(subject, value)]);
        let mut lists: Vec<RoaringBitmap> =
            selector.tags.iter().map(|tag| with(Subject::Tag, tag)).collect::<Result<_>>()?;
        for (subject, values) in
            [(Subject::TokenId, &selector.token_ids), (Subject::ObjectId, &selector.object_ids)]
        {
            if !values.is_empty() {
                lists.push(values.iter().map(|value| with(subject, value)).union()?);
            }
        }
        let matches = lists.intersection();
        if matches.len() > SELECTED_MAX as u64 {
            return Err(Error::TooLarge(format!(
                "one call may change {SELECTED_MAX} tokens at most"
            )));
        }
        let tokens =
            matches.into_iter().filter_map(|ordinal| self.transaction.get(ordinal).transpose());
        with_chosen(tokens, |token| {
            // A token in another container is not there for this caller. A denial, though, fails the call.
            if self.caller.container_transform(permission, &token.containers).is_err() {
                return Ok(Vec::new());
            }
            let places = selector.choose(token, area, self.now())?;
            if !places.is_empty() {
                self.caller.transform(permission, token, self.now())?;
            }
            Ok(places)
        })
    }

    fn update_records(
        &mut self,
        area: &Area,
        selector: &Selector,
        change: &RecordChange,
    ) -> Result<()> {
        let value = match &change.value {
            Some((source, props)) => {
                let from = self
                    .resolve(area, source)?
                    .ok_or_else(|| Error::invalid("object", "must have id or fields"))?;
                Some(self.value_of(area, &from, props)?)
            }
            None => None,
        };
        if value.is_none() || change.tags.is_some() || change.expiry != Expiry::Unstated {
            check_tokens_policy(self.caller, Operation::Write, area)?;
        }
        let (tags, now) = (change.tags.as_deref().map(check_tags).transpose()?, self.now());
        let chosen = self.choose(Permission::TokenUpdate, area, selector)?;
        match chosen.len() {
            0 => return Err(Missing::Token.into()),
            2.. if value.is_some() => {
                return Err(Error::invalid("object", "can replace the value of one token id only"));
            }
            _ => {}
        }
        for (old, places) in chosen {
            let mut valued = None;
            if let Some(value) = &value {
                area.enforce_all(&old.value)?;
                let (editor, value) = (self.editor(now), value.clone().into());
                let new = valued.insert(self.caller.approve_value(editor, &old.value, value, now)?);
                self.guess_update(Compared::Shown, new, None)?;
            }
            let change_records = |token: &mut Token| {
                token.modified = Some(self.stamp(now));
                for &at in &places {
                    let record = &mut token.records[at];
                    tags.iter().for_each(|tags| record.tags.clone_from(tags));
                    record.expires_at = change.expiry.or(record.expires_at, now);
                    record
                        .archived_at
                        .take_if(|_| area.archived && change.expiry != Expiry::Unstated);
                }
                Ok(())
            };
            let base = valued.as_deref().unwrap_or(&old.value);
            let token = self.caller.approve_change(base, change_records, now)?;
            let kind = match (old.value.is_active(now), token.is_active(now)) {
                (true, false) => Change::Archived,
                (false, true) => Change::Restored,
                _ => Change::Updated,
            };
            let stored = self.transaction.put(old.with(token), kind, now)?;
            for at in places {
                let subtenant = stored.value.records[at].subtenant.as_deref();
                self.check_unique_tags(area, &stored, subtenant, &change.unique_tags)?;
            }
        }
        Ok(())
    }
}
