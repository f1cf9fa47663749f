//! Collections, and work on their objects and records, where a role's policies decide.

mod assign;
mod expiry;
mod id_assignment;
mod manage;
mod object_reads;
mod object_writes;
mod policy;
mod properties;
mod record_writes;
mod rotate;
mod select;
mod source;
mod tokenize;
mod unique_tags;

use std::sync::Arc;

use itertools::Itertools;

pub use expiry::Expiry;
pub use object_reads::{ObjectPage, Props};
pub use record_writes::RecordChange;
pub use select::Selected;
pub use source::Source;
pub use tokenize::{TokenizeItem, TokenizeOptions};
pub use unique_tags::UniqueTags;

use crate::access::Caller;
use crate::domain::catalog::Listed;
use crate::domain::collection::Collection;
use crate::domain::selector::Area;
use crate::domain::{Error, Missing, Result};

const PROPS_MAX: usize = 1_000;

fn listed<'a>(caller: &'a Caller, name: &str) -> Result<&'a Listed<Collection>> {
    caller.catalog.collection(caller.tenant, name).ok_or(Missing::Collection.into())
}

fn schema(caller: &Caller, area: &Area) -> Result<Arc<Collection>> {
    Ok(Arc::clone(&listed(caller, &area.collection)?.value))
}

/// Each name is looked up for each token or object, so their number is bounded.
fn distinct_props(names: &[String]) -> Result<Vec<String>> {
    let distinct: Vec<_> = names.iter().unique().take(PROPS_MAX + 1).cloned().collect();
    if distinct.len() > PROPS_MAX {
        return Err(Error::invalid("props", format!("may have {PROPS_MAX} names at most")));
    }
    Ok(distinct)
}
