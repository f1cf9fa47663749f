//! Writers that meet on one token, and what a write must never pass over.

mod deduplication;
mod expressions;
mod revisions;
mod sharing;
mod status;
mod unknown_fields;
