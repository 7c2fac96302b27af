//! HTTPS, with the certificate that the daemon also uses for gRPC.

use std::sync::Arc;

use rdfs_core::settings::SecuritySettings;
use rdfs_core::{Error, Result};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use tokio_rustls::rustls::{ServerConfig, crypto::ring};

/// `None` if the daemon has no certificate.
pub fn acceptor(security: &SecuritySettings) -> Result<Option<TlsAcceptor>> {
    let (Some(chain_file), Some(key_file)) = (&security.tls_cert_file, &security.tls_key_file) else { return Ok(None) };
    let chain = CertificateDer::pem_file_iter(chain_file)
        .and_then(Iterator::collect)
        .map_err(|error| Error::io(format!("cannot read {chain_file:?}: {error} (check security.tls_cert_file)")))?;
    // The parser's own message can quote a line of the file.
    let key = PrivateKeyDer::from_pem_file(key_file).map_err(|_| {
        Error::io(format!("cannot read a PEM private key from {key_file:?} (check security.tls_key_file)"))
    })?;
    #[allow(
        deprecated,
        reason = "gRPC uses ring too, and the provider with post-quantum ciphers is a far larger build"
    )]
    let provider = Arc::new(ring::default_provider());
    let config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
        .map_err(|error| Error::invalid(format!("cannot use security.tls_cert_file and its key: {error}")))?;
    Ok(Some(Arc::new(config).into()))
}
