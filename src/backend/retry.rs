//! When to try again: the one policy of the client, the commands, webhooks and key services.

use std::time::{Duration, SystemTime};

use backon::ExponentialBuilder;
use reqwest::header::{HeaderMap, RETRY_AFTER};

/// For a caller that waits. Together the pauses outlast a node's restart.
pub const BRIEFLY: ExponentialBuilder = FOR_EVER.with_max_times(5);

/// Each pause is twice the one before, up to 15 s. Jitter makes each up to twice as long, so
/// that the clients of a server that comes back do not all call at once.
pub const FOR_EVER: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_millis(100))
    .with_max_delay(Duration::from_secs(15))
    .with_jitter()
    .without_max_times();

/// The pause that a reply asks for, in seconds or by a date.
#[cfg_attr(
    not(feature = "server"),
    expect(dead_code, reason = "the vault always asks for a second")
)]
pub fn asked_pause(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(RETRY_AFTER)?.to_str().ok()?;
    let until = || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
    let is_seconds = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    is_seconds.then(|| Duration::from_secs(text.parse().unwrap_or(u64::MAX))).or_else(until)
}
