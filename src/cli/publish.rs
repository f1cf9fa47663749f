//! `tokenvault publish`

use std::path::PathBuf;

use anyhow::Result;

use super::connection::Connection;
use super::input::{self, json_values::JsonValues};
use super::upload::{self, Row};

#[derive(clap::Args)]
#[command(
    after_help = "Good events are stored. Each bad one is listed by line, and the exit status is then 1.
Events with an id are stored once however often they are sent."
)]
pub struct Publish {
    /// NDJSON, or a JSON array of events. `-` is standard input
    file: PathBuf,
    #[command(flatten)]
    encoding: input::Encoding,
    #[command(flatten)]
    connection: Connection,
}

impl Publish {
    pub async fn run(self) -> Result<()> {
        let client = self.connection.client()?;
        let rows = JsonValues::new(self.encoding.open(&self.file)?)
            .map(|value| value.map(|(line, event)| Row { line, event }));
        upload::run(&client, rows).await?.report(self.connection.json)
    }
}
