//! `tokenvault tokenize` and `tokenvault detokenize`

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use crate::cli::connection::Connection;
use crate::cli::output;
use crate::transfer::input;
use crate::transfer::rewrite::{self, Column, Rewritten, Source};

#[derive(clap::Args)]
#[command(after_help = "Example:
  tokenvault tokenize people.csv --column ssn=ssn --column email=email --joinable email --object-id id > safe.csv

A row with a bad cell is listed by line and left out, and the exit status is then 1. A second run gives the same ids.")]
pub struct Tokenize {
    /// A column of secrets, and the type of its tokens. It can be repeated
    #[arg(long, required = true, value_name = "NAME=TYPE")]
    column: Vec<Column>,
    /// A column in which equal values get one id. It can be repeated
    #[arg(long, value_name = "NAME")]
    joinable: Vec<String>,
    /// The column that says whose tokens they are, so that an erasure finds them
    #[arg(long, value_name = "NAME")]
    object_id: Option<String>,
    /// The collection of the tokens and their objects
    #[arg(long, value_name = "NAME")]
    collection: Option<String>,
    #[command(flatten)]
    table: Table,
}

#[derive(clap::Args)]
pub struct Detokenize {
    /// A column of token ids. It can be repeated
    #[arg(long, required = true, value_name = "NAME")]
    column: Vec<String>,
    /// Put no apostrophe before a value that a spreadsheet would take for a formula
    #[arg(long)]
    exact: bool,
    #[command(flatten)]
    table: Table,
}

#[derive(clap::Args)]
struct Table {
    /// CSV with any delimiter, an .xlsx workbook, a JSON array or NDJSON. `-` is standard input
    file: PathBuf,
    #[command(flatten)]
    encoding: input::Encoding,
    #[command(flatten)]
    connection: Connection,
}

impl Tokenize {
    pub async fn run(self) -> Result<()> {
        let mut columns = self.column;
        for name in &self.joinable {
            let column = columns.iter_mut().find(|column| column.name == *name);
            column
                .with_context(|| format!("--joinable {name} is none of the --column names"))?
                .is_joinable = true;
        }
        let (client, has_objects) = (self.table.connection.client()?, self.object_id.is_some());
        let source =
            self.table.read(columns.iter().map(|it| it.name.clone()).collect(), self.object_id)?;
        let tokenize = rewrite::Tokenize { columns, has_objects, collection: self.collection };
        self.table.report(&tokenize.run(&client, source, |text| output::line(text)).await?)
    }
}

impl Detokenize {
    pub async fn run(self) -> Result<()> {
        let (client, source) =
            (self.table.connection.client()?, self.table.read(self.column, None)?);
        self.table.report(
            &rewrite::detokenize(&client, source, self.exact, |text| output::line(text)).await?,
        )
    }
}

impl Table {
    fn read(&self, names: Vec<String>, key: Option<String>) -> Result<Source> {
        Source::read(input::open(&self.file)?, &self.encoding, names, key)
    }

    /// On standard error, since the table has standard output.
    fn report(&self, &Rewritten { rows, cells, refused }: &Rewritten) -> Result<()> {
        let counts = [("rows", rows), ("cells", cells), ("refused", refused)];
        eprintln!("{}", output::counted(&counts, "", self.connection.json));
        ensure!(refused == 0, "not every row was printed");
        Ok(())
    }
}
