//! `tokenvault apply`

mod difference;
mod file;
mod section;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use reqwest::Method;
use serde_json::Value;
use strum::VariantArray;

use self::difference::Difference;
use self::file::Wanted;
use self::section::Section;
use crate::cli::bulk::Caution;
use crate::cli::connection::Connection;
use crate::cli::{input, output};

#[derive(clap::Args)]
#[command(after_help = r#"Example of a file:
  [applications.support]
  rules = [{ container = "/pci/", transform = "mask", permissions = ["token:read"] }]

  [indexes.name]
  expression = "{{ data.name }}"
  match = "prefix""#)]
pub struct Apply {
    /// TOML with settings, views, indexes, applications, issuers and subscriptions
    file: PathBuf,
    /// Also delete those that the file does not name
    #[arg(long)]
    prune: bool,
    #[command(flatten)]
    caution: Caution,
    #[command(flatten)]
    connection: Connection,
}

impl Apply {
    pub async fn run(self) -> Result<()> {
        let wanted = Wanted::parse(&input::read(&self.file)?)
            .with_context(|| format!("cannot use {}", self.file.display()))?;
        if self.prune {
            wanted.check_whole()?;
        }
        let differences = self.differences(&wanted).await?;
        match self.connection.json {
            true => output::json(&differences)?,
            false => differences.iter().try_for_each(output::line)?,
        }
        let count = output::quantity(&differences.len().into(), "change");
        if differences.is_empty() || self.caution.dry_run {
            return self.say(if differences.is_empty() {
                "Nothing differs.".to_owned()
            } else {
                format!("This would make {count}. A dry run makes none.")
            });
        }
        if !self.caution.yes {
            input::ask(&format!("This would make {count}."))?;
        }
        for (done, difference) in differences.iter().enumerate() {
            let (method, path, body) = difference.request();
            self.connection.call(method, &path, body).await.with_context(|| {
                format!("stopped at {}, after {done} of {count}", difference.title())
            })?;
            difference.next_step().inspect(|step| eprintln!("note: {step}"));
        }
        self.say(format!("Made {count}."))
    }

    /// In an order in which nothing is named before it exists, or after it is deleted.
    async fn differences(&self, wanted: &Wanted) -> Result<Vec<Difference>> {
        let caller = self.connection.call(Method::GET, "/vault/v1/caller", None).await?;
        let tenant = caller["tenant"].as_str().unwrap_or_default();
        ensure!(
            wanted.tenant.as_ref().is_none_or(|named| named == tenant),
            "the file is for another tenant than this key's, which is {tenant}"
        );
        let (mut changes, mut deletes) = (Vec::new(), Vec::new());
        for &section in Section::VARIANTS {
            let entries = wanted.entries(section, tenant);
            let prunes = self.prune && section != Section::Settings;
            if entries.is_empty() && !prunes {
                continue;
            }
            let stored = section.list(&self.connection).await?;
            for (name, fields) in &entries {
                changes.extend(Difference::between(section, name, &stored, fields)?);
            }
            let is_surplus = |it: &&Value| {
                let name = it["name"].as_str().unwrap_or_default();
                prunes && !entries.contains_key(name) && section.may_prune(it, &caller)
            };
            deletes.extend(
                stored.iter().filter(is_surplus).map(|it| Difference::surplus(section, it)),
            );
        }
        Ok(changes.into_iter().chain(deletes.into_iter().rev()).collect())
    }

    fn say(&self, outcome: String) -> Result<()> {
        if self.connection.json { Ok(()) } else { output::line(outcome) }
    }
}
