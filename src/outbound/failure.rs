//! Why a delivery failed. It holds no URL, and nothing that a receiver sent but its status.

use std::error::Error as _;
use std::io;

use serde::{Deserialize, Serialize};

use crate::domain::Error;

const DETAIL_BYTES_MAX: usize = 100;

/// Stored by position, so a variant is only ever added at the end.
#[derive(
    Debug, Clone, PartialEq, Serialize, Deserialize, thiserror::Error, strum::IntoStaticStr,
)]
#[strum(serialize_all = "snake_case")]
pub enum Failure {
    #[error("the receiver answered {0}")]
    Status(u16),
    #[error("the receiver did not answer within 20 s")]
    Timeout,
    #[error("the connection to the receiver failed: {0}")]
    Connection(String),
    #[error("the delivering node's --allow-destination does not list this URL")]
    NotAllowed,
    #[error("NATS did not store the change: {0}")]
    Nats(String),
    #[error("the vault cannot read its changes: {0}")]
    Vault(String),
    #[error("its application is deleted or disabled, or may read nothing")]
    Stopped,
    #[error("the receiver answered 410, so the subscription was paused")]
    Gone,
    #[error("the receiver answered {}, and asked for a pause of {} s", .0, .1.as_secs())]
    #[strum(serialize = "status")]
    Busy(u16, std::time::Duration),
}

impl Failure {
    pub fn nats(cause: impl ToString) -> Self {
        Self::Nats(short(cause))
    }
}

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        if error.is_timeout() {
            return Self::Timeout;
        }
        let causes = || std::iter::successors(error.source(), |&cause| cause.source());
        let cause = causes().find(|cause| cause.is::<io::Error>()).or(causes().last());
        Self::Connection(cause.map_or("no cause is known".to_owned(), short))
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Vault(short(error))
    }
}

fn short(cause: impl ToString) -> String {
    let mut text = cause.to_string();
    text.truncate(text.floor_char_boundary(DETAIL_BYTES_MAX));
    text
}
