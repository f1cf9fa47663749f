//! What the tests of several topics share.

mod bodies;
mod bus;
mod certificates;
pub mod clock;
mod command;
mod files;
pub mod gateway;
mod http;
mod json;
pub mod locks;
mod mirror;
mod nats;
mod node;
mod opened;
mod provider;
mod proxy;
mod receiver;
mod routes;
mod secured;
mod stores;
mod wait;

pub use bodies::*;
pub use bus::{Bus, block_on};
pub use certificates::{Authority, subject};
pub use command::{Outcome, command, new_master_key, run, signal};
pub use files::{Damaged, ROOT, SAMPLE_EVENTS, assert_no_file_holds, fixture};
pub use http::{Http, Reply};
pub use json::{assert_has, each, with};
pub use mirror::Mirror;
pub use nats::{NatsServer, eventually, files_holding};
pub use node::{ADMIN_KEY, CRASHED, MASTER_KEY, Node, on_both_logs};
pub use provider::*;
pub use proxy::Proxy;
pub use receiver::{Answer, Receiver, with_tls_destinations};
pub use secured::Secured;
pub use wait::{dividing_time, patiently, wait_until};
