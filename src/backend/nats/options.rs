//! How to reach NATS. Nodes and producers use the same settings.

use std::path::PathBuf;
use std::time::Duration;

use async_nats::{Client, ConnectErrorKind, ConnectOptions, Event, ServerAddr};
use parking_lot::Mutex;
use percent_encoding::percent_decode_str;

use super::credentials::CredentialsFile;
use crate::backend::tls;
use crate::domain::{Error, Result};

pub const DEFAULT_VAULT: &str = "tokenvault";

/// How to reach a NATS cluster, and which vault on it is meant.
#[derive(Clone)]
#[non_exhaustive]
pub struct NatsOptions {
    /// One URL, or several separated by commas. The first may hold `user:password@` or `token@`.
    pub urls: String,
    /// The prefix of the vault's subjects; `tokenvault` by default.
    pub vault: String,
    /// A user name and its password.
    pub login: Option<(String, String)>,
    /// A `.creds` file, with a user's JWT and seed.
    pub credentials_file: Option<PathBuf>,
    /// A file with the seed of an nkey.
    pub nkey_file: Option<PathBuf>,
    /// The PEM authority of the servers' certificates. It makes TLS mandatory, as `tls://` does.
    pub ca_file: Option<PathBuf>,
    /// A PEM client certificate and its key.
    pub certificate_files: Option<(PathBuf, PathBuf)>,
}

/// Which of a node's two connections it is.
#[derive(Clone, Copy, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub(super) enum Role {
    Main,
    Writer,
}

impl NatsOptions {
    /// No credentials, and the default vault.
    pub fn new(urls: &str) -> Self {
        Self {
            urls: urls.to_owned(),
            vault: DEFAULT_VAULT.to_owned(),
            login: None,
            credentials_file: None,
            nkey_file: None,
            ca_file: None,
            certificate_files: None,
        }
    }

    pub(crate) async fn connect(&self) -> Result<Client> {
        self.connect_as(Role::Main).await
    }

    /// A URL may hold a password, so no error repeats one.
    pub(super) async fn connect_as(&self, role: Role) -> Result<Client> {
        tls::install_provider();
        let servers = self
            .urls
            .split(',')
            .map(|url| url.trim().parse())
            .collect::<Result<Vec<ServerAddr>, _>>();
        let servers = servers
            .map_err(|_| Error::invalid("", "a NATS URL looks like nats://127.0.0.1:4222"))?;
        let options = self.with_credentials(servers.first())?;
        let mut options = match role {
            Role::Main => options.name("tokenvault"),
            // It would else be woken by each of its own hints.
            Role::Writer => options.name("tokenvault writer").no_echo(),
        };
        let previous = Mutex::default();
        options = options.event_callback(move |event| {
            log_event(role.into(), &event, &mut previous.lock());
            std::future::ready(())
        });
        // The default notices a silent peer only after minutes.
        options = options.ping_interval(Duration::from_secs(2));
        options = options.reconnect_delay_callback(|tries| {
            Duration::from_millis(100 * tries.saturating_sub(1).min(10) as u64)
        });
        if let Some(authority) = &self.ca_file {
            options = options.add_root_certificates(authority.clone()).require_tls(true);
        }
        if let Some((certificate, key)) = &self.certificate_files {
            options =
                options.add_client_certificate(certificate.clone(), key.clone()).require_tls(true);
        }
        // A server that was started along with us may need a moment before it listens.
        let mut connected = options.clone().connect(servers.clone()).await;
        for _ in 0..10 {
            if connected.as_ref().is_err_and(|error| error.kind() == ConnectErrorKind::Io) {
                tokio::time::sleep(Duration::from_millis(200)).await;
                connected = options.clone().connect(servers.clone()).await;
            }
        }
        connected.map_err(|error| {
            Error::Unavailable(format!(
                "cannot connect to NATS ({}); check that it runs at that URL, and the credentials",
                error.kind()
            ))
        })
    }

    fn with_credentials(&self, first: Option<&ServerAddr>) -> Result<ConnectOptions> {
        if let Some(path) = &self.credentials_file {
            return CredentialsFile::Creds(path.clone()).into_options();
        }
        if let Some(path) = &self.nkey_file {
            return CredentialsFile::Seed(path.clone()).into_options();
        }
        let decode = |text: Option<&str>| {
            let decoded =
                text.map(|it| percent_decode_str(it).decode_utf8().map(String::from)).transpose();
            decoded.map_err(|_| {
                Error::invalid("", "the user or password in the NATS URL is not UTF-8")
            })
        };
        let (user, password) =
            first.map_or((None, None), |server| (server.username(), server.password()));
        let password = decode(password)?;
        let in_url = decode(user)?.map(|user| (user, password));
        Ok(match self.login.clone().map(|(user, password)| (user, Some(password))).or(in_url) {
            Some((user, Some(password))) => ConnectOptions::with_user_and_password(user, password),
            Some((token, None)) => ConnectOptions::with_token(token),
            None => ConnectOptions::new(),
        })
    }
}

/// An outage repeats one error at every try, which is logged once.
fn log_event(connection: &str, event: &Event, previous: &mut String) {
    let text = event.to_string();
    match event {
        _ if text == *previous => {}
        Event::Connected | Event::Draining | Event::Closed => {
            tracing::info!(connection, event = text, "NATS connection")
        }
        _ => tracing::warn!(connection, event = text, "NATS connection"),
    }
    *previous = text;
}
