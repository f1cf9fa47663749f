//! Reads and drops what a handler left of a body.
//!
//! Closing a socket with unread bytes resets it. A client that is still sending then loses the
//! reply, and a proxy takes the node for dead.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::Request;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use hyper::header::EXPECT;
use parking_lot::Mutex;
use tokio::time::timeout;

use crate::domain::limits::BODY_BYTES_MAX;

/// A body that is a little too large is still read, so that its sender hears why.
const BYTES_MAX: u64 = 4 * BODY_BYTES_MAX as u64;
const TIME_MAX: Duration = Duration::from_secs(10);
/// A client that pauses this long is waiting for the reply.
const PAUSE_MAX: Duration = Duration::from_secs(1);

/// A body that the handler reads, and that the server still has afterwards.
#[derive(Clone)]
pub struct Shared(Arc<Mutex<State>>);

struct State {
    body: Incoming,
    /// A client that asked for `100 Continue` sends nothing until the body is first read.
    is_coming: bool,
}

pub fn share(request: Request<Incoming>) -> (Request<Shared>, Shared) {
    let is_coming = !request.headers().contains_key(EXPECT);
    let request = request.map(|body| Shared(Arc::new(Mutex::new(State { body, is_coming }))));
    let kept = request.body().clone();
    (request, kept)
}

impl Shared {
    pub async fn discard(mut self) {
        if !self.0.lock().is_coming || self.is_end_stream() || self.size_hint().lower() > BYTES_MAX
        {
            return;
        }
        let rest = async {
            let mut read = 0;
            while read <= BYTES_MAX
                && let Ok(Some(Ok(frame))) = timeout(PAUSE_MAX, self.frame()).await
            {
                read += frame.data_ref().map_or(0, Bytes::len) as u64;
            }
        };
        let _ = timeout(TIME_MAX, rest).await;
    }
}

impl Body for Shared {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        let mut state = self.0.lock();
        state.is_coming = true;
        Pin::new(&mut state.body).poll_frame(context)
    }

    fn is_end_stream(&self) -> bool {
        self.0.lock().body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.0.lock().body.size_hint()
    }
}
