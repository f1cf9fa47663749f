//! A pre-configured proxy: a destination, the secrets that it needs, and what to do with its replies.

mod echo;
mod transform;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

pub use echo::Echoes;
pub use transform::{ReplyTransform, Step};

use super::application::NAME_CHARS_MAX;
use super::json::{self, Json};
use super::text::{check_count, check_length};
use super::{Error, Result, Stamp};

pub const PER_TENANT_MAX: usize = 100;
/// Of its configuration, and of its transforms. Every proxy is kept in memory.
const PART_BYTES_MAX: usize = 16 << 10;
const TRANSFORMS_MAX: usize = 10;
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
    /// It only names the proxy. A call needs an API key too.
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
        ] {
            if part.text().len() > PART_BYTES_MAX {
                return Err(Error::invalid(
                    field,
                    format!("is over the limit of {} KiB", PART_BYTES_MAX >> 10),
                ));
            }
        }
        self.steps().map(drop)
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
