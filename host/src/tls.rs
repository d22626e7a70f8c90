//! The one choice of cryptography, for every TLS connection.

use std::sync::Arc;

use tokio_rustls::rustls::crypto::{CryptoProvider, ring};

#[expect(
    deprecated,
    reason = "its successor's C library adds minutes to every build"
)]
pub fn cryptography() -> Arc<CryptoProvider> {
    ring::default_provider().into()
}
