//! A daemon's port, and the address that it gives out for it.

use std::{io::ErrorKind, net::SocketAddr};

use rdfs_core::settings::{Address, SecuritySettings};
use rdfs_core::{Error, Result};
use tokio::net::TcpListener;

/// A bound port.
#[derive(Debug)]
pub struct Listener {
    /// The socket.
    pub socket: TcpListener,
    /// Its address, with the real port where 0 was asked for.
    pub local: SocketAddr,
    key: &'static str,
}

impl Listener {
    /// Binds the address in the setting `key`. Beyond loopback it needs a secret, or `security.insecure`.
    pub async fn bind(key: &'static str, address: &Address, security: &SecuritySettings) -> Result<Self> {
        let failed = |error: std::io::Error| {
            let way_out = match error.kind() {
                ErrorKind::AddrInUse => format!("the port is in use (stop what holds it, or change {key})"),
                _ => format!("{error} (change {key})"),
            };
            Error::io(format!("cannot listen on {address}: {way_out}"))
        };
        let candidates: Vec<SocketAddr> = tokio::net::lookup_host(address.as_str()).await.map_err(failed)?.collect();
        let guarded = security.secret_file.is_some() || security.insecure;
        if !guarded && candidates.iter().any(|candidate| !candidate.ip().to_canonical().is_loopback()) {
            return Err(Error::invalid(format!(
                "{key} is {address}, where anyone on the network could read and delete every file \
                 (set security.secret_file, or accept that with security.insecure=true)"
            )));
        }
        let socket = TcpListener::bind(candidates.as_slice()).await.map_err(failed)?;
        Ok(Self { local: socket.local_addr()?, socket, key })
    }

    /// The address that others should use: `advertise`, else the bound one, which must then be a real one.
    pub fn advertised(&self, advertise: Option<&Address>) -> Result<Address> {
        match advertise {
            Some(address) => Ok(address.clone()),
            None if self.local.ip().is_unspecified() => Err(Error::invalid(format!(
                "{} is {}, which nobody can connect to (set {} to this machine's HOST:PORT)",
                self.key,
                self.local,
                self.key.replace("listen", "advertise")
            ))),
            None => Ok(self.local.into()),
        }
    }
}
