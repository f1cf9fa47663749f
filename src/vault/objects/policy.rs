//! The checks of a role's policies that calls in a collection share.

use super::listed;
use crate::access::{Caller, Operation, Resource};
use crate::domain::Result;
use crate::domain::schema::ID;
use crate::domain::selector::Area;

pub fn check_tokens_policy(caller: &Caller, operation: Operation, area: &Area) -> Result<()> {
    listed(caller, &area.collection)?;
    caller.check_policy(operation, resource(area, None))
}

/// With no name to check, the call answers to the policy on `id`.
pub fn check_properties_policy<'a>(
    caller: &Caller,
    operation: Operation,
    area: &Area,
    names: impl IntoIterator<Item = &'a String>,
) -> Result<()> {
    let mut names = names.into_iter().map(String::as_str).filter(|name| *name != ID).peekable();
    let fallback = names.peek().is_none().then_some(ID);
    let check = |name| caller.check_policy(operation, resource(area, Some(name)));
    names.chain(fallback).try_for_each(check)
}

pub fn resource<'a>(area: &'a Area, property: Option<&'a str>) -> Resource<'a> {
    Resource { collection: &area.collection, property, archived: area.archived }
}
