//! The client of a tokenvault server, and the types of its events and replies.
//!
//! ```no_run
//! use tokenvault::{Client, Event, EventType, TokenFields, TokenType};
//!
//! # async fn example() -> Result<(), tokenvault::ClientError> {
//! let client = Client::new("http://127.0.0.1:8420", "the API key")?;
//!
//! let mut token = TokenFields::default();
//! token.kind = Some(TokenType::SocialSecurityNumber);
//! token.data = Some("123-45-6789".into());
//! let mut event = Event::new(EventType::TokenCreated);
//! event.token = Some(token);
//! client.publish(&[event]).await?;
//!
//! let page = client.search("data:6789", 20, None).await?;
//! assert_eq!(page.total, 1);
//! # Ok(())
//! # }
//! ```

// The client uses only a part of the model.
#![cfg_attr(not(feature = "server"), allow(dead_code, unused_imports))]

mod backend;
mod budget;
mod client;
mod domain;
mod expression;
mod protocol;

#[cfg(feature = "server")]
mod access;
#[cfg(feature = "server")]
mod api;
#[cfg(feature = "server")]
mod audit;
#[cfg(feature = "server")]
mod cli;
#[cfg(feature = "server")]
mod features;
#[cfg(feature = "server")]
mod format;
#[cfg(feature = "server")]
mod index;
#[cfg(feature = "server")]
mod keys;
#[cfg(feature = "server")]
mod log;
#[cfg(feature = "server")]
mod maintenance;
#[cfg(feature = "server")]
mod metrics;
#[cfg(feature = "server")]
mod node;
#[cfg(feature = "server")]
mod outbound;
#[cfg(feature = "server")]
mod query;
#[cfg(feature = "server")]
mod stores;
#[cfg(feature = "server")]
mod transfer;
#[cfg(feature = "server")]
mod vault;
#[cfg(feature = "server")]
mod vendors;
#[cfg(feature = "server")]
mod write;

#[cfg(any(test, fuzzing))]
#[path = "testing/fuzz/mod.rs"]
pub mod fuzz;
#[cfg(test)]
mod schemas;
#[cfg(test)]
mod testing;

pub use backend::nats::NatsOptions;
#[cfg(feature = "server")]
#[doc(hidden)]
pub use cli::run_command_line;
pub use client::{Client, ClientError, Producer, batches};
pub use protocol::change::{ChangePage, ChangeType, TokenChange};
pub use protocol::event::{Event, EventType, ObjectFields, Patch, TokenFields, Usage};
pub use protocol::published::{EventError, EventResult, EventStatus, Published};
pub use protocol::view::{NodeStatus, RecordView, SearchPage, StoreSize, TokenStatus, TokenView};
pub use protocol::{InvalidTimestamp, PaymentStatus, Strategy, Timestamp, TokenType};
