//! The request headers that mean the same over HTTP and over NATS.

use crate::domain::{Error, Position, Result};
use crate::protocol::names::MIN_POSITION;
use crate::vault::Vault;

pub fn bearer(authorization: &str) -> Option<&str> {
    let (scheme, key) = authorization.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| key.trim())
}

/// Waits for the position that a `Vault-Min-Position` header names, if there is one.
pub async fn reach(vault: &Vault, min_position: Option<&str>) -> Result<()> {
    let Some(text) = min_position else { return Ok(()) };
    let position = text
        .parse()
        .map(Position)
        .map_err(|_| Error::invalid(MIN_POSITION, "must be a whole number"));
    vault.reach(position?).await
}
