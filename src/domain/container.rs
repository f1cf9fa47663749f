//! Containers: the paths to which access rules refer.

use super::limits::LABEL_CHARS_MAX;
use super::text::is_slug;
use super::{Error, Result};

pub const ROOT: &str = "/";

/// Checks a path, and gives it in the lower case in which it is stored.
pub fn parse(field: &str, path: impl Into<String>) -> Result<String> {
    let mut path = path.into();
    let inner = path.strip_prefix('/').and_then(|rest| rest.strip_suffix('/'));
    let valid =
        inner.is_some_and(|inner| inner.split('/').all(|part| is_slug(part, 1..=usize::MAX)));
    if path != ROOT && !(valid && path.len() <= LABEL_CHARS_MAX) {
        let message = format!(
            "must be a path such as /pci/high/: letters, digits, - and _ between single slashes, \
             {LABEL_CHARS_MAX} characters at most"
        );
        return Err(Error::invalid(field, message));
    }
    path.make_ascii_lowercase();
    Ok(path)
}

/// `/a/` and `/a/b/` for `/a/b/`.
pub fn lineage(path: &str) -> impl Iterator<Item = &str> {
    path.match_indices('/').skip(1).map(|(at, _)| &path[..=at])
}
