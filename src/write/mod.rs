//! The write side: one thread per node that follows the log and appends to it.
//!
//! It drains its queue, decides each request against the index and the group in
//! hand, and appends one message on condition that the log still ends where it
//! thinks. That gives group commit, atomic batches and vault-wide uniqueness at once.

mod follower;
mod group;
mod job;
mod last_failure;
mod postings;
mod recent;
mod request;
mod schedule;
mod storable;
mod transaction;
mod worker;
mod writer;

pub use follower::Follower;
pub use recent::ReadCommit;
pub use transaction::{Encoded, Note, Shift, Transaction, check_terms};
pub use writer::Writer;
