//! Verifies JWTs, and keeps their issuers' keys.

use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use parking_lot::Mutex;
use quick_cache::sync::Cache;
use uuid::Uuid;

use crate::access::Caller;
use crate::domain::api_key::{KeyHash, hash_key};
use crate::domain::catalog::Catalog;
use crate::domain::login::{Issuer, Jwt, KEY_SET_BYTES_MAX, KeySet, Login};
use crate::domain::{Error, Result, Timestamp};
use crate::outbound::Outbound;
use crate::vault::Vault;

const VERIFIED_MAX: usize = 16_384;
/// Keys are fetched again once they are this old, since one may have been withdrawn.
const KEYS_FRESH_FOR: Duration = Duration::from_secs(300);
/// Anyone can send a JWT that no known key verifies, so that makes us fetch only this often.
const FETCH_PAUSE: Duration = Duration::from_secs(5);

pub struct Logins {
    verified: Cache<KeyHash, Arc<Login>>,
    providers: Mutex<HashMap<KeySource, Arc<Provider>>>,
}

/// Fetched keys outlast an edit of their issuer, which may come while the provider is down.
#[derive(PartialEq, Eq, Hash)]
enum KeySource {
    Uri(String),
    Revision(Uuid),
}

impl KeySource {
    fn of(issuer: &Issuer) -> Self {
        issuer.jwks_uri.clone().map_or(Self::Revision(issuer.revision), Self::Uri)
    }
}

#[derive(Default)]
struct Provider {
    keys: Mutex<Option<(Arc<KeySet>, Instant)>>,
    /// Held through a fetch.
    last_fetch: Arc<tokio::sync::Mutex<Option<Fetch>>>,
}

/// When it ended, and why it failed.
type Fetch = (Instant, Result<(), String>);

impl Default for Logins {
    fn default() -> Self {
        Self { verified: Cache::new(VERIFIED_MAX), providers: Mutex::default() }
    }
}

impl Vault {
    /// As `log_in`, for a credential that may also be a JWT.
    pub async fn sign_in(&self, address: std::net::IpAddr, credential: &str) -> Result<Caller> {
        if !Jwt::is_like(credential) {
            self.await_session(address, credential).await?;
            return self.log_in(address, credential);
        }
        self.check_ready()?;
        // A point-in-time node's own clock stands still.
        let (hash, now) = (hash_key(credential), Timestamp::now());
        let catalog = Arc::clone(&self.follower.index.snapshot().catalog);
        let known = self.logins.verified.get(&hash).filter(|login| now < login.good_until);
        if let Some(Ok(caller)) = known.map(|login| Caller::with_login(&catalog, login)) {
            return Ok(caller);
        }
        // A bootstrap key can have any shape.
        if catalog.application_with_key(&hash).is_some() {
            return self.log_in(address, credential);
        }
        let login = Arc::new(Box::pin(self.verify(&catalog, credential, now)).await?);
        self.logins.verified.insert(hash, Arc::clone(&login));
        Caller::with_login(&self.follower.index.snapshot().catalog, login)
    }

    async fn verify(&self, catalog: &Catalog, text: &str, now: Timestamp) -> Result<Login> {
        let jwt = Jwt::parse(text)?;
        let issuer = jwt.issuer_in(catalog)?;
        let provider = self.logins.provider(catalog, &issuer.value);
        let known = provider.keys.lock().clone();
        let mut is_signed = known.as_ref().is_some_and(|(keys, _)| jwt.is_signed_by(keys));
        let is_stale = known.is_some_and(|(_, fetched)| fetched.elapsed() > KEYS_FRESH_FOR);
        if let Some(uri) = &issuer.value.jwks_uri
            && (!is_signed || (is_stale && provider.last_fetch.try_lock().is_ok()))
        {
            let fetched =
                Arc::clone(&provider).fetch(Arc::clone(&self.outbound), uri.clone()).await;
            let keys = provider.keys.lock().clone();
            is_signed = keys.is_some_and(|(keys, _)| jwt.is_signed_by(&keys));
            if let (false, Err(cause)) = (is_signed, fetched) {
                return Err(Error::Unavailable(format!(
                    "the issuer's keys cannot be fetched: {cause}"
                )));
            }
        }
        match is_signed {
            true => jwt.login(issuer, now),
            false => Err(Error::BadJwt("is not signed by any of its issuer's keys")),
        }
    }
}

impl Logins {
    fn provider(&self, catalog: &Catalog, issuer: &Issuer) -> Arc<Provider> {
        let (mut providers, source) = (self.providers.lock(), KeySource::of(issuer));
        if let Some(provider) = providers.get(&source) {
            return Arc::clone(provider);
        }
        let current: foldhash::HashSet<_> =
            catalog.all_issuers().map(|it| KeySource::of(&it.value)).collect();
        providers.retain(|source, _| current.contains(source));
        let inline =
            issuer.keys.as_ref().and_then(|keys| KeySet::parse(keys.text().as_bytes()).ok());
        let keys = Mutex::new(inline.map(|keys| (Arc::new(keys), Instant::now())));
        let provider = Arc::new(Provider { keys, ..Provider::default() });
        Arc::clone(providers.entry(source).or_insert(provider))
    }
}

impl Provider {
    /// Gives the outcome of the last fetch, if that has just ended. A failure keeps the old keys.
    async fn fetch(self: Arc<Self>, outbound: Arc<Outbound>, uri: String) -> Result<(), String> {
        let mut last = Arc::clone(&self.last_fetch).lock_owned().await;
        if let Some((_, outcome)) = last.as_ref().filter(|(at, _)| at.elapsed() < FETCH_PAUSE) {
            return outcome.clone();
        }
        // A task of its own, so that a caller who hangs up cannot cancel it.
        let fetched = tokio::spawn(async move {
            let body = outbound.get(&uri, KEY_SET_BYTES_MAX).await;
            let keys =
                body.and_then(|body| KeySet::parse(&body).map_err(|it| format!("the reply {it}")));
            let outcome =
                keys.map(|keys| *self.keys.lock() = Some((Arc::new(keys), Instant::now())));
            if let Err(cause) = &outcome {
                tracing::warn!(cause, "an issuer's keys cannot be fetched");
            }
            *last = Some((Instant::now(), outcome.clone()));
            outcome
        });
        fetched.await.map_err(|error| error.to_string())?
    }
}
