//! The entry points on NATS: request and reply, and the durable inbox.

mod inbox;
pub(super) mod rejected;
mod requests;

use std::sync::Arc;

use crate::backend::nats::Nats;
use crate::domain::Result;
use crate::vault::Vault;

/// Opens both entry points, and gives the work that serves them for ever. The vault must have caught up.
pub async fn open(nats: &Nats, vault: &Arc<Vault>) -> Result<impl Future<Output = ()> + use<>> {
    let inbox = inbox::Inbox::open(nats, vault).await?;
    let requests = requests::subscribe(nats, vault).await?;
    Ok(async move {
        tokio::join!(inbox.run(), requests);
    })
}
