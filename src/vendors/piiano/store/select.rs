//! Searching and detokenizing the records that a selector chooses.

use itertools::Itertools;

use super::distinct_props;
use super::object_reads::find_object;
use crate::access::{Operation, Showing};
use crate::domain::application::{Permission, Transform};
use crate::domain::json::Members;
use crate::domain::limits::{EVENTS_MAX, SELECTED_MAX};
use crate::domain::property_mask::pick;
use crate::domain::selector::{Area, Selector};
use crate::domain::token::{Record, Strategy, latest_expiry, tag_union};
use crate::domain::{Denial, Error, Missing, Result, Timestamp, Token};
use crate::index::Stored;
use crate::query::{Field, Measure, Query, Status};
use crate::vault::{Reader, Shown, check_properties_policy, check_tokens_policy, schema};

pub struct Selected<'a> {
    pub shown: Shown<&'a str>,
    /// The places of the chosen records.
    pub records: Vec<usize>,
}

impl Selected<'_> {
    /// Those of all the records in the call's subtenants, chosen or not.
    pub fn tags(&self, area: &Area) -> Vec<&str> {
        tag_union(area.allowed(&self.shown.token))
    }

    /// When the last of those records ends.
    pub fn expiry(&self, area: &Area) -> Option<Timestamp> {
        latest_expiry(area.allowed(&self.shown.token))
    }
}

/// Oldest first, and without data.
pub fn select(
    reader: &Reader<'_>,
    area: &Area,
    selector: &Selector,
    mut show: impl FnMut(Selected) -> Result<()>,
) -> Result<()> {
    selector.check_not_empty()?;
    check_tokens_policy(reader.caller, Operation::Read, area)?;
    choose(reader, Permission::TokenSearch, area, selector, SELECTED_MAX, |stored, records| {
        show(selected(reader, stored, records))
    })
}

/// Empty `props` stands for all that each token covers.
pub fn detokenize(
    reader: &Reader<'_>,
    area: &Area,
    selector: &Selector,
    props: &[String],
    mut show: impl FnMut(Selected, Members) -> Result<()>,
) -> Result<()> {
    selector.check_not_empty()?;
    let (schema, props) = (schema(reader.caller, area)?, &distinct_props(props)?);
    if !schema.properties.is_empty() {
        props.iter().try_for_each(|name| schema.check_readable(name))?;
    }
    let open = |stored: Stored<Token<&str>>, records: Vec<usize>| {
        let token = &stored.value;
        if token.strategy == Strategy::PciOneway {
            return Err(Error::invalid(
                "token_ids",
                "match a pci_oneway token, whose value is not stored",
            ));
        }
        if reader.caller.ruled_showing(Permission::TokenRead, token)?.transform != Transform::Reveal
        {
            return Err(Denial::Policy.into());
        }
        reader.caller.check_type_not_denied(token, area.archived)?;
        let mut values = values_of(reader, token)?;
        if !props.is_empty() {
            values = props
                .iter()
                .filter_map(|name| Some((name.clone(), pick(&values, name)?)))
                .collect();
        }
        for operation in [Operation::Detokenize, Operation::Read] {
            check_properties_policy(reader.caller, operation, area, values.keys().chain(props))?;
        }
        reader.caller.audit_scope.reveal_token(stored.value.id);
        show(selected(reader, stored, records), values)
    };
    choose(reader, Permission::TokenRead, area, selector, EVENTS_MAX, open)
}

/// Active and archived token ids.
pub fn count(reader: &Reader<'_>, area: &Area) -> Result<(u64, u64)> {
    check_tokens_policy(reader.caller, Operation::Stats, area)?;
    let in_collection = Query::is(Field::Collection, &area.collection);
    let count = |status| {
        reader.visible(Permission::TokenSearch, in_collection.clone().and(Query::Status(status)))
    };
    Ok((count(Status::Active)?.count(), count(Status::Archived)?.count()))
}

fn selected<'a>(
    reader: &Reader<'_>,
    stored: Stored<Token<&'a str>>,
    records: Vec<usize>,
) -> Selected<'a> {
    Selected {
        shown: Shown::new(reader.caller, reader.blinder(), stored, Showing::REDACTED),
        records,
    }
}

/// The index finds the tokens. Only those are opened, to tell which of their records match.
fn choose(
    reader: &Reader<'_>,
    permission: Permission,
    area: &Area,
    selector: &Selector,
    tokens_max: usize,
    mut visit: impl FnMut(Stored<Token<&str>>, Vec<usize>) -> Result<()>,
) -> Result<()> {
    let chooser = selector.chooser()?;
    for id in selector.object_ids.iter().unique() {
        find_object(reader, &area.collection, id)?
            .ok_or_else(|| Missing::Object { id: id.clone() })?;
    }
    let any_of = |field, values: &[String]| {
        if values.is_empty() { Query::ALL } else { Query::any_of(field, values) }
    };
    let some_record_ended = Query::Status(Status::Archived)
        .or(Query::Within(Measure::FirstExpiry, i64::MIN..=reader.now.micros()));
    let query = Query::And(selector.tags.iter().map(|tag| Query::is(Field::Tag, tag)).collect())
        .and(any_of(Field::Id, &selector.token_ids))
        .and(any_of(Field::ObjectId, &selector.object_ids))
        .and(Query::is(Field::Collection, &area.collection))
        .and(if area.archived { some_record_ended } else { Query::Status(Status::Active) });
    let matches = reader.visible(permission, query)?.into_ordinals();
    if matches.len() > tokens_max as u64 {
        return Err(Error::TooLarge(format!(
            "{} tokens match, and this call may answer with {tokens_max} at most",
            matches.len()
        )));
    }
    reader.unseal_each(&Vec::from_iter(matches)).try_for_each(|encoded| {
        let encoded = encoded?;
        let mut stored = encoded.token()?;
        reader.caller.ruled_showing(permission, &stored.value)?;
        reader.caller.cut_to_own_part(&mut stored.value);
        let places = chooser.choose(&stored.value, area, reader.now)?;
        if places.is_empty() { Ok(()) } else { visit(stored, places) }
    })
}

/// A pointer reads its object, if the caller may reach objects at all.
fn values_of(reader: &Reader<'_>, token: &Token<&str>) -> Result<Members> {
    let mut values = token.properties();
    if token.strategy == Strategy::Pointer
        && let Record { collection, object_id: Some(id), .. } = &token.records[0]
    {
        reader.caller.require_objects(Permission::TokenRead)?;
        let mut current =
            find_object(reader, collection, id)?.map(|object| object.values()).unwrap_or_default();
        current.retain(|name, _| values.contains_key(name));
        values.append(&mut current);
    }
    Ok(values)
}
