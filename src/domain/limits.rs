//! Bounds on outside input. Each refusal names the limit that it enforces.

/// Bodies are buffered whole.
pub const BODY_BYTES_MAX: usize = 4 << 20;
/// A search opens whole tokens, so large ones slow every page that they are on.
pub const DATA_BYTES_MAX: usize = 256 << 10;
/// What one piece of JSON may take once it is parsed. The densest data of one token takes 36 MiB.
pub const TREE_BYTES_MAX: usize = 40 << 20;
/// A mask is parsed several times in one write. Its 256 expressions take a quarter of this.
pub const MASK_TREE_BYTES_MAX: usize = 1 << 20;
/// Parsing, merging and masking recurse once per level.
pub const JSON_DEPTH_MAX: usize = 64;
/// A request is one log message, and this many ordinary tokens fit NATS's default 1 MiB.
pub const EVENTS_MAX: usize = 1_000;
pub const PAGE_TOKENS_MAX: usize = 1_000;
/// A page with a cursor ends once it has this much.
pub const PAGE_BYTES: usize = 8 << 20;
/// A request's tokens wait in memory for the writer, and a mask can be far longer than its data.
pub const NEW_TOKENS_BYTES_MAX: usize = 16 << 20;
/// Of all that one request changes. The largest log message of ordinary tokens has fewer.
pub const TERMS_MAX: usize = 500_000;
/// A selector's answer has no pages.
pub const SELECTED_MAX: usize = 100_000;
/// For a change in the feed. Half of the time after which clients and proxies usually give up.
pub const WAIT_SECONDS_MAX: u64 = 30;

// Each of these becomes an index term.
pub const CONTAINERS_MAX: usize = 16;
pub const TAGS_MAX: usize = 64;
pub const METADATA_KEYS_MAX: usize = 64;
pub const SEARCH_INDEXES_MAX: usize = 16;

/// Every event of a token carries all of its records.
pub const RECORDS_MAX: usize = 1_000;
/// Of one request's new tokens. Each record can make a collection and an object.
pub const NEW_RECORDS_MAX: usize = 2_000;
/// A patch copies its tags to each record. More would fit no log message.
pub const RECORD_TAGS_BYTES_MAX: usize = 8 << 20;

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
