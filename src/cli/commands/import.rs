//! `tokenvault import`

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::builder::FalseyValueParser;
use serde_json::Value;

use crate::cli::connection::Connection;
use crate::cli::output;
use crate::transfer::import::{Choices, ColumnReport, DryRun, IdMap, Rows, read_file};
use crate::transfer::input;
use crate::transfer::upload::{self, ServerSink, Summary};

#[derive(clap::Args)]
#[command(after_help = "\
Good rows are stored. Each bad one is listed by line, and the exit status is then 1.
A row is stored once however often it is imported, so run an interrupted import again.

Examples:
  gpg -d stripe.json.gpg | tokenvault import - --id-map ids.csv
  tokenvault import cards.csv --map token_id=Ref --map data.number=Card --map data.expiry=Expires
  tokenvault import staff.csv --set type=social_security_number --map data=SSN --dry-run")]
pub struct Import {
    /// An export, or a CSV, .xlsx or JSON file that --map describes. `-` is standard input
    file: PathBuf,
    #[command(flatten)]
    choices: Choices,
    /// Write a CSV of each stored row's line, customer, old id and token id
    #[arg(long, env = "TOKENVAULT_ID_MAP", value_name = "FILE")]
    id_map: Option<PathBuf>,
    /// Check the file and store nothing. Needs no server
    #[arg(long, env = "TOKENVAULT_DRY_RUN", value_parser = FalseyValueParser::new())]
    dry_run: bool,
    #[command(flatten)]
    encoding: input::Encoding,
    #[command(flatten)]
    connection: Connection,
}

impl Import {
    pub async fn run(self) -> Result<()> {
        let columns = ColumnReport::default();
        let summary = match self.dry_run {
            true => upload::run(&mut DryRun::new()?, self.rows(&columns)?).await?,
            false => self.store(&columns).await?,
        };
        self.report(summary, columns.in_metadata())
    }

    async fn store(&self, columns: &ColumnReport) -> Result<Summary> {
        let (client, rows) = (self.connection.client()?, self.rows(columns)?);
        let mut id_map =
            self.id_map.as_deref().map(|path| IdMap::open(path, &self.file)).transpose()?;
        let on_stored =
            |entry: &_, result: &_| id_map.as_mut().map_or(Ok(()), |map| map.add(entry, result));
        let summary = upload::run(&mut ServerSink::new(&client, on_stored), rows).await?;
        id_map.map(IdMap::finish).transpose()?;
        Ok(summary)
    }

    fn rows(&self, columns: &ColumnReport) -> Result<Rows> {
        read_file(&self.file, &self.encoding, &self.choices, columns)
    }

    fn report(&self, summary: Summary, in_metadata: Vec<String>) -> Result<()> {
        let Summary { applied, duplicates, refused, skipped } = summary;
        let (new, remark, verb) = match self.dry_run {
            true => ("valid", "; nothing was stored", "can be"),
            false => ("applied", "", "was"),
        };
        let counts = [
            (new, applied),
            ("duplicates", duplicates),
            ("skipped", skipped),
            ("refused", refused),
        ];
        if self.connection.json {
            let mut summary = Value::from_iter(counts);
            summary["unmasked_metadata"] = in_metadata.into();
            output::json(&summary)?;
        } else {
            output::counts(&counts, remark, false)?;
            if !in_metadata.is_empty() {
                output::line(format!("columns in unmasked metadata: {}", in_metadata.join(", ")))?;
            }
        }
        ensure!(refused == 0, "not every row {verb} stored");
        Ok(())
    }
}
