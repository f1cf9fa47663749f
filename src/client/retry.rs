//! Repeating a call without applying its events twice.

use std::time::Duration;

use super::ClientError;
use crate::protocol::event::Event;

/// The pauses before each repeat. Together they outlast a node's restart.
const RETRY_PAUSES_MS: [u64; 5] = [100, 200, 400, 800, 1_600];

/// A copy in which every event has an id.
pub fn identified(events: &[Event]) -> Vec<Event> {
    let mut events = events.to_vec();
    for event in &mut events {
        event.id.get_or_insert_with(|| uuid::Uuid::new_v4().to_string());
    }
    events
}

pub async fn with_retries<T, F>(
    is_repeatable: bool,
    attempt: impl Fn() -> F,
) -> Result<T, ClientError>
where
    F: Future<Output = Result<T, ClientError>>,
{
    for pause in RETRY_PAUSES_MS {
        match attempt().await {
            Err(error) if is_repeatable && error.is_transient() => {
                tokio::time::sleep(Duration::from_millis(pause)).await
            }
            settled => return settled,
        }
    }
    attempt().await
}
