//! One thing in which the vault differs from the file, and the call that ends that.

use std::fmt;

use anyhow::{Result, anyhow, bail};
use itertools::Itertools;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Method;
use serde::Serialize;
use serde_json::{Value, json};

use super::section::{Fields, Section};
use crate::cli::output::printable;

/// These have no default that a file could know, so they stay as they are unless it has them.
const KEPT: [&str; 3] = ["manages", "test", "shared_issuers"];
const FIXED: [(Section, &str); 3] = [
    (Section::Applications, "type"),
    (Section::Applications, "test"),
    (Section::Subscriptions, "subject"),
];

#[derive(Serialize)]
pub struct Difference {
    section: Section,
    name: String,
    /// `None` if it is new.
    from: Option<Fields>,
    /// `None` if it is to be deleted.
    to: Option<Fields>,
    /// What its route calls it.
    #[serde(skip)]
    id: String,
}

impl Difference {
    /// `listed` has all of the section's items in the vault.
    pub fn between(
        section: Section,
        name: &str,
        listed: &[Value],
        wanted: &Fields,
    ) -> Result<Option<Self>> {
        let mut new = Self {
            section,
            name: name.into(),
            from: None,
            to: Some(wanted.clone()),
            id: name.into(),
        };
        let named = listed.iter().filter(|it| it["name"] == name).at_most_one();
        let named = named.map_err(|_| {
            anyhow!("{}: the vault has several of this name; delete all but one", new.title())
        })?;
        let Some(listed) = named else { return Ok(Some(new)) };
        let mut stored = section.stored(listed)?;
        stored.retain(|field, _| !KEPT.contains(&field.as_str()) || wanted.contains_key(field));
        (new.from, new.id) = (Some(stored), id_of(section, listed));
        if let Some(field) = new.changed().find(|field| FIXED.contains(&(section, field))) {
            let stored = printable(&new.sides(field)[0].map_or("none".into(), Value::to_string));
            bail!(
                "{}.{field} cannot change; the vault has {stored}, so write that or choose another name",
                new.title()
            );
        }
        let differs = new.changed().next().is_some();
        Ok(differs.then_some(new))
    }

    pub fn surplus(section: Section, listed: &Value) -> Self {
        let name = listed["name"].as_str().unwrap_or_default().to_owned();
        Self { section, name, from: Some(Fields::new()), to: None, id: id_of(section, listed) }
    }

    pub fn title(&self) -> String {
        printable(&self.section.title(&self.name))
    }

    pub fn request(&self) -> (Method, String, Option<Value>) {
        let all = self.section.path();
        let own = format!("{all}/{}", utf8_percent_encode(&self.id, NON_ALPHANUMERIC));
        let Some(fields) = &self.to else { return (Method::DELETE, own, None) };
        let with = |more: Value| {
            fields
                .iter()
                .chain(more.as_object().into_iter().flatten())
                .map(|(name, value)| (name, value.clone()))
                .collect()
        };
        let (method, path, body) = match (self.section, self.from.is_some()) {
            (Section::Settings, _) => (Method::PATCH, own, json!({"settings": fields})),
            // The output of a deployment is often kept, so it gets no key.
            (Section::Applications, false) => (
                Method::POST,
                all,
                with(json!({"name": self.name, "create_key": false, "unique_name": true})),
            ),
            (Section::Applications, true) => (Method::PUT, own, with(json!({"name": self.name}))),
            (Section::Subscriptions, false) => {
                (Method::POST, all, with(json!({"name": self.name})))
            }
            (Section::Subscriptions, true) => {
                (Method::PATCH, own, json!({"url": fields.get("url"), "types": fields["types"]}))
            }
            _ => (Method::PUT, own, json!(fields)),
        };
        (method, path, Some(body))
    }

    /// How to get the secret of what is new.
    pub fn next_step(&self) -> Option<String> {
        let name = printable(&self.name);
        match self.section {
            _ if self.from.is_some() => None,
            Section::Applications => Some(format!(
                "the application {name} has no key; `tokenvault app add-key` makes one"
            )),
            Section::Subscriptions => Some(format!(
                "`tokenvault subscription rotate {name} --overlap 0s` gives its signing secret"
            )),
            _ => None,
        }
    }

    fn sides(&self, field: &str) -> [Option<&Value>; 2] {
        [&self.from, &self.to].map(|fields| fields.as_ref()?.get(field))
    }

    fn changed(&self) -> impl Iterator<Item = &str> {
        let fields = self.from.iter().chain(&self.to).flat_map(Fields::keys).map(String::as_str);
        fields.unique().filter(|field| !self.sides(field).iter().all_equal())
    }
}

impl fmt::Display for Difference {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verb = match (&self.from, &self.to) {
            (None, _) => "create",
            (_, None) => "delete",
            _ => "change",
        };
        write!(out, "{verb} {}", self.title())?;
        for field in self.changed() {
            let sides = self.sides(field);
            for (sign, own, other) in [('-', sides[0], sides[1]), ('+', sides[1], sides[0])] {
                // One changed rule is hard to find in a line that has them all.
                let values = match own.and_then(Value::as_array).filter(|_| field == "rules") {
                    Some(rules) => rules
                        .iter()
                        .filter(|it| {
                            !other.and_then(Value::as_array).is_some_and(|all| all.contains(it))
                        })
                        .collect(),
                    None => Vec::from_iter(own),
                };
                for value in values {
                    write!(out, "\n  {sign} {field}: {}", printable(&value.to_string()))?;
                }
            }
        }
        Ok(())
    }
}

fn id_of(section: Section, listed: &Value) -> String {
    let member = if section == Section::Applications { "id" } else { "name" };
    listed[member].as_str().unwrap_or_default().to_owned()
}
