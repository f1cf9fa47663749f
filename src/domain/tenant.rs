//! A tenant: the boundary that no key crosses.

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use uuid::Uuid;

use super::security_code::Retention;
use super::text::is_slug;
use super::{Error, Result, Timestamp};

pub const DEFAULT_TENANT: &str = "default";
/// Starts the name of a tenant's test twin.
const TWIN_PREFIX: &str = "Test";

#[derive(Debug, Clone, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Tenant {
    pub id: Uuid,
    pub name: String,
    pub settings: TenantSettings,
    pub created_at: Timestamp,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub struct TenantSettings {
    /// Whether a create that does not say otherwise returns the token with its fingerprint.
    pub deduplicate_tokens: bool,
    pub deduplication: Deduplication,
    pub token_generation: TokenGeneration,
    pub token_management: TokenManagement,
    pub verification: Verification,
    /// For how long a card's security code is kept for the proxy.
    #[serde(serialize_with = "in_json_only", deserialize_with = "from_json_only")]
    pub cvc_retention: Retention,
    /// The `iss` of the identity providers that it may use although another tenant does. Only an operator sets it.
    #[serde(serialize_with = "in_json_only", deserialize_with = "from_json_only")]
    pub shared_issuers: Vec<String>,
}

/// The settings that came after the first format.
#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TenantAdditions {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    shared_issuers: Vec<String>,
    cvc_retention: Retention,
}

/// What happens to the existing token when a create is deduplicated.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
pub enum Deduplication {
    #[default]
    ReadExisting,
    UpdateExisting,
}

/// How the gateway makes token ids.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum TokenGeneration {
    #[default]
    RandomWithLuhn,
    #[serde(rename = "PRESERVE_6_4")]
    Preserve64,
    MerchantProvided,
}

/// Whether the gateway lets several tokens hold one account.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum TokenManagement {
    #[default]
    UniqueToken,
    UniqueCard,
}

/// What the gateway checks before it stores a number.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "UPPERCASE")]
pub enum Verification {
    #[default]
    Basic,
    None,
}

impl Tenant {
    pub fn new(name: &str, settings: TenantSettings, created_at: Timestamp) -> Result<Self> {
        // With the twin's prefix, a name must fit the gateway's 16 characters.
        if !is_slug(name, 1..=12) {
            return Err(Error::invalid("name", "must be 1 to 12 letters, digits, - or _"));
        }
        if name.starts_with(TWIN_PREFIX) {
            return Err(Error::invalid(
                "name",
                "must not start with Test, which marks a tenant's test twin",
            ));
        }
        Ok(Self { id: Uuid::new_v4(), name: name.to_owned(), settings, created_at })
    }

    pub fn additions(&self) -> TenantAdditions {
        TenantAdditions {
            cvc_retention: self.settings.cvc_retention,
            shared_issuers: self.settings.shared_issuers.clone(),
        }
    }

    pub fn set_additions(
        &mut self,
        TenantAdditions { cvc_retention, shared_issuers }: TenantAdditions,
    ) {
        self.settings.shared_issuers = shared_issuers;
        self.settings.cvc_retention = cvc_retention;
    }

    pub fn twin(&self) -> Self {
        Self { id: Uuid::new_v4(), name: format!("{TWIN_PREFIX}{}", self.name), ..self.clone() }
    }

    pub fn is_twin(&self) -> bool {
        self.name.starts_with(TWIN_PREFIX)
    }
}

/// A later setting takes no bytes in bincode, and is stored among the additions.
fn in_json_only<S: Serializer>(value: &impl Serialize, out: S) -> Result<S::Ok, S::Error> {
    if out.is_human_readable() { value.serialize(out) } else { out.serialize_unit() }
}

fn from_json_only<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(
    input: D,
) -> Result<T, D::Error> {
    if input.is_human_readable() {
        T::deserialize(input)
    } else {
        <()>::deserialize(input).map(|()| T::default())
    }
}
