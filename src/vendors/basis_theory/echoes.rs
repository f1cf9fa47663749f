//! Lets a client send back what it has read, with the members that only the vault sets.

use serde::Serialize;
use serde_json::Value;

use crate::domain::{Error, Result};

const STAMPS: [&str; 6] =
    ["id", "tenant_id", "created_by", "created_at", "modified_by", "modified_at"];

/// Takes the stamps and these members out of `body`, and refuses one that differs from `present`.
pub fn remove<T: Serialize>(
    body: &mut Value,
    names: &[&str],
    present: impl FnOnce() -> Result<T>,
) -> Result<()> {
    let Some(members) = body.as_object_mut() else { return Ok(()) };
    let sent = STAMPS.iter().chain(names).filter_map(|name| members.remove_entry(*name));
    let sent: Vec<_> = sent.filter(|(_, value)| !value.is_null()).collect();
    if sent.is_empty() {
        return Ok(());
    }
    let present = serde_json::to_value(present()?).map_err(Error::internal)?;
    match sent.into_iter().find(|(name, value)| present[name] != *value) {
        Some((name, _)) => {
            Err(Error::invalid(name, "is set by the vault, and now has another value"))
        }
        None => Ok(()),
    }
}
