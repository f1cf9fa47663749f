//! Repeating a call without applying its events twice.

use backon::Retryable;

use super::ClientError;
use crate::protocol::event::Event;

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
    attempt
        .retry(crate::backend::retry::BRIEFLY)
        .when(|error| is_repeatable && error.is_transient())
        .await
}
