//! Plumbing that the stores and clients share: NATS, SQLite, files, TLS and the binary encoding.
//!
//! A store that cannot be reached gives `Error::Unavailable`. `Error::Internal`
//! means that what it holds is wrong, and no retry will help.

#[cfg(feature = "server")]
pub mod background;
#[cfg(feature = "server")]
mod bucket;
pub mod codec;
#[cfg(feature = "server")]
pub mod file;
pub mod nats;
#[cfg(feature = "server")]
pub mod open_files;
#[cfg(feature = "server")]
pub mod place;
pub mod retry;
#[cfg(feature = "server")]
pub mod sqlite;
pub mod tls;

use futures_util::StreamExt;

use crate::domain::{Result, Sequence};

/// Ends each refusal of a store whose loss an operator can accept.
pub const LOSS_REMEDY: &str = "Restore a backup, or run `tokenvault accept-loss`";

/// Bounds the memory of a replay.
const BATCH_BYTES_MAX: usize = 4 << 20;
const BATCH_MESSAGES_MAX: usize = 4_096;

#[derive(Clone)]
pub struct Message {
    pub sequence: Sequence,
    pub bytes: bytes::Bytes,
}

/// Messages in order.
pub type Batches<T = Message> = futures_util::stream::BoxStream<'static, Result<Vec<T>>>;

/// Where the fault tests can end the process at once, through `FAILPOINTS`. Any other build has nothing here.
pub fn crash_point(_name: &str) {
    fail::fail_point!(_name, |_| std::process::exit(86));
}

/// Starts to bring the first of these bytes into the processor's cache, which then waits for many lines at once.
pub fn touch(bytes: &[u8]) {
    const LINE_BYTES: usize = 64;
    let lines = bytes.iter().step_by(LINE_BYTES).take(8).chain(bytes.last());
    std::hint::black_box(lines.fold(0, |all, byte| all | byte));
}

/// Fetches the next batch while its reader works on this one.
pub fn read_ahead(mut batches: Batches) -> Batches {
    let (sender, mut fetched) = tokio::sync::mpsc::channel(1);
    tokio::spawn(async move {
        while let Some(batch) = batches.next().await
            && sender.send(batch).await.is_ok()
        {}
    });
    futures_util::stream::poll_fn(move |context| fetched.poll_recv(context)).boxed()
}
