//! Producers' events: checked one by one, applied in order, and stored all or not at all.

mod apply;
mod bare_receipts;
mod check;
mod identity;
mod inbox;
mod objects;
mod rejection;
mod repeats;

pub use identity::MESSAGE_ID_HEADER;
pub use inbox::InboxMessage;
pub use rejection::{REJECTIONS_KEPT, Rejection};

use self::check::Batch;
use super::Vault;
use crate::access::Caller;
use crate::domain::Result;
use crate::protocol::published::{EventStatus, Published};

impl Vault {
    #[cfg(test)]
    pub async fn publish(&self, caller: &Caller, events: Vec<bytes::Bytes>) -> Result<Published> {
        self.publish_checked(caller, self.check_events(caller, &events, None)?).await
    }

    pub async fn publish_checked(&self, caller: &Caller, events: Batch) -> Result<Published> {
        let (results, position) =
            self.write_at(caller, move |edit| edit.apply_all(&events)).await?;
        let wrote = results.iter().any(|result| result.status == EventStatus::Applied);
        Ok(Published { position: if wrote { position } else { self.position() }.0, results })
    }
}
