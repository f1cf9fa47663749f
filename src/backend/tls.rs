//! The one cryptography provider behind every TLS connection.

/// Does nothing if the program has chosen a provider already.
pub fn install_provider() {
    #[allow(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but the alternative adds minutes of C to every build"
    )]
    let _ = rustls::crypto::ring::default_provider().install_default();
}
