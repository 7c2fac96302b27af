//! The handle that everything else starts from.

use std::{fmt, sync::Arc};

use rdfs_core::settings::{Address, ClientSettings};
use rdfs_core::{Result, Settings};
use rdfs_proto::{Credentials, Transport};

use crate::admin::Admin;
use crate::namenode::Session;

/// A connection to a cluster.
///
/// Clones are cheap, and share their connections and their bound on memory. Make one and clone it.
#[derive(Clone)]
pub struct Client {
    pub(crate) shared: Arc<Shared>,
    pub(crate) session: Arc<Session>,
}

/// What a client has in common with those made from it, whoever they act as.
pub(crate) struct Shared {
    pub settings: ClientSettings,
}

impl Client {
    /// A client of the cluster with these NameNodes, which reads the `client.*` and `security.*`
    /// settings. Nothing is connected until the first call.
    pub fn new(namenodes: &[Address], settings: &Settings) -> Result<Self> {
        let transport = Transport::for_client(&settings.security)?;
        let session = Session::new(namenodes, transport, settings.client.retry_for)?;
        let shared = Shared { settings: settings.client.clone() };
        Ok(Self { shared: Arc::new(shared), session: Arc::new(session) })
    }

    /// A client on the same connections that presents other credentials, as a gateway needs.
    pub fn acting_as(&self, credentials: Credentials) -> Self {
        self.over(self.session.transport().acting_as(credentials))
    }

    /// A client on the same connections whose calls every daemon logs under `id`: up to 64 letters,
    /// digits, `-`, `_` and `.`. Without one, each file that is read or written gets a random id.
    pub fn with_request_id(&self, id: &str) -> Self {
        self.over(self.session.transport().with_request_id(id))
    }

    /// The operator's calls.
    pub fn admin(&self) -> Admin {
        Admin { client: self.clone() }
    }

    fn over(&self, transport: Transport) -> Self {
        Self { session: Arc::new(self.session.over(transport)), ..self.clone() }
    }

    /// The name of the DataNode on this machine, or nothing.
    pub(crate) fn near(&self) -> String {
        self.shared.settings.node.clone().unwrap_or_default()
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("settings", &self.shared.settings).finish_non_exhaustive()
    }
}
