//! Collections, and work on their objects and records, where a role's policies decide.

mod expiry;
mod id_assignment;
mod manage;
mod object_reads;
mod object_writes;
mod properties;
mod record_writes;
mod rotate;
mod select;
mod source;
mod tokenize;
mod unique_tags;

pub use manage::collection;
pub use manage::collections;
pub use manage::create_collection;
pub use manage::delete_collection;
pub use object_reads::object;
pub use object_reads::objects;
pub use object_reads::objects_matching;
pub use object_reads::objects_named;
pub use object_writes::add_objects;
pub use object_writes::delete_objects;
pub use object_writes::update_objects;
pub use properties::add_property;
pub use properties::remove_property;
pub use record_writes::delete_records;
pub use record_writes::update_records;
pub use rotate::rotate;
pub use select::count;
pub use select::detokenize;
pub use select::select;
pub use tokenize::tokenize;
pub use tokenize::transaction;

use itertools::Itertools;

pub use expiry::Expiry;
pub use object_reads::{ObjectPage, Props};
pub use record_writes::RecordChange;
pub use select::Selected;
pub use source::Source;
pub use tokenize::{TokenizeItem, TokenizeOptions};
pub use unique_tags::UniqueTags;

use crate::domain::{Error, Result};

const PROPS_MAX: usize = 1_000;

/// Each name is looked up for each token or object, so their number is bounded.
fn distinct_props(names: &[String]) -> Result<Vec<String>> {
    let distinct: Vec<_> = names.iter().unique().take(PROPS_MAX + 1).cloned().collect();
    if distinct.len() > PROPS_MAX {
        return Err(Error::invalid("props", format!("may have {PROPS_MAX} names at most")));
    }
    Ok(distinct)
}
