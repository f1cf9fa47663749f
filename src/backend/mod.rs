//! Plumbing that the stores and clients share: NATS, SQLite, TLS and the binary encoding.
//!
//! A store that cannot be reached gives `Error::Unavailable`. `Error::Internal`
//! means that what it holds is wrong, and no retry will help.

pub mod codec;
pub mod nats;
pub mod sqlite;
pub mod tls;
