//! A tenant's identity provider, and whose rights its people get.

use std::collections::BTreeMap;

use itertools::Itertools;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use uuid::Uuid;

use super::KeySet;
use crate::domain::json::Json;
use crate::domain::text::{check_count, check_length, is_slug};
use crate::domain::{Error, Result, Stamp};

/// For each tenant. Every issuer is kept in memory.
pub const ISSUERS_MAX: usize = 16;
const MAPPINGS_MAX: usize = 256;
const TEXT_CHARS_MAX: usize = 255;

#[derive(Clone, Serialize, Deserialize)]
pub struct Issuer {
    pub name: String,
    /// New with each change.
    pub revision: Uuid,
    pub issuer: String,
    pub audience: String,
    pub jwks_uri: Option<String>,
    pub keys: Option<Json>,
    pub claim: String,
    /// By id, so that a new name cannot give a claim another application.
    pub applications: BTreeMap<String, Uuid>,
    pub console: Option<ConsoleLogin>,
    pub modified: Stamp,
    #[serde(skip)]
    pub added: IssuerAdditions,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct IssuerAdditions {
    /// Values of the claim. Of several in one JWT, the first here decides.
    pub order: Vec<String>,
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct IssuerFields {
    /// The `iss` of its JWTs.
    pub issuer: String,
    /// What their `aud` must hold.
    pub audience: String,
    /// Where its keys are. It must be an allowed destination.
    pub jwks_uri: Option<String>,
    /// A JWKS, in place of `jwks_uri`.
    pub keys: Option<Value>,
    /// The claim that chooses the application. Dots lead into nested objects.
    pub claim: String,
    /// For each value of the claim, an application's name or id.
    pub applications: BTreeMap<String, String>,
    /// Values of the claim, from the one that decides first. Without it, a JWT that maps to several applications is refused.
    #[serde(default)]
    pub order: Vec<String>,
    pub console: Option<ConsoleLogin>,
}

/// How the console signs people in, as a public client with PKCE. Anyone can read it.
#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct ConsoleLogin {
    pub client_id: String,
    /// It must be an allowed destination, and may have a query string.
    pub authorization_endpoint: String,
    /// It must be an allowed destination.
    pub token_endpoint: String,
    /// Without one, it is `openid`.
    pub scope: Option<String>,
}

impl Issuer {
    /// It maps no claim yet. Also gives the applications as the fields name them.
    pub fn new(
        name: &str,
        fields: IssuerFields,
        modified: Stamp,
    ) -> Result<(Self, BTreeMap<String, String>)> {
        let IssuerFields { issuer, audience, jwks_uri, keys, claim, applications, order, console } =
            fields;
        if !is_slug(name, 1..=40) {
            return Err(Error::invalid("name", "must have 1 to 40 letters, digits, - and _"));
        }
        check_count("applications", applications.len(), MAPPINGS_MAX)?;
        if !order.iter().all(|value| applications.contains_key(value)) || !order.iter().all_unique()
        {
            return Err(Error::invalid(
                "order",
                "must list values that applications maps, each once",
            ));
        }
        let texts = [("issuer", &issuer), ("audience", &audience), ("claim", &claim)].into_iter();
        let mapped = applications.iter().flat_map(|(value, named)| [value, named]);
        texts
            .chain(mapped.map(|text| ("applications", text)))
            .chain(console.iter().map(|it| ("console.client_id", &it.client_id)))
            .chain(console.iter().flat_map(|it| &it.scope).map(|it| ("console.scope", it)))
            .try_for_each(|(field, text)| check_length(field, text, TEXT_CHARS_MAX))?;
        if jwks_uri.is_some() == keys.is_some() {
            return Err(Error::invalid("jwks_uri", "or keys must be given, and not both"));
        }
        let keys = keys.as_ref().map(Json::new);
        if let Some(keys) = &keys {
            KeySet::parse(keys.text().as_bytes()).map_err(|cause| Error::invalid("keys", cause))?;
        }
        let (name, revision) = (name.to_owned(), Uuid::new_v4());
        let new = Self {
            name,
            revision,
            issuer,
            audience,
            jwks_uri,
            keys,
            claim,
            applications: BTreeMap::new(),
            console,
            modified,
            added: IssuerAdditions { order },
        };
        Ok((new, applications))
    }

    /// For the values of a JWT's claim, in whatever order they came.
    pub fn application_for<'a>(&self, values: impl Iterator<Item = &'a str>) -> Result<Uuid> {
        let mapped: BTreeMap<_, _> =
            values.filter_map(|value| self.applications.get_key_value(value)).collect();
        let only = mapped.values().all_equal_value().map_err(|differing| {
            Error::BadJwt(match differing.0 {
                Some(_) => {
                    "maps to several applications, and its issuer's order has none of its values"
                }
                None => "has no claim that maps to an application",
            })
        });
        self.added.order.iter().find_map(|value| mapped.get(value)).map_or(only, Ok).map(|id| **id)
    }

    /// Each with its field.
    pub fn urls(&self) -> impl Iterator<Item = (&'static str, &String)> {
        let console = self.console.iter().flat_map(|it| {
            [
                ("console.authorization_endpoint", &it.authorization_endpoint),
                ("console.token_endpoint", &it.token_endpoint),
            ]
        });
        self.jwks_uri.iter().map(|uri| ("jwks_uri", uri)).chain(console)
    }
}
