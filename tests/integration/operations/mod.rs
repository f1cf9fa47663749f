//! What an operator does, on both logs.

mod audit;
mod backup;
mod erasure;
mod metrics;
mod nats_settings;
mod nodes;
mod readiness;
mod rebuild;
mod recover_admin;
mod rotation;
mod tls;
mod verify;
