//! `tokenvault audit`

use std::time::Duration;

use anyhow::{Result, ensure};
use clap::builder::NonEmptyStringValueParser;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Method;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::app;
use crate::cli::connection::{Connection, patiently};
use crate::cli::flags::CursorFile;
use crate::cli::output;
use crate::domain::Timestamp;
use crate::domain::time::end_of;

/// Each look is audited too.
const LOOK_EVERY: Duration = Duration::from_secs(1);

#[derive(Deserialize)]
struct Page {
    entries: Vec<Box<RawValue>>,
    next: String,
    more: bool,
}

#[derive(clap::Args)]
pub struct Audit {
    /// Only the requests that touched this token or object
    #[arg(long, env = "TOKENVAULT_TOKEN", value_name = "ID", value_parser = NonEmptyStringValueParser::new())]
    token: Option<String>,
    /// Only the requests of this application
    #[arg(long, visible_alias = "app", env = "TOKENVAULT_APPLICATION", value_name = "NAME|ID")]
    application: Option<String>,
    /// Only the requests of the person whose JWT has this `sub`
    #[arg(long, value_name = "SUB")]
    subject: Option<String>,
    /// From this time on
    #[arg(long, env = "TOKENVAULT_SINCE", value_name = "TIME")]
    since: Option<Timestamp>,
    /// Before this time, or to the end of this day
    #[arg(long, env = "TOKENVAULT_UNTIL", value_name = "TIME", value_parser = end_of)]
    until: Option<Timestamp>,
    /// Only the requests whose replies held plaintext
    #[arg(long)]
    revealed: bool,
    /// Print each entry once, as a line of JSON, and wait for more
    #[arg(long, conflicts_with = "until")]
    follow: bool,
    /// With --follow, stop at the trail's end
    #[arg(long, requires = "follow")]
    no_wait: bool,
    #[command(flatten)]
    cursor_file: CursorFile,
    #[command(flatten)]
    connection: Connection,
}

impl Audit {
    pub async fn run(self) -> Result<()> {
        ensure!(
            self.follow || self.cursor_file.cursor_file.is_none(),
            "--cursor-file needs --follow"
        );
        // Reading the trail adds to it, so the end is fixed first.
        let until = self.until.unwrap_or_else(|| Timestamp::now().plus(Duration::from_millis(1)));
        let filters = [
            ("token", self.token.clone()),
            ("application", self.application.clone()),
            ("subject", self.subject.clone()),
            ("since", self.since.map(|time| time.to_string())),
            ("until", (!self.follow).then(|| until.to_string())),
            ("revealed", self.revealed.then(|| true.to_string())),
            ("follow", self.follow.then(|| true.to_string())),
            ("limit", Some("1000".to_owned())),
        ];
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.extend_pairs(filters.into_iter().filter_map(|(name, value)| Some((name, value?))));
        let path = format!("/vault/v1/audit?{}", query.finish());
        self.warn_of_unknown_application().await;
        if self.follow {
            return self.follow(&path).await;
        }
        let columns = [
            "time",
            "application",
            "subject",
            "session_id",
            "source",
            "operation",
            "status",
            "count",
            "revealed",
            "reason",
            "token_ids",
        ];
        self.connection.print_pages(&path, "entries", &columns).await
    }

    /// A mistyped name would else read as an all-clear. It may be a deleted one's, so it is no error.
    async fn warn_of_unknown_application(&self) {
        let Some(named) = self.application.as_deref() else { return };
        if app::named(&self.connection, named).await.is_ok_and(|found| found.is_empty()) {
            eprintln!("warning: no application of this tenant has that name or id now");
        }
    }

    async fn follow(&self, path: &str) -> Result<()> {
        let (client, mut is_first) = (self.connection.client()?, true);
        let mut cursor = self.cursor_file.saved()?.unwrap_or_default();
        loop {
            let path = format!("{path}&cursor={}", utf8_percent_encode(&cursor, NON_ALPHANUMERIC));
            let read = || client.send(Method::GET, &path, Default::default(), true);
            let page: Page = patiently(!is_first && !self.no_wait, read).await?;
            page.entries.iter().try_for_each(|entry| output::line(entry.get()))?;
            self.cursor_file.save(&page.next)?;
            (cursor, is_first) = (page.next, false);
            match page.more {
                true => {}
                false if self.no_wait => return Ok(()),
                false => tokio::time::sleep(LOOK_EVERY).await,
            }
        }
    }
}
