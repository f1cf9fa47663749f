//! What the unit tests share.

#[path = "../tests/integration/support/nats.rs"]
#[expect(dead_code, reason = "the integration tests use the rest")]
mod nats;

pub use nats::{NatsServer, files_holding};

use crate::backend::nats::{Nats, NatsOptions};

pub async fn connect(server: &NatsServer) -> Nats {
    Nats::connect(&NatsOptions::new(&server.url), 1).await.unwrap()
}
