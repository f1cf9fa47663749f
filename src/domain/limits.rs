//! Bounds on outside input. Each refusal names the limit that it enforces.

/// Bodies are buffered whole, so this bounds the memory of one request.
pub const BODY_BYTES_MAX: usize = 4 << 20;
/// A search opens whole tokens, so large ones slow every page that they are on.
pub const DATA_BYTES_MAX: usize = 256 << 10;
/// Parsing, merging and masking recurse once per level.
pub const JSON_DEPTH_MAX: usize = 64;
/// A request is one log message, and this many ordinary tokens fit NATS's default 1 MiB.
pub const EVENTS_MAX: usize = 1_000;
pub const PAGE_TOKENS_MAX: usize = 1_000;
/// A selector's answer has no pages.
pub const SELECTED_MAX: usize = 100_000;

// Each of these becomes an index term.
pub const CONTAINERS_MAX: usize = 16;
pub const TAGS_MAX: usize = 64;
pub const METADATA_KEYS_MAX: usize = 64;
pub const SEARCH_INDEXES_MAX: usize = 16;

/// Every event of a token carries all of its records.
pub const RECORDS_MAX: usize = 1_000;

pub const ID_CHARS_MAX: usize = 400;
/// Tags, scopes, subtenants, containers and metadata keys.
pub const LABEL_CHARS_MAX: usize = 256;
pub const METADATA_VALUE_CHARS_MAX: usize = 4_096;

pub fn body_too_large() -> super::Error {
    super::Error::TooLarge(format!(
        "the request body is over the limit of {} MiB",
        BODY_BYTES_MAX >> 20
    ))
}
