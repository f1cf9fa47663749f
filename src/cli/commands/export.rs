//! `tokenvault export`

use std::collections::BTreeSet;
use std::io::{BufWriter, IsTerminal, Write};

use anyhow::{Context, Result, ensure};
use itertools::Itertools;
use reqwest::Method;
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;

use super::search::query_text;
use crate::access::Omission;
use crate::cli::connection::Connection;
use crate::cli::output::printable;
use crate::transfer::export::{Format, is_publishable, lines};
use crate::transfer::progress::RowCounter;

const CUT_SHORT: &str = "the export is cut short";

#[derive(clap::Args)]
#[command(after_help = "Examples:
  tokenvault export | age -r RECIPIENT > vault.ndjson.age
  tokenvault export type:card --format csv --masked > cards.csv")]
pub struct ExportCommand {
    /// As for search. Without one, every token and object, archived ones too
    #[arg(default_value = "", hide_default_value = true, allow_hyphen_values = true)]
    query: String,
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// Write masked data, whatever this key may see
    #[arg(long)]
    masked: bool,
    /// Succeed although one-way tokens are left out
    #[arg(long)]
    skip_one_way: bool,
    /// Succeed although containers or objects that are closed to this key are left out
    #[arg(long)]
    skip_closed: bool,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Deserialize)]
struct Page {
    events: Vec<Box<RawValue>>,
    tokens: u64,
    remaining: u64,
    objects: u64,
    one_way: u64,
    masked: u64,
    pointers: u64,
    omitted: Vec<String>,
    #[serde(default)]
    warnings: Vec<String>,
    next: Option<String>,
}

impl ExportCommand {
    pub async fn run(self) -> Result<()> {
        let is_terminal = std::io::stdout().is_terminal();
        ensure!(
            self.masked || !is_terminal,
            "plaintext is not written to a terminal; pipe it into gpg or age, or add --masked"
        );
        let (client, query) = (self.connection.client()?, query_text(self.query.clone())?);
        let fetch = async |cursor: Option<&str>| {
            let transform = self.masked.then_some("mask");
            let body = json!({"query": query, "cursor": cursor, "transform": transform});
            client
                .send::<Page>(Method::POST, "/vault/v1/export", body.to_string().into(), true)
                .await
        };
        let mut page = fetch(None).await?;
        let warnings = std::mem::take(&mut page.warnings);
        let progress = RowCounter::new("tokens", Some(page.tokens + page.remaining))?;
        let mut out = BufWriter::with_capacity(1 << 16, std::io::stdout());
        let mut write = |line: &str| {
            let written = if is_terminal {
                writeln!(out, "{}", printable(line))
            } else {
                writeln!(out, "{line}")
            };
            written.context(CUT_SHORT)
        };
        self.format.header().iter().try_for_each(|header| write(header))?;
        let (mut tokens, mut one_way, mut masked, mut pointers) = (0, 0, 0, 0);
        let (mut unfit, mut objects, mut omitted) = (0, 0, BTreeSet::new());
        loop {
            unfit += page.events.iter().filter(|event| !is_publishable(event)).count();
            page.events.iter().try_for_each(|event| lines(self.format, event, &mut write))?;
            progress.add(page.tokens);
            objects += page.objects;
            omitted.extend(page.omitted.into_iter().filter(|it| *it != json!(Omission::Masked)));
            (tokens, one_way) = (tokens + page.tokens, one_way + page.one_way);
            (masked, pointers) = (masked + page.masked, pointers + page.pointers);
            let Some(next) = page.next else { break };
            page = fetch(Some(&next)).await.context(CUT_SHORT)?;
        }
        out.flush().context(CUT_SHORT)?;
        drop(progress);
        eprintln!("{} exported, {masked} of them masked, {one_way} left out", tokens - one_way);
        if objects > 0 && self.format == Format::Events {
            eprintln!("{objects} objects exported with their fields");
        }
        ensure!(warnings.is_empty(), "{}", warnings.join("; "));
        ensure!(
            omitted.is_empty() || self.skip_closed,
            "this may leave out {}; use a key with more rights, name an open container in the query, or add --skip-closed",
            omitted.iter().join(", and ")
        );
        ensure!(
            pointers == 0 || self.masked || self.format == Format::Events,
            "{pointers} are pointer tokens, whose values lie in objects, which CSV cannot hold; export events"
        );
        ensure!(
            masked == 0 || self.masked,
            "this key cannot reveal every token; add --masked if that is enough"
        );
        ensure!(
            one_way == 0 || self.skip_one_way,
            "one-way tokens are left out; add --skip-one-way to accept that"
        );
        ensure!(
            unfit == 0 || self.format == Format::Csv,
            "{unfit} of the events are over 4 MiB or 64 levels of nesting, so publish will refuse them"
        );
        Ok(())
    }
}
