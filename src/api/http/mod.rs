//! What the four HTTP APIs share, from the socket to a handler and back.

mod body;
pub mod call;
mod cors;
mod credentials;
mod discard;
mod impatient;
pub mod listing;
pub mod params;
pub mod reply;
pub mod routes;
pub mod server;
pub mod steps;
pub mod tls;
