//! The handle that everything else starts from.

use std::{fmt, sync::Arc, time::Duration};

use rdfs_core::settings::{Address, ClientSettings};
use rdfs_core::{Error, Result, Settings};
use rdfs_proto::v1::{DataNodeInfo, data_node_client::DataNodeClient};
use rdfs_proto::{Connection, Credentials, Transport};
use tokio::task::JoinError;
use tokio_util::task::TaskTracker;

use crate::admin::Admin;
use crate::budget::Budget;
use crate::calls::Links;
use crate::datanodes::{DataNodes, Fault};
use crate::namenode::Session;

/// How long giving up a lease is waited for. One that is left behind runs out by itself.
pub(crate) const SETTLE_WAIT: Duration = Duration::from_secs(2);

/// Told of bytes as they are moved.
pub(crate) type Progress = Arc<dyn Fn(u64) + Send + Sync>;

/// A connection to a cluster.
///
/// Clones are cheap, and share their connections and their bound on memory. Make one and clone it.
#[derive(Clone)]
pub struct Client {
    pub(crate) shared: Arc<Shared>,
    pub(crate) session: Arc<Session>,
    /// For calls to DataNodes.
    pub(crate) transport: Transport,
    pub(crate) links: Arc<Links>,
    has_request_id: bool,
}

/// What a client has in common with those made from it, whoever they act as.
pub(crate) struct Shared {
    pub settings: ClientSettings,
    pub datanodes: DataNodes,
    /// For packets that await their acknowledgement.
    pub sending: Budget,
    /// For what downloads have asked for and not yet stored.
    pub receiving: Budget,
    /// The leases that are held, or are being given up.
    pub unsettled: TaskTracker,
}

impl Client {
    /// A client of the cluster with these NameNodes, which reads the `client.*` and `security.*`
    /// settings. Nothing is connected until the first call.
    pub fn new(namenodes: &[Address], settings: &Settings) -> Result<Self> {
        let transport = Transport::for_client(&settings.security)?;
        let session = Session::new(namenodes, transport.clone(), settings.client.retry_for)?;
        let shared = Shared {
            settings: settings.client.clone(),
            datanodes: DataNodes::default(),
            sending: Budget::default(),
            receiving: Budget::default(),
            unsettled: TaskTracker::new(),
        };
        // Closing stops nothing from being tracked; it lets `settle` return when nothing is.
        shared.unsettled.close();
        let links = Arc::new(Links::new(transport.clone()));
        Ok(Self { shared: Arc::new(shared), session: Arc::new(session), transport, links, has_request_id: false })
    }

    /// A client on the same connections that presents other credentials, as a gateway needs.
    pub fn acting_as(&self, credentials: Credentials) -> Self {
        self.over(self.transport.acting_as(credentials))
    }

    /// A client on the same connections whose calls every daemon logs under `id`: up to 64 letters,
    /// digits, `-`, `_` and `.`. Without one, each file that is read or written gets a random id.
    pub fn with_request_id(&self, id: &str) -> Self {
        Self { has_request_id: true, ..self.over(self.transport.with_request_id(id)) }
    }

    /// The operator's calls.
    pub fn admin(&self) -> Admin {
        Admin { client: self.clone() }
    }

    /// Waits, for two seconds at most, until the writers and uploads that were dropped have given
    /// up their leases. A program calls it before it exits early.
    pub async fn settle(&self) {
        let _ = tokio::time::timeout(SETTLE_WAIT, self.shared.unsettled.wait()).await;
    }

    fn over(&self, transport: Transport) -> Self {
        let links = Arc::new(Links::new(transport.clone()));
        Self { session: Arc::new(self.session.over(transport.clone())), transport, links, ..self.clone() }
    }

    /// The same client, with a request id on its calls to DataNodes.
    pub(crate) fn for_one_file(&self) -> Self {
        if self.has_request_id {
            return self.clone();
        }
        let transport = self.transport.with_request_id(&format!("{:016x}", rand::random::<u64>()));
        Self { transport, has_request_id: true, ..self.clone() }
    }

    pub(crate) async fn connect(&self, node: &DataNodeInfo) -> Result<Connection, Fault> {
        Ok(self.transport.connect(self.shared.datanodes.address(&self.transport, node).await?)?)
    }

    pub(crate) async fn reach(&self, node: &DataNodeInfo) -> Result<DataNodeClient<Connection>, Fault> {
        self.connect(node).await.map(DataNodeClient::new)
    }

    pub(crate) fn note_fault(&self, node: &DataNodeInfo, fault: &Fault) {
        if let Fault::Silence(_) = fault {
            self.links.forget(node);
        }
        self.shared.datanodes.note_fault(&self.transport, node, fault);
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

/// What a task returned. It can have failed to only if it panicked, or the runtime is shutting down.
pub(crate) fn joined<T>(outcome: Result<Result<T>, JoinError>) -> Result<T> {
    outcome.unwrap_or_else(|error| Err(Error::io(format!("a task of the client ended early: {error}"))))
}
