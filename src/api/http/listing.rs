//! The body of a reply as it is written: in pieces, each charged to the node's memory until it is sent.

use std::io;

use axum::body::Body;
use axum::http::HeaderValue;
use axum::http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use serde::Serialize;

use super::reply::JSON;
use crate::budget::{self, Exceeded, Reservation};
use crate::domain::{Error, Result};

/// Room for a page of 20 tokens.
const FIRST_BYTES: usize = 16 << 10;
/// One growing buffer would need three times its contents while it moves.
const PIECE_BYTES: usize = 1 << 20;

pub struct ReplyBuffer {
    done: Vec<Bytes>,
    open: Vec<u8>,
    done_length: usize,
    failure: Option<Exceeded>,
    /// Of the whole reply, so that one which can never fit is told from one that must wait.
    memory: Reservation,
}

/// A list whose items are written as they are found, so that only their text is kept.
pub struct Listing {
    buffer: ReplyBuffer,
    pub count: usize,
}

/// The last piece of a reply, which is dropped last.
struct LastPiece(
    Vec<u8>,
    #[expect(dead_code, reason = "held until the piece is sent")] Reservation,
);

impl ReplyBuffer {
    pub fn new() -> Self {
        let (open, memory) = (Vec::with_capacity(FIRST_BYTES), budget::reservation());
        Self { done: Vec::new(), open, done_length: 0, failure: None, memory }
    }

    /// Gives the length of what it wrote.
    pub fn push(&mut self, value: &impl Serialize) -> Result<usize> {
        let before = self.length();
        let written = serde_json::to_writer(&mut *self, value);
        self.failure.map_or(Ok(()), Err)?;
        budget::work((self.length() - before) / 256)?;
        written.map(|()| self.length() - before).map_err(Error::internal)
    }

    /// As `push`, for what is JSON already.
    pub fn push_json(&mut self, json: &[u8]) -> Result<usize> {
        let _ = io::Write::write_all(self, json);
        self.failure.map_or(Ok(()), Err)?;
        Ok(budget::work(json.len() / 256).map(|()| json.len())?)
    }

    pub fn into_reply(mut self) -> Response {
        let json = (CONTENT_TYPE, HeaderValue::from_static(JSON));
        if self.done.is_empty() && self.open.capacity() <= FIRST_BYTES {
            return ([json], self.open).into_response();
        }
        let length = self.length();
        self.done.push(Bytes::from_owner(LastPiece(self.open, self.memory)));
        let pieces = futures_util::stream::iter(self.done.into_iter().map(Ok::<_, io::Error>));
        ([json, (CONTENT_LENGTH, length.into())], Body::from_stream(pieces)).into_response()
    }

    fn length(&self) -> usize {
        self.done_length + self.open.len()
    }

    fn prepend(&mut self, bytes: &[u8]) {
        if self.done.is_empty() {
            self.open.splice(..0, bytes.iter().copied());
        } else {
            self.done_length += bytes.len();
            self.done.insert(0, Bytes::copy_from_slice(bytes));
        }
    }

    /// Fills the open piece, and starts another with the rest.
    #[cold]
    fn write_across(&mut self, bytes: &[u8]) -> io::Result<()> {
        let (first, rest) = bytes.split_at(self.open.capacity() - self.open.len());
        self.open.extend_from_slice(first);
        let capacity = (2 * self.open.capacity()).min(PIECE_BYTES).max(rest.len());
        if let Err(exceeded) = self.memory.grow(capacity) {
            self.failure = Some(exceeded);
            return Err(io::ErrorKind::OutOfMemory.into());
        }
        self.done_length += self.open.len();
        self.done.push(std::mem::replace(&mut self.open, Vec::with_capacity(capacity)).into());
        self.open.extend_from_slice(rest);
        Ok(())
    }
}

impl io::Write for ReplyBuffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        if bytes.len() > self.open.capacity() - self.open.len() {
            return self.write_across(bytes);
        }
        self.open.extend_from_slice(bytes);
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Listing {
    pub fn new() -> Self {
        Self { buffer: ReplyBuffer::new(), count: 0 }
    }

    /// Gives the length of the item.
    pub fn push(&mut self, item: &impl Serialize) -> Result<usize> {
        self.next_item()?.push(item)
    }

    pub fn push_json(&mut self, item: &[u8]) -> Result<usize> {
        self.next_item()?.push_json(item)
    }

    /// `outline` is the reply with an empty list, its first, where the items go.
    pub fn reply(mut self, outline: &impl Serialize) -> Result<Response> {
        let outline = serde_json::to_string(outline).map_err(Error::internal)?;
        let at = outline.find("[]").ok_or_else(|| Error::internal("a reply has no list"))?;
        let (before, after) = outline.as_bytes().split_at(at + 1);
        self.buffer.push_json(after)?;
        self.buffer.prepend(before);
        Ok(self.buffer.into_reply())
    }

    /// For a reply that is only the list.
    pub fn bare_reply(self) -> Result<Response> {
        self.reply(&Vec::<()>::new())
    }

    fn next_item(&mut self) -> Result<&mut ReplyBuffer> {
        if self.count > 0 {
            self.buffer.push_json(b",")?;
        }
        self.count += 1;
        Ok(&mut self.buffer)
    }
}

impl Default for Listing {
    fn default() -> Self {
        Self::new()
    }
}

impl AsRef<[u8]> for LastPiece {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}
