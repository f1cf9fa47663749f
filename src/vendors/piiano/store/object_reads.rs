//! Reading, listing and searching objects.

use itertools::Itertools;

use super::distinct_props;
use crate::access::Operation;
use crate::domain::application::Permission;
use crate::domain::blind::Subject;
use crate::domain::collection::Collection;
use crate::domain::json::{Json, Members};
use crate::domain::object::Object;
use crate::domain::property_mask::pick;
use crate::domain::property_types::search_keys;
use crate::domain::schema::{BUILT_INS, ID, SUBTENANT};
use crate::domain::selector::Area;
use crate::domain::{EntityKind, Missing, Ordinal, Result};
use crate::expression::text_of;
use crate::index::{Stored, Term};
use crate::query::{Field, Query, Status};
use crate::vault::{Reader, check_properties_policy, is_page_full, resource, schema};

/// Which properties to read.
pub enum Props {
    Named(Vec<String>),
    All { with_built_ins: bool },
}

/// Oldest first.
pub struct ObjectPage {
    pub size: usize,
    pub remaining: u64,
    /// `after` for the next page, if there is one.
    pub next: Option<Ordinal>,
}

pub fn object(reader: &Reader<'_>, area: &Area, id: &str, props: &Props) -> Result<Members> {
    let mut found = None;
    objects(reader, area, Query::is(Field::Id, id), props, (None, 1), |object| {
        found = Some(object);
        Ok(0)
    })?;
    found.ok_or_else(|| Missing::Object { id: id.to_owned() }.into())
}

/// A query for these objects, each of which must exist and have the status that the call asks for.
pub fn objects_named(
    reader: &Reader<'_>,
    area: &Area,
    ids: &[String],
    props: &Props,
) -> Result<Query> {
    readable(reader, area, props)?;
    for id in ids.iter().unique() {
        if !reader.exists(EntityKind::Object, &within(area, Query::is(Field::Id, id)))? {
            return Err(Missing::Object { id: id.clone() }.into());
        }
    }
    Ok(Query::any_of(Field::Id, ids))
}

/// A query for the objects that have all of these values.
pub fn objects_matching(reader: &Reader<'_>, area: &Area, mut wanted: Members) -> Result<Query> {
    let schema = schema(reader.caller, area)?;
    schema.normalize(&mut wanted);
    let terms = wanted.iter().map(|(name, value)| match (name.as_str(), value.string()) {
        (ID, Some(id)) => Ok(Query::is(Field::Id, id)),
        (SUBTENANT, Some(subtenant)) => Ok(Query::is(Field::Subtenant, subtenant)),
        _ => schema.property(name).map(|property| {
            let keys = search_keys(property, value);
            Query::Or(
                keys.map(|key| Query::Property { name: name.clone(), json: key.into() }).collect(),
            )
        }),
    });
    let terms: Vec<_> = terms.collect::<Result<_>>()?;
    check_properties_policy(reader.caller, Operation::Search, area, wanted.keys())?;
    for (term, (name, value)) in terms.iter().zip(&wanted) {
        if !BUILT_INS.contains(&name.as_str())
            && !reader.caller.may_read(resource(area, Some(name)))
        {
            let held = term.clone().and(Query::is(Field::Collection, &area.collection));
            reader
                .guess(&text_of(&value.value()))?
                .settle(|| reader.exists(EntityKind::Object, &held))?;
        }
    }
    Ok(Query::And(terms))
}

/// Gives each object of the page to `show`, which says how many bytes of the reply it made.
pub fn objects(
    reader: &Reader<'_>,
    area: &Area,
    query: Query,
    props: &Props,
    (after, size_max): (Option<Ordinal>, usize),
    mut show: impl FnMut(Members) -> Result<usize>,
) -> Result<ObjectPage> {
    let names = readable(reader, area, props)?;
    let mut matches = reader.matching_objects(&within(area, query))?;
    matches.bits.remove_range(..after.map_or(0, |after| after.0 + 1));
    let (mut size, mut bytes, mut last) = (0, 0, None);
    for ordinal in matches.iter().take(size_max) {
        last = Some(ordinal);
        let Some(Stored { value: object, .. }) = reader.open::<Object>(ordinal)? else {
            continue;
        };
        area.enforce(object.effective_subtenant())?;
        reader.caller.audit_scope.object(&object.id);
        reader.caller.audit_scope.reveal_object();
        let values = object.values();
        let field = |name: &String| (name.clone(), pick(&values, name).unwrap_or_else(Json::null));
        (size, bytes) = (size + 1, bytes + show(names.iter().map(field).collect())?);
        if is_page_full(bytes) {
            break;
        }
    }
    let remaining = last.map_or(0, |last| matches.len() - matches.bits.rank(last.0));
    Ok(ObjectPage { size, remaining, next: last.filter(|_| remaining > 0) })
}

/// The names of the properties, once the caller is known to be allowed them.
fn readable(reader: &Reader<'_>, area: &Area, props: &Props) -> Result<Vec<String>> {
    let names = props.names(&*schema(reader.caller, area)?)?;
    reader.caller.require_objects(Permission::TokenRead)?;
    check_properties_policy(reader.caller, Operation::Read, area, &names).map(|()| names)
}

pub(super) fn find_object(
    reader: &Reader<'_>,
    collection: &str,
    id: &str,
) -> Result<Option<Object>> {
    let named =
        reader.snapshot.with_term(&Term::blind(reader.blinder(), Subject::Object, &[id]))?;
    let objects = reader.open_all::<Object>(named).map_ok(|stored| stored.value);
    objects.filter_ok(|object| object.collection == collection).next().transpose()
}

fn within(area: &Area, query: Query) -> Query {
    let status = Query::Status(if area.archived { Status::Archived } else { Status::Active });
    query.and(Query::is(Field::Collection, &area.collection)).and(status)
}

impl Props {
    fn names(&self, schema: &Collection) -> Result<Vec<String>> {
        match self {
            Self::Named(names) => distinct_props(names)?
                .into_iter()
                .map(|name| schema.check_readable(&name).map(|()| name))
                .collect(),
            Self::All { with_built_ins } => {
                let built_ins = BUILT_INS.into_iter().filter(|name| *with_built_ins || *name == ID);
                Ok(built_ins
                    .chain(schema.properties.iter().map(|property| property.name.as_str()))
                    .map(str::to_owned)
                    .collect())
            }
        }
    }
}
