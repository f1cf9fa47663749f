//! Credentials in a file. It is read at each connection, so it can be renewed under a running node.

use std::path::PathBuf;

use async_nats::{Auth, AuthError, ConnectOptions};
use nkeys::KeyPair;
use zeroize::Zeroizing;

use crate::domain::{Error, Result};

pub enum CredentialsFile {
    /// A user's JWT and then its seed, each between two lines of dashes.
    Creds(PathBuf),
    Seed(PathBuf),
}

impl CredentialsFile {
    /// Reads the file once now, since the client reports no cause if a callback fails.
    pub fn into_options(self) -> Result<ConnectOptions> {
        self.sign(&[])?;
        Ok(ConnectOptions::with_auth_callback(move |nonce| {
            let signed = self.sign(&nonce);
            std::future::ready(signed.map_err(|cause| {
                tracing::warn!(%cause, "cannot sign in to NATS");
                AuthError::new(cause)
            }))
        }))
    }

    fn sign(&self, nonce: &[u8]) -> Result<Auth> {
        let (path, kind) = match self {
            Self::Creds(path) => (path, "credentials"),
            Self::Seed(path) => (path, "nkey seed"),
        };
        let text = std::fs::read_to_string(path).map(Zeroizing::new).map_err(|error| {
            Error::invalid("", format!("cannot read {}: {error}", path.display()))
        })?;
        let invalid =
            || Error::invalid("", format!("{} is not a NATS {kind} file", path.display()));
        let (jwt, seed) = match self {
            Self::Creds(_) => {
                let mut blocks = blocks(&text);
                (blocks.next(), blocks.next().ok_or_else(invalid)?)
            }
            Self::Seed(_) => (None, text.trim()),
        };
        let pair = KeyPair::from_seed(seed).map_err(|_| invalid())?;
        let mut auth = Auth::new();
        auth.signature = Some(pair.sign(nonce).map_err(|_| invalid())?);
        auth.nkey = jwt.is_none().then(|| pair.public_key());
        auth.jwt = jwt.map(str::to_owned);
        Ok(auth)
    }
}

fn blocks(text: &str) -> impl Iterator<Item = &str> {
    let lines = || text.lines().map(str::trim);
    let opens = |line: &str| line.starts_with("---") && line.contains("BEGIN");
    lines().zip(lines().skip(1)).filter(move |(line, _)| opens(line)).map(|(_, block)| block)
}
