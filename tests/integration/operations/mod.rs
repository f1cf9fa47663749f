//! What an operator does, on both logs.

mod audit;
mod backup;
mod compaction;
mod erasure;
mod growing_backups;
mod key_file;
mod metrics;
mod nats_settings;
mod nodes;
mod purge;
mod readiness;
mod rebuild;
mod recover_admin;
mod rekey;
mod rotation;
mod tls;
mod verify;
