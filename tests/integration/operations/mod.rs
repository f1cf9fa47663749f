//! What an operator does, on both logs.

mod audit;
mod backup;
mod erasure;
mod metrics;
mod nodes;
mod rebuild;
mod rotation;
mod tls;
mod verify;
