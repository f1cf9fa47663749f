//! A pre-configured proxy: a destination, the secrets that it needs, and what to do with its calls and their replies.

mod echo;
mod location;
mod request;
mod transform;

use std::collections::BTreeMap;

use itertools::Itertools;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

pub use echo::{Echoes, holds_any_number};
#[cfg(any(test, fuzzing))]
pub use location::Location;
pub use request::{RequestTransform, Tokenizing, reads_entry};
pub use transform::{ReplyTransform, Step};

use super::application::NAME_CHARS_MAX;
use super::json::{self, Json};
use super::text::{check_count, check_length};
use super::{Error, Result, Stamp};

pub const PER_TENANT_MAX: usize = 100;
/// Of its configuration, and of its transforms. Every proxy is kept in memory.
const PART_BYTES_MAX: usize = 16 << 10;
const TRANSFORMS_MAX: usize = 10;
const HEADERS_MAX: usize = 20;
const TRANSFORMS: &str = "response_transforms";
/// Headers that concern one connection, or the length of a body that we change.
pub const HOP_BY_HOP: [&str; 10] = [
    "connection",
    "content-length",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

#[derive(Clone, Serialize, Deserialize)]
pub struct Proxy {
    pub id: Uuid,
    /// A call needs an API key too, unless the proxy is keyless.
    pub key: String,
    pub settings: ProxySettings,
    pub created: Stamp,
    pub modified: Option<Stamp>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ProxySettings {
    pub name: String,
    pub destination_url: String,
    pub configuration: BTreeMap<String, String>,
    /// A list of `ReplyTransform`.
    pub transforms: Json,
    pub detokenizes: bool,
    #[serde(skip)]
    pub added: ProxyAdditions,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ProxyAdditions {
    /// The chains of filters that any caller may apply to a secret.
    pub allowed_filters: Vec<String>,
    /// Whether its key is all that a call needs.
    pub is_keyless: bool,
    pub request_transforms: Vec<RequestTransform>,
    /// Expressions, by the names of their headers.
    pub request_headers: BTreeMap<String, String>,
    /// A chain and its private key, in PEM.
    pub client_certificate: Option<String>,
}

impl Proxy {
    /// Its transforms may make the tokens that this application may.
    pub fn author(&self) -> Uuid {
        self.modified.unwrap_or(self.created).by
    }
}

impl ProxySettings {
    pub fn check(&self) -> Result<()> {
        check_length("name", &self.name, NAME_CHARS_MAX)?;
        for (field, part) in [
            ("configuration", &Json::of(&self.configuration)?),
            (TRANSFORMS, &self.transforms),
            ("allowed_filters", &Json::of(&self.added.allowed_filters)?),
            ("request_transforms", &Json::of(&self.added.request_transforms)?),
            ("request_headers", &Json::of(&self.added.request_headers)?),
            ("client_certificate", &Json::of(&self.added.client_certificate)?),
        ] {
            if part.text().len() > PART_BYTES_MAX {
                return Err(Error::invalid(
                    field,
                    format!("is over the limit of {} KiB", PART_BYTES_MAX >> 10),
                ));
            }
        }
        let headers = &self.added.request_headers;
        check_count("request_headers", headers.len(), HEADERS_MAX)?;
        if !headers.keys().map(|name| name.to_ascii_lowercase()).all_unique() {
            return Err(Error::invalid("request_headers", "name one header twice"));
        }
        headers.iter().try_for_each(|(name, source)| {
            request::check_header(name, source, &self.configuration)
        })?;
        self.tokenizings().and(self.steps()).map(drop)
    }

    pub fn tokenizings(&self) -> Result<Vec<Tokenizing<'_>>> {
        let transforms = self.added.request_transforms.iter().enumerate();
        check_count("request_transforms", transforms.len(), TRANSFORMS_MAX)?;
        transforms
            .map(|(at, it)| {
                it.checked().map_err(|error| error.under(&format!("request_transforms[{at}]")))
            })
            .collect()
    }

    /// The client certificate and its chain, without the key.
    pub fn shown_certificate(&self) -> Option<String> {
        let pem = self.added.client_certificate.as_ref()?;
        let [begin, end] = ["-----BEGIN CERTIFICATE-----", "-----END CERTIFICATE-----"];
        let contents = pem.split(begin).skip(1).filter_map(|rest| rest.split("-----").next());
        Some(contents.map(|content| format!("{begin}{content}{end}\n")).collect())
    }

    pub fn steps(&self) -> Result<Vec<Step>> {
        let transforms: Vec<ReplyTransform> = json::parse(self.transforms.text().as_bytes())?;
        check_count(TRANSFORMS, transforms.len(), TRANSFORMS_MAX)?;
        let step = |(at, transform): (usize, ReplyTransform)| {
            transform.into_step().map_err(|error| error.under(&format!("{TRANSFORMS}[{at}]")))
        };
        transforms.into_iter().enumerate().map(step).collect()
    }
}
