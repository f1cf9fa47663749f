//! Divides the system's limit of open files between the index and the connections.

use std::sync::LazyLock;

use crate::domain::{Error, Result};

/// Below this, an ordinary index would fail as if it were damaged.
const LIMIT_MIN: u64 = 256;
/// A segment has one file, and the index may have half of those that are kept back.
const FILES_PER_SEGMENT: u64 = 2;

/// Once it is as high as this process may set it.
static LIMIT: LazyLock<Option<u64>> = LazyLock::new(|| {
    #[cfg(target_os = "linux")]
    {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        let limit = getrlimit(Resource::Nofile);
        let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
        Some(getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX))
    }
    #[cfg(not(target_os = "linux"))]
    None
});

pub fn check_limit() -> Result<()> {
    match *LIMIT {
        Some(limit) if limit < LIMIT_MIN => Err(Error::internal(format!(
            "the limit of open files is {limit}, and an index needs {LIMIT_MIN}; \
             raise it to 4096 or more, as with `ulimit -n`"
        ))),
        _ => Ok(()),
    }
}

pub fn connections_max() -> u64 {
    LIMIT.map_or(u64::MAX, |limit| limit.saturating_sub(kept_back(limit)).max(1))
}

pub fn segments_max() -> u64 {
    let limit = LIMIT.unwrap_or(LIMIT_MIN);
    kept_back(limit).min(limit / 2) / FILES_PER_SEGMENT
}

/// For the index's segments, the stores, and the connections that are being refused.
fn kept_back(limit: u64) -> u64 {
    (limit / 8).clamp(512, 2_048)
}
