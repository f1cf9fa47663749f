//! What clients and APIs agree on: the library's wire types, and the names of headers and subjects.
//!
//! The rules that apply to these types are in `domain`. The log stores the enums by position, so a
//! variant is only ever added at the end.

pub mod change;
pub mod event;
pub mod names;
mod payment_status;
pub mod published;
pub mod state;
mod strategy;
mod time;
mod token_type;
pub mod view;

pub use payment_status::PaymentStatus;
pub use strategy::Strategy;
pub use time::{InvalidTimestamp, Timestamp};
pub use token_type::TokenType;
