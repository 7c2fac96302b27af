//! A cluster with a secret, and TLS.
