//! The kinds of thing that a file describes, each in one spelling so that two can be compared.

use itertools::Itertools;
use reqwest::{Method, Url};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::access::grants::{ADMIN_NAME, ApplicationFields};
use crate::cli::commands::app;
use crate::cli::connection::Connection;
use crate::domain::application::{ApplicationKind, Permission};
use crate::domain::index_definition::IndexFields;
use crate::domain::json::convert;
use crate::domain::login::IssuerFields;
use crate::domain::origin::checked_origins;
use crate::domain::rule::checked_rules;
use crate::domain::subscription::checked_types;
use crate::domain::tenant::TenantSettings;
use crate::domain::view::ViewFields;
use crate::domain::{Error, Result, container};
use crate::protocol::change::ChangeType;

pub type Fields = Map<String, Value>;

/// What the vault adds to the fields of a listed item.
const VAULTS_OWN: [&str; 15] = [
    "id",
    "tenant_id",
    "name",
    "role",
    "application_id",
    "status",
    "progress",
    "indexed",
    "failed",
    "lag",
    "last_error",
    "created_at",
    "created_by",
    "modified_at",
    "modified_by",
];

/// Each can name those before it.
#[derive(Clone, Copy, PartialEq, serde::Serialize, strum::Display, strum::VariantArray)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Section {
    Settings,
    Views,
    Indexes,
    Applications,
    Issuers,
    Subscriptions,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SubscriptionFields {
    url: Option<String>,
    subject: Option<String>,
    types: Option<Vec<ChangeType>>,
}

impl Section {
    pub fn title(self, name: &str) -> String {
        if self == Self::Settings { self.to_string() } else { format!("{self}.{name}") }
    }

    pub fn path(self) -> String {
        match self {
            Self::Settings => "/vault/v1/tenants".to_owned(),
            Self::Applications => "/applications".to_owned(),
            _ => format!("/vault/v1/{self}"),
        }
    }

    pub async fn list(self, connection: &Connection) -> anyhow::Result<Vec<Value>> {
        if self == Self::Applications {
            return app::list(connection).await;
        }
        let member = if self == Self::Settings { "tenants".to_owned() } else { self.to_string() };
        Ok(serde_json::from_value(
            connection.call(Method::GET, &self.path(), None).await?[member].take(),
        )?)
    }

    /// A prune must not lock anyone out of the tenant. Piiano's users have a file of their own.
    pub fn may_prune(self, listed: &Value, caller: &Value) -> bool {
        self != Self::Applications
            || !(listed["id"] == caller["application_id"]
                || listed["name"] == ADMIN_NAME
                || listed["type"] == "user")
    }

    /// The fields of an item that the vault has listed.
    pub fn stored(self, listed: &Value) -> Result<Fields> {
        let listed = if self == Self::Settings { &listed["settings"] } else { listed };
        let mut fields = listed.as_object().cloned().unwrap_or_default();
        fields.retain(|name, _| match (self, name.as_str()) {
            (Self::Applications, "keys") | (Self::Views, "types") => false,
            (_, name) => !VAULTS_OWN.contains(&name),
        });
        self.normal(fields)
    }

    /// With each default written out, so that a line which leaves the file leaves the vault too.
    pub fn normal(self, fields: Fields) -> Result<Fields> {
        let given = Value::Object(fields);
        let normal = match self {
            Self::Settings => {
                let mut settings = json!(convert::<TenantSettings>(&given)?);
                // Only an operator may set it, so another's file need not know it.
                settings["shared_issuers"] = given["shared_issuers"].clone();
                settings
            }
            Self::Views => json!({"masks": convert::<ViewFields>(&given)?.masks}),
            Self::Indexes => {
                let mut index: IndexFields = convert(&given)?;
                index.container =
                    index.container.map(|it| container::parse("container", it)).transpose()?;
                json!(index)
            }
            Self::Applications => json!(application(given)?),
            Self::Issuers => {
                let IssuerFields { order, console, .. } = convert(&given)?;
                let mut issuer = given;
                (issuer["order"], issuer["console"]) = (json!(order), json!(console));
                issuer
            }
            Self::Subscriptions => {
                let SubscriptionFields { url, subject, types } = convert(&given)?;
                if url.is_some() == subject.is_some() {
                    return Err(Error::invalid("", "takes either url or subject"));
                }
                let url = url.map(|text| Url::parse(&text).map_or(text, String::from));
                let types = checked_types("types", types.as_deref().unwrap_or(&ChangeType::ALL))?;
                json!({"url": url, "subject": subject, "types": types})
            }
        };
        Ok(normal
            .as_object()
            .into_iter()
            .flatten()
            .filter(|it| !it.1.is_null())
            .map(|(name, value)| (name.clone(), value.clone()))
            .collect())
    }
}

fn application(mut given: Value) -> Result<ApplicationFields> {
    let rules = given.get_mut("rules").and_then(Value::as_array_mut).into_iter().flatten();
    let rules = rules.filter_map(Value::as_object_mut).collect_vec();
    if !rules.iter().map(|rule| rule.contains_key("priority")).all_equal() {
        return Err(Error::invalid("rules", "must each have a priority, or none may"));
    }
    for (rule, priority) in rules.into_iter().zip(1..) {
        rule.entry("priority").or_insert(priority.into());
    }
    // TOML reads an unquoted 6.4 as a number.
    if let Some(masking) = given.get_mut("card_masking").filter(|it| it.is_number()) {
        *masking = masking.to_string().into();
    }
    let mut fields: ApplicationFields = convert(&given)?;
    if fields.name.is_some() {
        return Err(Error::invalid("name", "is that of its table"));
    }
    let sort = |permissions: &mut Vec<Permission>| {
        *permissions = permissions.iter().copied().sorted_by_key(|it| it.name()).dedup().collect();
    };
    sort(fields.permissions.get_or_insert_default());
    let rules = fields.rules.insert(checked_rules(fields.rules.clone().unwrap_or_default())?);
    rules.iter_mut().for_each(|rule| sort(&mut rule.permissions));
    if let Some(ceiling) = &mut fields.manages {
        sort(&mut ceiling.permissions);
        for path in &mut ceiling.containers {
            *path = container::parse("manages.containers", &*path)?;
        }
    }
    fields.allowed_origins =
        Some(checked_origins(fields.allowed_origins.as_deref().unwrap_or_default())?);
    fields.kind.get_or_insert(ApplicationKind::Private);
    fields.card_masking.get_or_insert_default();
    fields.guess_limit.get_or_insert_default();
    fields.reveal_limit.get_or_insert_default();
    fields.allowed_networks.get_or_insert_default();
    Ok(fields)
}
