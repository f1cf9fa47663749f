//! Producers' events: checked one by one, applied in order, and stored all or not at all.

mod apply;
mod check;
mod inbox;
mod rejection;

use std::sync::Arc;

pub use inbox::Letter;
pub use rejection::{REJECTIONS_KEPT, Rejection};

use self::check::Checked;
use super::{Edit, Vault};
use crate::access::Caller;
use crate::domain::Result;
use crate::domain::published::{EventStatus, Published};

impl Vault {
    /// Each of `events` is the JSON of one event.
    pub async fn publish(
        self: &Arc<Self>,
        caller: &Caller,
        events: Vec<bytes::Bytes>,
    ) -> Result<Published> {
        self.publish_checked(caller, self.check_events(caller, events).await?).await
    }

    pub async fn publish_checked(
        &self,
        caller: &Caller,
        events: Vec<Result<Checked>>,
    ) -> Result<Published> {
        let apply =
            move |edit: &mut Edit| Ok((edit.apply_all(&events)?, edit.transaction.position()));
        let (results, position) = self.write(caller, apply).await?;
        let wrote = results.iter().any(|result| result.status == EventStatus::Applied);
        Ok(Published { position: if wrote { position } else { self.position() }, results })
    }
}
