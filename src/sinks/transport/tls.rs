//! What the transports that speak TLS share: whom they trust, and their cryptography.

use std::path::Path;
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::{self, PemObject};

use crate::sinks::error::SetupError;

/// The certificate authorities of the file, or else of the system.
pub fn authorities(file: Option<&Path>) -> Result<Vec<CertificateDer<'static>>, SetupError> {
    let Some(path) = file else {
        return Ok(rustls_native_certs::load_native_certs().certs);
    };
    let path = path.to_owned();
    match read_certificates(&path) {
        Ok(certificates) if certificates.is_empty() => Err(SetupError::NoAuthorities { path }),
        Ok(certificates) => Ok(certificates),
        Err(cause) => Err(SetupError::UnreadableAuthorities { path, cause }),
    }
}

fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, pem::Error> {
    CertificateDer::pem_file_iter(path)?.collect()
}

/// The algorithms for rustls to use.
#[expect(
    deprecated,
    reason = "ring lacks post-quantum algorithms, but builds without cmake or a system library"
)]
pub fn crypto_provider() -> Arc<CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}
