//! People who sign in with a JWT from their tenant's identity provider.

mod issuer;
mod jwt;
mod key_set;

pub use issuer::{ConsoleLogin, ISSUERS_MAX, Issuer, IssuerFields};
pub use jwt::Jwt;
pub use key_set::{KEY_SET_BYTES_MAX, KeySet};

use std::sync::Arc;

use super::Timestamp;
use super::catalog::Listed;

/// A JWT that has been verified.
pub struct Login {
    /// As it was then. A change to it ends the login.
    pub issuer: Listed<Issuer>,
    pub subject: String,
    pub application: uuid::Uuid,
    /// After this, the JWT must be verified again.
    pub good_until: Timestamp,
    /// When the JWT expires.
    pub ends_at: Timestamp,
}

impl Login {
    pub fn is_of(&self, issuer: &Arc<Issuer>) -> bool {
        self.issuer.value.revision == issuer.revision
    }
}
