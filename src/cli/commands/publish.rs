//! `tokenvault publish`

use std::path::PathBuf;

use anyhow::{Result, ensure};
use itertools::Itertools;

use crate::cli::connection::Connection;
use crate::cli::output;
use crate::transfer::input;
use crate::transfer::upload::{self, EventRow, Row, RowPlace, Summary};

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
        let rows = input::json_values(self.encoding.decode(input::open(&self.file)?)?).map_ok(
            |(line, event)| match event {
                Ok(event) => Row::Event(EventRow { place: RowPlace::line(line), event, note: () }),
                Err(cause) => Row::Bad(RowPlace::line(line), cause),
            },
        );

        let Summary { applied, duplicates, refused, .. } =
            upload::publish(&client, rows, false).await?;
        // As when the command before it in a pipe has failed.
        if applied + duplicates + refused == 0 {
            eprintln!("note: the input holds no events");
        }
        let counts = [("applied", applied), ("duplicates", duplicates), ("refused", refused)];
        output::counts(&counts, "", self.connection.json)?;
        ensure!(refused == 0, "not every row was stored");
        Ok(())
    }
}
