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

use itertools::Itertools;

pub use expiry::Expiry;
pub use manage::{collection, collections, create_collection, delete_collection};
pub use object_reads::{ObjectPage, Props, object, objects, objects_matching, objects_named};
pub use object_writes::{add_objects, delete_objects, update_objects};
pub use properties::{add_property, remove_property};
pub use record_writes::{RecordChange, delete_records, update_records};
pub use rotate::rotate;
pub use select::{Selected, count, detokenize, select};
pub use source::Source;
pub use tokenize::{TokenizeItem, TokenizeOptions, tokenize, transaction};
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
