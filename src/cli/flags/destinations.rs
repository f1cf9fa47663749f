//! The flags that say where the vault may send.

use std::path::PathBuf;

use anyhow::Result;

use crate::cli::input::read;
use crate::outbound::{Destination, Outbound};

#[derive(clap::Args)]
#[command(next_help_heading = "Destinations")]
pub struct Destinations {
    /// Let webhooks, the proxy and issuers use this URL and those below it. Repeat it, or separate URLs with commas
    #[arg(long, env = "TOKENVAULT_ALLOW_DESTINATION", value_name = "URL", value_delimiter = ',')]
    allow_destination: Vec<Destination>,
    /// The PEM certificates of the authorities to trust for destinations, in place of the system's
    #[arg(long, env = "TOKENVAULT_DESTINATION_CA_FILE", value_name = "FILE")]
    destination_ca_file: Option<PathBuf>,
}

impl Destinations {
    pub fn outbound(&self) -> Result<Outbound> {
        let authorities = self.destination_ca_file.as_deref().map(read).transpose()?;
        Ok(Outbound::new(self.allow_destination.clone(), authorities.as_deref())?)
    }
}
