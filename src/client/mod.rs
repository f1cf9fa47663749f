//! The typed clients, over HTTP and over NATS. The commands use the first too.

mod batches;
mod error;
mod held;
mod http;
mod nats;
mod retry;

pub use batches::batches;
pub use error::ClientError;
pub(crate) use held::HeldBatch;
pub use http::Client;
pub use nats::Producer;
