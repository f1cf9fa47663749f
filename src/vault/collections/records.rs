//! Search, detokenize, update, delete and rotate, for the records that a selector chooses.

use std::collections::BTreeMap;

use roaring::{MultiOps, RoaringBitmap};

use super::tokenize::CARD_ID_DIGITS;
use super::{Expiry, Source, check_properties_policy, check_tokens_policy, schema};
use crate::access::{Caller, Operation};
use crate::domain::application::{Permission, Transform};
use crate::domain::blind::Subject;
use crate::domain::limits::{EVENTS_MAX, SELECTED_MAX};
use crate::domain::object::Fields;
use crate::domain::property_mask::pick;
use crate::domain::selector::{Area, Selector};
use crate::domain::text::{check_count, is_digits};
use crate::domain::token::{Record, Strategy, check_tags};
use crate::domain::{Change, Denial, Error, Missing, Result, Token};
use crate::index::Stored;
use crate::query::{Field, Measure, Query, Status};
use crate::vault::ids::random_id;
use crate::vault::{Edit, Reader, Shown, Vault};

pub struct Selected {
    pub shown: Shown,
    /// The places of the chosen records.
    pub records: Vec<usize>,
}

pub struct RecordChange {
    pub tags: Option<Vec<String>>,
    pub unique_tags: Vec<String>,
    pub expiry: Expiry,
    /// A whole new value: its object, and the properties that it covers.
    pub value: Option<(Source, Vec<String>)>,
}

impl Reader<'_> {
    /// Oldest first, and without data.
    pub fn select(&self, area: &Area, selector: &Selector) -> Result<Vec<Selected>> {
        check_tokens_policy(self.caller, Operation::Read, area)?;
        let chosen = self.choose(Permission::TokenSearch, area, selector, SELECTED_MAX)?;
        Ok(chosen
            .into_iter()
            .map(|(stored, records)| Selected {
                shown: Shown::new(self.caller, stored, Transform::Redact),
                records,
            })
            .collect())
    }

    /// Empty `props` stands for all that each token covers.
    pub fn detokenize(
        &self,
        area: &Area,
        selector: &Selector,
        props: &[String],
    ) -> Result<Vec<(Selected, Fields)>> {
        let schema = schema(self.caller, area)?;
        if !schema.properties.is_empty() {
            props.iter().try_for_each(|name| schema.check_readable(name))?;
        }
        let open = |(stored, records): (Stored<Token>, Vec<usize>)| {
            let token = &stored.value;
            if token.strategy == Strategy::PciOneway {
                return Err(Error::invalid(
                    "token_ids",
                    "match a pci_oneway token, whose value is not stored",
                ));
            }
            if self.caller.container_transform(Permission::TokenRead, &token.containers)?
                != Transform::Reveal
            {
                return Err(Denial::Policy.into());
            }
            let mut values = self.values_of(token)?;
            if !props.is_empty() {
                values = props
                    .iter()
                    .filter_map(|name| Some((name.clone(), pick(&values, name)?)))
                    .collect();
            }
            for operation in [Operation::Detokenize, Operation::Read] {
                check_properties_policy(self.caller, operation, area, values.keys().chain(props))?;
            }
            self.caller.trail.reveal();
            Ok((
                Selected { shown: Shown::new(self.caller, stored, Transform::Redact), records },
                values,
            ))
        };
        self.choose(Permission::TokenRead, area, selector, EVENTS_MAX)?
            .into_iter()
            .map(open)
            .collect()
    }

    /// Active and archived token ids.
    pub fn count(&self, area: &Area) -> Result<(u64, u64)> {
        check_tokens_policy(self.caller, Operation::Stats, area)?;
        let count = |status| {
            self.visible(
                Permission::TokenSearch,
                Query::is(Field::Collection, &area.collection).and(Query::Status(status)),
            )
        };
        Ok((count(Status::Active)?.count(), count(Status::Archived)?.count()))
    }

    /// The index finds the tokens. Only those are opened, to tell which of their records match.
    fn choose(
        &self,
        permission: Permission,
        area: &Area,
        selector: &Selector,
        tokens_max: usize,
    ) -> Result<Vec<(Stored<Token>, Vec<usize>)>> {
        for id in &selector.object_ids {
            self.find_object(&area.collection, id)?
                .ok_or_else(|| Missing::Object { id: id.clone() })?;
        }
        let any_of = |field, values: &[String]| {
            if values.is_empty() { Query::ALL } else { Query::any_of(field, values) }
        };
        let some_record_ended = Query::Status(Status::Archived)
            .or(Query::Within(Measure::FirstExpiry, i64::MIN..=self.now.micros()));
        let query =
            Query::And(selector.tags.iter().map(|tag| Query::is(Field::Tag, tag)).collect())
                .and(any_of(Field::Id, &selector.token_ids))
                .and(any_of(Field::ObjectId, &selector.object_ids))
                .and(Query::is(Field::Collection, &area.collection))
                .and(if area.archived { some_record_ended } else { Query::Status(Status::Active) });
        let matches = self.visible(permission, query)?.into_bitmap();
        if matches.len() > tokens_max as u64 {
            return Err(Error::TooLarge(format!(
                "{} tokens match, and this call may answer with {tokens_max} at most",
                matches.len()
            )));
        }
        let opened =
            matches.into_iter().filter_map(|ordinal| self.open::<Token>(ordinal).transpose());
        with_chosen(opened, |token| selector.choose(token, area, self.now))
    }

    /// A pointer reads its object, if the caller may reach objects at all.
    fn values_of(&self, token: &Token) -> Result<Fields> {
        let mut values = token.properties();
        if token.strategy == Strategy::Pointer
            && let Record { collection, object_id: Some(id), .. } = &token.records[0]
        {
            self.caller.require_objects(Permission::TokenRead)?;
            let mut current =
                self.find_object(collection, id)?.map(|object| object.values()).unwrap_or_default();
            values
                .iter_mut()
                .for_each(|(name, value)| *value = current.remove(name).unwrap_or(value.take()));
        }
        Ok(values)
    }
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
                    edit.drop_records(
                        stored,
                        |record| doomed.contains(record),
                        Change::Updated,
                        edit.now(),
                    )?;
                    has_deleted = true;
                }
            }
            if has_deleted { Ok(()) } else { Err(Missing::Token.into()) }
        })
        .await
    }

    /// Gives each token a new id, and the map from old to new.
    pub async fn rotate(
        &self,
        caller: &Caller,
        area: Area,
        ids: Vec<String>,
    ) -> Result<BTreeMap<String, String>> {
        check_count("token_ids", ids.len(), EVENTS_MAX)?;
        self.write(caller, move |edit| {
            check_tokens_policy(edit.caller, Operation::Write, &area)?;
            let chosen = edit.choose(
                Permission::TokenUpdate,
                &area,
                &Selector { token_ids: ids.clone(), ..Selector::default() },
            )?;
            let unknown: Vec<_> = ids
                .iter()
                .filter(|id| chosen.iter().all(|(stored, _)| stored.value.id != **id))
                .cloned()
                .collect();
            if !unknown.is_empty() {
                return Err(Missing::Tokens { ids: unknown }.into());
            }
            chosen.into_iter().map(|(stored, _)| edit.rotate(&area, stored)).collect()
        })
        .await
    }
}

