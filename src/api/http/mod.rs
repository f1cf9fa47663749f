//! What the four HTTP APIs share, from the socket to a handler and back.

mod address;
pub mod audited;
mod body;
pub mod call;
mod cors;
pub mod credentials;
mod discard;
mod input;
pub mod listing;
pub mod params;
pub mod renewal;
pub mod reply;
pub mod revisions;
pub mod route;
pub mod routes;
pub mod server;
mod steps;
pub mod tls;
mod write_timeout;
