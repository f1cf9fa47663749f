//! `tokenvault app`

use anyhow::{Context, Result, bail, ensure};
use itertools::Itertools;
use reqwest::Method;
use serde_json::{Value, json};
use uuid::Uuid;

use crate::cli::connection::Connection;
use crate::cli::output;
use crate::domain::Timestamp;

#[derive(clap::Args)]
pub struct App {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    connection: Connection,
}

/// APP is an application's id, or its name if no other has it.
#[derive(clap::Subcommand)]
enum Action {
    /// List the tenant's applications
    List,
    /// Show an application's rights and the ids of its keys
    Show { app: String },
    /// Create an application under a new name, and show its key once
    #[command(
        after_help = "Example:\n  tokenvault app create support --rule /pci/=mask=token:read,token:search"
    )]
    Create {
        name: String,
        /// private, public, management or admin
        #[arg(
            long = "type",
            env = "TOKENVAULT_TYPE",
            default_value = "private",
            value_name = "TYPE"
        )]
        kind: String,
        /// Whether it works on the tenant's test twin. A name that starts with TEST must say
        #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
        test: Option<bool>,
        #[command(flatten)]
        key: NewKey,
        #[command(flatten)]
        rights: Rights,
    },
    /// Change an application's rights. A --permission or --rule replaces all of both
    Update {
        app: String,
        #[command(flatten)]
        rights: Rights,
    },
    /// Add a key, so that clients can move to it before the old one is revoked
    AddKey {
        app: String,
        #[command(flatten)]
        key: NewKey,
    },
    /// Revoke one key
    RevokeKey { app: String, key_id: Uuid },
    /// Revoke every key, and show a new one
    Rotate {
        app: String,
        #[command(flatten)]
        key: NewKey,
    },
    /// Delete an application and revoke its keys
    Delete { app: String },
}

#[derive(clap::Args)]
struct NewKey {
    /// The new key is refused from this time on
    #[arg(long, value_name = "TIME")]
    expires_at: Option<Timestamp>,
}

#[derive(clap::Args)]
struct Rights {
    /// Such as token:create. It holds in every container, with data masked
    #[arg(
        long = "permission",
        env = "TOKENVAULT_PERMISSION",
        value_delimiter = ',',
        value_name = "PERMISSION"
    )]
    permissions: Vec<String>,
    /// The transform is reveal, mask, redact or view:NAME. Rules apply in the order given
    #[arg(long = "rule", env = "TOKENVAULT_RULE", value_name = "CONTAINER=TRANSFORM=PERMISSIONS", value_parser = parse_rule)]
    rules: Vec<Value>,
    /// The most that a manager may hand out. By default, what you may
    #[arg(long, env = "TOKENVAULT_MANAGES", value_name = "CONTAINERS=TRANSFORM=PERMISSIONS", value_parser = parse_ceiling)]
    manages: Option<Value>,
    /// What the gateway shows of a card number: 0.4, 6.4 or none
    #[arg(long, env = "TOKENVAULT_CARD_MASKING", value_name = "MASKING")]
    card_masking: Option<String>,
    /// Tokens and objects a day that it may get in plain: a number, or off. Off at first
    #[arg(long, value_name = "N")]
    reveal_limit: Option<String>,
    /// A network from which it may call, as CIDR. Repeat it for more, or give '' to allow any
    #[arg(long = "allow-network", value_name = "CIDR", value_delimiter = ',')]
    allowed_networks: Option<Vec<String>>,
    /// Wrong guesses a day at values that share their visible part, and a tenth of those in all: a number, or off. 100 at first
    #[arg(long, env = "TOKENVAULT_GUESS_LIMIT", value_name = "N")]
    guess_limit: Option<String>,
    /// An origin whose pages may use a public application, or another's sessions. Repeat it for more
    #[arg(long = "allow-origin", value_name = "ORIGIN", value_delimiter = ',')]
    allowed_origins: Option<Vec<String>>,
}

impl App {
    pub async fn run(self) -> Result<()> {
        let path = async |app, rest: &str| anyhow::Ok(path_of(&self.find(app).await?) + rest);
        let (method, path, body) = match &self.action {
            Action::List => return self.print(&list(&self.connection).await?.into()),
            Action::Show { app } => return self.show(&self.find(app).await?).await,
            Action::Create { name, kind, test, key, rights } => {
                ensure!(
                    rights.grants_any(),
                    "give the application at least one --permission or --rule"
                );
                let mut body = rights.body(name, Some(kind));
                (body["test"], body["expires_at"]) = (json!(test), json!(key.expires_at));
                body["unique_name"] = true.into();
                (Method::POST, "/applications".to_owned(), Some(body))
            }
            Action::Update { app, rights } => {
                let found = self.find(app).await?;
                let mut body = rights.body(text(&found["name"]), None);
                if !rights.grants_any() {
                    body["permissions"] = found["permissions"].clone();
                    body["rules"] = found["rules"].clone();
                }
                (Method::PUT, path_of(&found), Some(body))
            }
            Action::AddKey { app, key } => (Method::POST, path(app, "/keys").await?, key.body()),
            Action::RevokeKey { app, key_id } => {
                (Method::DELETE, path(app, &format!("/keys/{key_id}")).await?, None)
            }
            Action::Rotate { app, key } => {
                (Method::POST, path(app, "/regenerate").await?, key.body())
            }
            Action::Delete { app } => (Method::DELETE, path(app, "").await?, None),
        };
        self.show(&self.connection.call(method, &path, body).await?).await
    }

