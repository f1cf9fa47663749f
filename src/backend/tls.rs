//! The one cryptography provider behind every TLS connection.

use std::sync::Arc;

use rustls::crypto::CryptoProvider;

#[allow(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but the other adds minutes of C to a build"
)]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// For dependencies that look for a default. Does nothing if the program has chosen one.
pub fn install_provider() {
    let _ = Arc::unwrap_or_clone(provider()).install_default();
}
