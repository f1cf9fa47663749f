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
use quick_cache::sync::Cache;
use reqwest::header::CONTENT_TYPE;
use reqwest::{Certificate, Client, ClientBuilder, Identity};
use tokio::sync::Semaphore;

pub use destinations::{Destination, joined};
pub use failure::Failure;
pub use message::Delivery;
pub use relay::{Answer, RELAY_WITHIN, Unanswered};
pub use subjects::NatsSubjects;

use crate::backend::retry::asked_pause;
use crate::backend::tls;
use crate::domain::api_key::{KeyHash, hash_key};
use crate::domain::{Error, Result};

const ANSWER_WITHIN: Duration = Duration::from_secs(20);
/// So that a wrong `Retry-After` cannot stop a subscription for good.
const ASKED_PAUSE_MAX: Duration = Duration::from_hours(1);
/// Each has its own connections.
const CERTIFIED_MAX: usize = 256;
const GET_WITHIN: Duration = Duration::from_secs(3);
/// A reply is read only so that its connection can be used again.
const REPLY_BYTES_MAX: usize = 64 << 10;

/// The only HTTP client that a node has, so nothing goes around the list.
pub struct Outbound {
    destinations: Vec<Destination>,
    /// `None` trusts the system's.
    authorities: Option<Vec<Certificate>>,
    http: Client,
    /// By the hash of their certificates.
    certified: Cache<KeyHash, Client>,
    /// For each origin, the proxy calls that may wait for it.
    slots: Mutex<HashMap<String, Arc<Semaphore>>>,
}

impl Outbound {
    /// With `authorities` in PEM, it trusts those in place of the system's.
    pub fn new(destinations: Vec<Destination>, authorities: Option<&[u8]>) -> Result<Self> {
        let parse = |pem| {
            let certificates = Certificate::from_pem_bundle(pem).ok().filter(|it| !it.is_empty());
            let cause = "holds no certificate in PEM";
            certificates.ok_or_else(|| Error::invalid("--destination-ca-file", cause))
        };
        // The system may have no certificates to load.
        let unneeded = (!destinations.iter().any(Destination::uses_tls)).then(Vec::new);
        let authorities = authorities.map(parse).transpose()?.or(unneeded);
        Ok(Self {
            http: client(authorities.as_deref()).build().map_err(Error::internal)?,
            destinations,
            authorities,
            certified: Cache::new(CERTIFIED_MAX),
            slots: Mutex::default(),
        })
    }

    /// A client that shows this certificate, whose key is in the same text.
    pub fn certified(&self, pem: &str) -> Result<Client> {
        self.certified.get_or_insert_with(&hash_key(pem), || {
            let identity = Identity::from_pem(pem.as_bytes());
            identity.and_then(|it| client(self.authorities.as_deref()).identity(it).build()).map_err(|_| {
                let cause = "must be a certificate, any others of its chain, and its own private key without a password, in PEM";
                Error::invalid("client_certificate", cause)
            })
        })
    }

    /// Gives the URL in its normal form.
    pub fn allowed(&self, url: &str) -> Result<reqwest::Url> {
        destinations::allowed(&self.destinations, url)
    }

    /// For a caller that waits. It stops reading once it has over `bytes_max`.
    pub async fn get(&self, url: &str, bytes_max: usize) -> Result<Vec<u8>, String> {
        let url =
            self.allowed(url).or(Err("this node's --allow-destination does not list the URL"))?;
        let failed = |error| match Failure::from(error) {
            Failure::Connection(cause) => cause,
            _ => format!("there was no answer within {} s", GET_WITHIN.as_secs()),
        };
        let mut reply = self.http.get(url).timeout(GET_WITHIN).send().await.map_err(failed)?;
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
        let url = self.allowed(url).or(Err(Failure::NotAllowed))?;
        let request = self.http.post(url).header(CONTENT_TYPE, "application/json");
        let signed = message.headers.into_iter();
        let request = signed.fold(request, |request, (name, value)| request.header(name, value));
        let mut reply = request.body(message.body).send().await?;
        match (reply.status().as_u16(), asked_pause(reply.headers())) {
            (200..300, _) => {}
            (410, _) => return Err(Failure::Gone),
            (status, Some(pause)) => return Err(Failure::Busy(status, pause.min(ASKED_PAUSE_MAX))),
            (status, None) => return Err(Failure::Status(status)),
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

impl Default for Outbound {
    fn default() -> Self {
        Self::new(Vec::new(), None).expect("with no destination, there is nothing to load")
    }
}

fn client(authorities: Option<&[Certificate]>) -> ClientBuilder {
    tls::install_provider();
    let builder = Client::builder()
        .http1_only()
        .user_agent("tokenvault")
        .timeout(ANSWER_WITHIN)
        .redirect(reqwest::redirect::Policy::none())
        .retry(reqwest::retry::never())
        .no_proxy();
    authorities.into_iter().fold(builder, |builder, only| builder.tls_certs_only(only.to_vec()))
}