    /// Keys are not the only way in, and revoking them leaves the others.
    async fn show(&self, reply: &Value) -> Result<()> {
        self.print(reply)?;
        // An older node has no issuers, and the caller may just have lost the right to list them.
        let listed = self.connection.call(Method::GET, "/vault/v1/issuers", None).await;
        for issuer in listed.iter().filter_map(|it| it["issuers"].as_array()).flatten() {
            let mut mapped = issuer["applications"].as_object().into_iter().flatten();
            if mapped.any(|(_, name)| *name == reply["name"]) {
                let name = output::printable(text(&issuer["name"]));
                eprintln!(
                    "note: people also sign in as this application, through the issuer {name}"
                );
            }
        }
        Ok(())
    }

    async fn find(&self, app: &str) -> Result<Value> {
        match named(&self.connection, app).await?.into_iter().at_most_one() {
            Ok(found) => found.context("no application has this id or name"),
            Err(_) => {
                bail!("several applications have this name; use the id from `tokenvault app list`")
            }
        }
    }

    fn print(&self, reply: &Value) -> Result<()> {
        match reply {
            _ if self.connection.json => return output::json(reply),
            Value::Null => return output::line("Done."),
            Value::Array(applications) => {
                return output::table(&["id", "name", "type", "test", "created_at"], applications);
            }
            _ if reply["name"].is_null() => output::table(&["id", "created_at"], [reply])?,
            _ => {
                output::table(
                    &[
                        "id",
                        "name",
                        "type",
                        "test",
                        "card_masking",
                        "guess_limit",
                        "reveal_limit",
                        "permissions",
                    ],
                    [reply],
                )?;
                for list in ["allowed_origins", "allowed_networks"]
                    .into_iter()
                    .filter(|it| reply[it].is_array())
                {
                    output::line("")?;
                    output::table(&[list], [reply])?;
                }
                if reply["manages"].is_object() {
                    output::line("\nThe most that it may hand out:")?;
                    output::table(
                        &["containers", "transform", "permissions"],
                        [&reply["manages"]],
                    )?;
                }
                for (list, columns) in [
                    ("rules", &["priority", "container", "transform", "view", "permissions"][..]),
                    ("keys", &["id", "created_at", "expires_at", "last_used"]),
                ] {
                    if let Some(rows) = reply[list].as_array().filter(|rows| !rows.is_empty()) {
                        output::line(format!("\nIts {list}:"))?;
                        output::table(columns, rows)?;
                    }
                }
            }
        }
        reply["key"]
            .as_str()
            .map_or(Ok(()), |key| output::line(format!("\nThe new key, shown only now: {key}")))
    }
}

impl NewKey {
    fn body(&self) -> Option<Value> {
        self.expires_at.map(|at| json!({"expires_at": at}))
    }
}

impl Rights {
    fn grants_any(&self) -> bool {
        !(self.permissions.is_empty() && self.rules.is_empty())
    }

    fn body(&self, name: &str, kind: Option<&str>) -> Value {
        let mut rules = self.rules.clone();
        rules.iter_mut().zip(1..).for_each(|(rule, priority)| rule["priority"] = json!(priority));

        let [guess_limit, reveal_limit] = [&self.guess_limit, &self.reveal_limit].map(|limit| {
            limit.as_ref().map(|text| text.parse::<u64>().map_or(json!(text), Value::from))
        });
        let networks = self
            .allowed_networks
            .as_ref()
            .map(|all| all.iter().filter(|it| !it.is_empty()).collect_vec());
        json!({
            "name": name,
            "type": kind,
            "permissions": self.permissions,
            "rules": rules,
            "manages": self.manages,
            "card_masking": self.card_masking,
            "guess_limit": guess_limit,
            "reveal_limit": reveal_limit,
            "allowed_networks": networks,
            "allowed_origins": self.allowed_origins,
        })
    }
}

/// Those with this id or name.
pub async fn named(connection: &Connection, app: &str) -> Result<Vec<Value>> {
    let mut all = list(connection).await?;
    all.retain(|known| known["id"] == app || known["name"] == app);
    Ok(all)
}

pub async fn list(connection: &Connection) -> Result<Vec<Value>> {
    let mut all = Vec::new();
    for page in 1.. {
        let path = format!("/applications?size=100&page={page}");
        match connection.call(Method::GET, &path, None).await?["data"].take() {
            Value::Array(applications) if !applications.is_empty() => all.extend(applications),
            _ => break,
        }
    }
    Ok(all)
}

fn parse_rule(text: &str) -> Result<Value> {
    let (container, transform, permissions) = text
        .split('=')
        .collect_tuple()
        .context("must look like /pci/=mask=token:read,token:search")?;
    let permissions: Vec<_> = permissions.split(',').collect();
    let view = transform.strip_prefix("view:");
    let transform = if view.is_some() { "mask" } else { transform };
    Ok(
        json!({"container": container, "transform": transform, "view": view, "permissions": permissions}),
    )
}

fn parse_ceiling(argument: &str) -> Result<Value> {
    let rule = parse_rule(argument)?;
    ensure!(
        rule["view"].is_null(),
        "takes no view; a manager that may hand out reveal may hand out any"
    );
    let containers: Vec<_> = text(&rule["container"]).split(',').collect();
    Ok(
        json!({"containers": containers, "transform": rule["transform"], "permissions": rule["permissions"]}),
    )
}

fn path_of(application: &Value) -> String {
    format!("/applications/{}", text(&application["id"]))
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}
