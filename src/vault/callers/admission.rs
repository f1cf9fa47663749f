//! Who is calling, and whether they may call again so soon.

use std::net::IpAddr;

use crate::access::Caller;
use crate::domain::api_key::{KeyHash, hash_key};
use crate::domain::{Result, Timestamp};
use crate::vault::Vault;

impl Vault {
    pub fn authenticate(&self, secret: &str) -> Result<Caller> {
        self.authenticate_hashed(secret, hash_key(secret))
    }

    /// As `authenticate`, for a key that comes from the network and could be a guess.
    pub fn log_in(&self, address: IpAddr, secret: &str) -> Result<Caller> {
        let hash = hash_key(secret);
        self.throttle.log_in(address, hash, || self.authenticate_hashed(secret, hash))
    }

    /// Counts one request against the application's rate limit. NATS tells no address.
    pub fn admit(&self, caller: &Caller, address: Option<IpAddr>) -> Result<()> {
        self.accept(caller, address)?;
        // A partner's calls must not use up those of the proxy's author.
        self.throttle.admit(caller.keyless.as_ref().map_or(caller.application.id, |proxy| proxy.id))
    }

    /// `None` unless the key is a keyless proxy's. A call over the limit is a stranger's, and so is only counted.
    pub fn log_in_by_proxy_key(&self, address: IpAddr, key: &str) -> Result<Option<Caller>> {
        self.check_ready()?;
        let catalog = &self.follower.index.snapshot().catalog;
        let Some(listed) = catalog.keyless_proxy(key) else { return Ok(None) };
        self.throttle.admit_keyless(listed.value.id, address)?;
        Caller::with_proxy_key(catalog, key).map(Some)
    }

    pub fn accept(&self, caller: &Caller, address: Option<IpAddr>) -> Result<()> {
        caller.check_network(address)?;
        caller.note_use(&self.throttle.misses.usage, Timestamp::now());
        Ok(())
    }

    /// Whether pages of this origin may ask to use some application. A preflight names none.
    pub fn knows_origin(&self, origin: &str) -> Result<bool> {
        self.check_ready().map(|()| self.follower.index.snapshot().catalog.has_origin(origin))
    }

    pub fn authenticate_certified(&self, tenant: &str, application: &str) -> Result<Caller> {
        self.check_ready()?;
        Caller::with_certificate(&self.follower.index.snapshot().catalog, tenant, application)
    }

    fn authenticate_hashed(&self, secret: &str, hash: KeyHash) -> Result<Caller> {
        self.check_ready()?;
        let session = self.session_with(secret, hash)?;
        let catalog = &self.follower.index.snapshot().catalog;
        session
            .map_or_else(|| Caller::with_key(catalog, hash), |it| Caller::with_session(catalog, it))
    }
}
