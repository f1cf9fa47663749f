//! What a token's id may be.

use crate::domain::limits::ID_CHARS_MAX;
use crate::domain::text::check_length;
use crate::domain::{Error, Result};

/// Ids appear in paths, queries and expressions, where these characters have meanings.
pub fn check_id(field: &str, id: &str) -> Result<()> {
    const RESERVED: &str = r"#/\+?[]|&=%<>{}^";
    check_length(field, id, ID_CHARS_MAX)?;
    if id.contains(|c: char| c.is_control() || RESERVED.contains(c)) {
        return Err(Error::invalid(
            field,
            format!("must not hold a control character or any of {RESERVED}"),
        ));
    }
    if [".", ".."].contains(&id) {
        return Err(Error::invalid(field, "must not be . or .., which clients remove from a URL"));
    }
    Ok(())
}

pub fn id_taken(field: &str) -> Error {
    Error::conflict(field, "is taken by another token")
}
