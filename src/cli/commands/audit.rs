//! `tokenvault audit`

use anyhow::Result;

use crate::cli::connection::Connection;
use crate::domain::Timestamp;
use crate::domain::time::end_of;

#[derive(clap::Args)]
pub struct Audit {
    /// Only the requests that touched this token or object
    #[arg(long, env = "TOKENVAULT_TOKEN", value_name = "ID")]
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
    #[command(flatten)]
    connection: Connection,
}

impl Audit {
    pub async fn run(self) -> Result<()> {
        // Reading the trail adds to it, so the end is fixed first.
        let until = self
            .until
            .unwrap_or_else(|| Timestamp::now().plus(std::time::Duration::from_millis(1)));
        let filters = [
            ("token", self.token),
            ("application", self.application),
            ("subject", self.subject),
            ("since", self.since.map(|time| time.to_string())),
            ("until", Some(until.to_string())),
            ("limit", Some("1000".to_owned())),
        ];
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.extend_pairs(filters.into_iter().filter_map(|(name, value)| Some((name, value?))));
        let columns = [
            "time",
            "application",
            "subject",
            "source",
            "operation",
            "status",
            "revealed",
            "reason",
            "token_ids",
        ];
        self.connection
            .print_pages(&format!("/vault/v1/audit?{}", query.finish()), "entries", &columns)
            .await
    }
}
