//! Reads the file that describes a tenant.

use std::collections::BTreeMap;

use anyhow::{Result, anyhow, ensure};
use serde::Deserialize;
use serde_json::{Map, Value};

use super::section::{Fields, Section};
use crate::access::grants::ADMIN_NAME;
use crate::domain::json::convert;
use crate::domain::text::quotable;

pub struct Wanted {
    /// Guards against a key of the wrong tenant.
    pub tenant: Option<String>,
    entries: Vec<(Section, String, Fields)>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    tenant: Option<String>,
    settings: Option<Map<String, Value>>,
    views: Tables,
    indexes: Tables,
    applications: Tables,
    issuers: Tables,
    subscriptions: Tables,
}

type Tables = BTreeMap<String, Map<String, Value>>;

impl Wanted {
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let (text, _, is_garbled) = encoding_rs::UTF_8.decode(bytes);
        ensure!(!is_garbled, "it is not UTF-8");
        // The library's own message quotes the line, which may have a secret that was put there by mistake.
        let value: Value = toml::from_str(&text).map_err(|error| {
            let before = &text.as_bytes()[..error.span().map_or(0, |it| it.start).min(text.len())];
            anyhow!("line {}: {}", before.split(|byte| *byte == b'\n').count(), error.message())
        })?;
        let file: File = convert(&value)?;
        let sections = [
            (Section::Settings, Tables::from_iter(file.settings.map(|it| (String::new(), it)))),
            (Section::Views, file.views),
            (Section::Indexes, file.indexes),
            (Section::Applications, file.applications),
            (Section::Issuers, file.issuers),
            (Section::Subscriptions, file.subscriptions),
        ];
        let mut entries = Vec::new();
        for (section, tables) in sections {
            for (name, table) in tables {
                let fields = section
                    .normal(table)
                    .map_err(|it| it.under(&section.title(quotable(&name))))?;
                entries.push((section, name, fields));
            }
        }
        Ok(Self { tenant: file.tenant, entries })
    }

    /// A prune would else delete what the file still relies on.
    pub fn check_whole(&self) -> Result<()> {
        for (section, name, fields) in &self.entries {
            let rules = fields.get("rules").and_then(Value::as_array).into_iter().flatten();
            let views = rules.map(|rule| (Section::Views, &rule["view"]));
            let mapped = fields
                .get("applications")
                .and_then(Value::as_object)
                .into_iter()
                .flat_map(Map::values);
            let named = views
                .chain(mapped.filter(|it| *it != ADMIN_NAME).map(|it| (Section::Applications, it)));
            for (kind, wanted) in named.filter_map(|(kind, it)| Some((kind, it.as_str()?))) {
                ensure!(
                    self.entries.iter().any(|it| it.0 == kind && it.1 == wanted),
                    "{} names {}, which the file lacks and --prune would delete",
                    section.title(quotable(name)),
                    kind.title(quotable(wanted))
                );
            }
        }
        Ok(())
    }

    /// The settings go by their tenant's name.
    pub fn entries<'a>(
        &'a self,
        section: Section,
        tenant: &'a str,
    ) -> BTreeMap<&'a str, &'a Fields> {
        let own = self.entries.iter().filter(|it| it.0 == section);
        own.map(|(_, name, fields)| {
            (if section == Section::Settings { tenant } else { name }, fields)
        })
        .collect()
    }
}
