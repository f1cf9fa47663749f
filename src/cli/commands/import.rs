//! `tokenvault import`

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::builder::FalseyValueParser;

use crate::cli::connection::Connection;
use crate::cli::output;
use crate::transfer::import::{Choices, DryRun, IdMap, Rows, read_rows};
use crate::transfer::input;
use crate::transfer::upload::{self, Server, Summary};

#[derive(clap::Args)]
#[command(after_help = "\
Good rows are stored. Each bad one is listed by line, and the exit status is then 1.
A row is stored once however often it is imported, so run an interrupted import again.

Examples:
  gpg -d stripe.json.gpg | tokenvault import - --id-map ids.csv
  tokenvault import cards.csv --map token_id=Ref --map data.number=Card --map data.expiry=Expires
  tokenvault import staff.csv --set type=social_security_number --map data=SSN --dry-run")]
pub struct Import {
    /// An export, or a table with a header. `-` is standard input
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
        let summary = match self.dry_run {
            true => upload::run(&mut DryRun::new()?, self.rows()?).await?,
            false => self.store().await?,
        };
        self.report(summary)
    }

    async fn store(&self) -> Result<Summary> {
        let (client, rows) = (self.connection.client()?, self.rows()?);
        let mut id_map =
            self.id_map.as_deref().map(|path| IdMap::open(path, &self.file)).transpose()?;
        let on_stored =
            |entry: &_, result: &_| id_map.as_mut().map_or(Ok(()), |map| map.add(entry, result));
        let summary = upload::run(&mut Server::new(&client, on_stored), rows).await?;
        id_map.map(IdMap::finish).transpose()?;
        Ok(summary)
    }

    fn rows(&self) -> Result<Rows> {
        read_rows(self.encoding.open(&self.file)?, &self.choices)
    }

    fn report(&self, Summary { applied, duplicates, refused, skipped }: Summary) -> Result<()> {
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
        output::counts(&counts, remark, self.connection.json)?;
        ensure!(refused == 0, "not every row {verb} stored");
        Ok(())
    }
}