impl Edit<'_, '_> {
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
            let mut token = Token { modified: Some(self.stamp(now)), ..old.value.clone() };
            if let Some(value) = &value {
                // The value is that of every record, chosen or not.
                token
                    .records
                    .iter()
                    .try_for_each(|record| area.enforce(record.subtenant.as_deref()))?;
                self.editor(now).replace_data(&mut token, value.clone().into())?;
                self.check_update(&old.value, &token)?;
            }
            for &at in &places {
                let record = &mut token.records[at];
                tags.iter().for_each(|tags| record.tags.clone_from(tags));
                record.expires_at = change.expiry.or(record.expires_at, now);
                record.archived_at.take_if(|_| area.archived && change.expiry != Expiry::Unstated);
            }
            let kind = match (old.value.is_active(now), token.is_active(now)) {
                (true, false) => Change::Archived,
                (false, true) => Change::Restored,
                _ => Change::Updated,
            };
            let stored = self.transaction.put(Stored { value: token, ..old }, kind, now)?;
            for at in places {
                self.check_unique_tags(
                    area,
                    &stored,
                    stored.value.records[at].subtenant.as_deref(),
                    &change.unique_tags,
                )?;
            }
        }
        Ok(())
    }

    fn rotate(&mut self, area: &Area, mut stored: Stored<Token>) -> Result<(String, String)> {
        let token = &mut stored.value;
        token.records.iter().try_for_each(|record| area.enforce(record.subtenant.as_deref()))?;
        let is_card_like = is_digits(&token.id, CARD_ID_DIGITS..=CARD_ID_DIGITS);
        let new = if is_card_like {
            self.free_card_id(
                &token.id,
                CARD_ID_DIGITS,
                crate::domain::checksum::passes_luhn(&token.id),
            )?
        } else {
            random_id()
        };
        let old = std::mem::replace(&mut token.id, new.clone());
        token.modified = Some(self.stamp(self.now()));
        self.transaction.put(stored, Change::Rotated, self.now()).map(|_| (old, new))
    }

    fn choose(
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
        with_chosen(
            matches.into_iter().filter_map(|ordinal| self.transaction.get(ordinal).transpose()),
            |token| {
                // A token in another container is not there for this caller. A denial, though, fails the call.
                if self.caller.container_transform(permission, &token.containers).is_err() {
                    return Ok(Vec::new());
                }
                let places = selector.choose(token, area, self.now())?;
                places
                    .first()
                    .map(|_| self.caller.transform(permission, token, self.now()))
                    .transpose()?;
                Ok(places)
            },
        )
    }
}

/// Keeps the tokens that have a chosen record.
fn with_chosen(
    tokens: impl Iterator<Item = Result<Stored<Token>>>,
    choose: impl Fn(&Token) -> Result<Vec<usize>>,
) -> Result<Vec<(Stored<Token>, Vec<usize>)>> {
    let chosen = tokens.map(|stored| {
        stored.and_then(|stored| choose(&stored.value).map(|places| (stored, places)))
    });
    chosen.filter(|chosen| !chosen.as_ref().is_ok_and(|(_, places)| places.is_empty())).collect()
}
