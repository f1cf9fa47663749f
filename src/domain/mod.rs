//! The one model behind every API, and its rules. No I/O.
//!
//! Types that an [`Entity`] holds are stored with bincode, which is positional: never reorder or
//! insert a field or variant. A new field goes into the entity's `added`; see `docs/operating/formats.md`.

pub mod api_key;
pub mod application;
pub mod audit_entry;
pub mod audit_scope;
pub mod blind;
pub mod catalog;
pub mod cloud_event;
pub mod collection;
pub mod container;
mod daily_limit;
pub mod data;
pub mod dates;
mod entity;
mod error;
mod event_shape;
pub mod expiring_record;
pub mod feed;
pub mod hold;
pub mod id_list;
pub mod index_definition;
pub mod json;
pub mod limits;
pub mod login;
mod month;
pub mod network;
pub mod numbering;
pub mod object;
pub mod origin;
mod places;
pub mod property_mask;
pub mod property_types;
pub mod proxy;
pub mod range_key;
pub mod receipt;
pub mod role;
pub mod rule;
pub mod schema;
pub mod security_code;
pub mod selector;
pub mod session;
pub mod subscription;
pub mod tenant;
pub mod text;
pub mod time;
pub mod token;
mod token_type;
mod token_view;
pub mod tombstone;
pub mod typed;
pub mod veil;
pub mod view;
pub mod words;

pub use entity::{Change, Entity, EntityKind, Stamp};
pub use error::{Denial, Error, Fault, Missing, Result};
pub use month::Month;
pub use places::{
    IndexOrdinal, KeySlot, KeySlots, Ordinal, Ordinals, Position, Sequence, TenantOrdinal,
};
pub use text::Text;
pub use token::Token;

pub use crate::protocol::{Timestamp, TokenType};
