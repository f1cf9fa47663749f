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

mod access;
mod api;
mod audit;
mod backend;
mod budget;
mod cli;
mod client;
mod domain;
mod expression;
mod format;
#[cfg(any(test, fuzzing))]
#[path = "testing/fuzz/mod.rs"]
pub mod fuzz;
mod index;
mod keys;
mod log;
mod maintenance;
mod metrics;
mod outbound;
mod protocol;
mod query;
#[cfg(test)]
mod schemas;
#[cfg(test)]
mod testing;
mod transfer;
mod vault;
mod write;

pub use backend::nats::NatsOptions;
#[doc(hidden)]
pub use cli::run_command_line;
pub use client::{Client, ClientError, Producer, batches};
pub use protocol::change::{ChangePage, ChangeType, TokenChange};
pub use protocol::event::{Event, EventType, ObjectFields, Patch, TokenFields, Usage};
pub use protocol::published::{EventError, EventResult, EventStatus, Published};
pub use protocol::view::{NodeStatus, RecordView, SearchPage, TokenStatus, TokenView};
pub use protocol::{InvalidTimestamp, PaymentStatus, Strategy, Timestamp, TokenType};
