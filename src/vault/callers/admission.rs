//! Who is calling, and whether they may call again so soon.

use crate::access::Caller;
use crate::domain::Result;
use crate::domain::api_key::{KeyHash, hash_key};
use crate::vault::Vault;

impl Vault {
    pub fn authenticate(&self, secret: &str) -> Result<Caller> {
        self.authenticate_hashed(hash_key(secret))
    }

    /// As `authenticate`, for a key that comes from the network and could be a guess.
    pub fn log_in(&self, address: std::net::IpAddr, secret: &str) -> Result<Caller> {
        let hash = hash_key(secret);
        self.throttle.log_in(address, hash, || self.authenticate_hashed(hash))
    }

    /// Counts one request against the application's rate limit.
    pub fn admit(&self, caller: &Caller) -> Result<()> {
        self.throttle.admit(caller.application.id)
    }

    /// Whether pages of this origin may ask to use some application. A preflight names none.
    pub fn knows_origin(&self, origin: &str) -> Result<bool> {
        self.check_ready().map(|()| self.follower.index.snapshot().catalog.has_origin(origin))
    }

    pub fn authenticate_certified(&self, tenant: &str, application: &str) -> Result<Caller> {
        self.check_ready()?;
        Caller::with_certificate(&self.follower.index.snapshot().catalog, tenant, application)
    }

    fn authenticate_hashed(&self, hash: KeyHash) -> Result<Caller> {
        self.check_ready()?;
        Caller::with_key(&self.follower.index.snapshot().catalog, hash)
    }
}
