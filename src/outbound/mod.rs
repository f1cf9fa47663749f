//! All that the vault sends out: to allowed URLs, and to subjects on NATS.

mod destinations;
mod failure;
mod message;
mod relay;
mod subjects;

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use reqwest::header::CONTENT_TYPE;
use tokio::sync::Semaphore;

pub use destinations::{Destination, joined};
pub use failure::Failure;
pub use message::Delivery;
pub use relay::{Answer, Unanswered};
pub use subjects::NatsSubjects;

use crate::backend::tls;
use crate::domain::{Error, Result};

const ANSWER_WITHIN: Duration = Duration::from_secs(10);
const GET_WITHIN: Duration = Duration::from_secs(3);
/// A reply is read only so that its connection can be used again.
const REPLY_BYTES_MAX: usize = 64 << 10;

/// The only HTTP client that a node has, so nothing goes around the list.
#[derive(Default)]
pub struct Outbound {
    destinations: Vec<Destination>,
    /// `None` if there is no destination.
    http: Option<reqwest::Client>,
    /// For each origin, the proxy calls that may wait for it.
    slots: Mutex<HashMap<String, Arc<Semaphore>>>,
}

impl Outbound {
    /// With `authorities` in PEM, it trusts those in place of the system's.
    pub fn new(destinations: Vec<Destination>, authorities: Option<&[u8]>) -> Result<Self> {
        if destinations.is_empty() {
            return Ok(Self::default());
        }
        tls::install_provider();
        let mut http = reqwest::Client::builder()
            .http1_only()
            .user_agent("tokenvault")
            .timeout(ANSWER_WITHIN)
            .redirect(reqwest::redirect::Policy::none())
            .retry(reqwest::retry::never())
            .no_proxy();
        if let Some(pem) = authorities {
            let certificates = reqwest::Certificate::from_pem_bundle(pem).ok();
            let certificates = certificates.filter(|certificates| !certificates.is_empty());
            http = http.tls_certs_only(certificates.ok_or_else(|| {
                Error::invalid("--destination-ca-file", "holds no certificate in PEM")
            })?);
        } else if !destinations.iter().any(Destination::uses_tls) {
            // The system may have no certificates to load.
            http = http.tls_certs_only([]);
        }
        Ok(Self {
            destinations,
            http: Some(http.build().map_err(Error::internal)?),
            ..Self::default()
        })
    }

    /// Gives the URL in its normal form.
    pub fn allowed(&self, url: &str) -> Result<reqwest::Url> {
        destinations::allowed(&self.destinations, url)
    }

    /// For a caller that waits. It stops reading once it has over `bytes_max`.
    pub async fn get(&self, url: &str, bytes_max: usize) -> Result<Vec<u8>, String> {
        let allowed = self.allowed(url).ok().zip(self.http.as_ref());
        let (url, http) = allowed.ok_or("this node's --allow-destination does not list the URL")?;
        let failed = |error| match Failure::from(error) {
            Failure::Connection(cause) => cause,
            _ => format!("there was no answer within {} s", GET_WITHIN.as_secs()),
        };
        let mut reply = http.get(url).timeout(GET_WITHIN).send().await.map_err(failed)?;
        if !reply.status().is_success() {
            return Err(format!("the answer was {}", reply.status().as_u16()));
        }
        let mut body = Vec::new();
        while body.len() <= bytes_max
            && let Some(chunk) = reply.chunk().await.map_err(failed)?
        {
            body.extend_from_slice(&chunk);
        }
        Ok(body)
    }

    pub async fn post(&self, url: &str, message: Delivery) -> Result<(), Failure> {
        let (url, http) =
            self.allowed(url).ok().zip(self.http.as_ref()).ok_or(Failure::NotAllowed)?;
        let request = http.post(url).header(CONTENT_TYPE, "application/json");
        let signed = message.headers.into_iter();
        let request = signed.fold(request, |request, (name, value)| request.header(name, value));
        let mut reply = request.body(message.body).send().await?;
        if !reply.status().is_success() {
            return Err(Failure::Status(reply.status().as_u16()));
        }
        let mut read = 0;
        while read < REPLY_BYTES_MAX
            && let Ok(Some(chunk)) = reply.chunk().await
        {
            read += chunk.len();
        }
        Ok(())
    }
}
