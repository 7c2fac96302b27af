//! The NameNode of rdfs: it holds the namespace, and decides where replicas go.
//!
//! | Module | Job |
//! |---|---|
//! | `namespace` | The durable state: a synchronous machine that applies commands |
//! | `consensus` | The log of those commands, through Raft, and its snapshots |
//! | `replicas` | The soft state: DataNodes and replicas, rebuilt from their reports |
//! | `service` | The gRPC services around the three |
//! | `background` | Repair, lease recovery, balancing and the other work of the leader |

mod audit;
mod background;
mod consensus;
mod directory;
mod namespace;
mod replicas;
mod service;
mod state;
mod table;

use std::sync::Arc;
use std::time::Duration;

pub use consensus::restore;
use parking_lot::{Mutex, RwLock};
use rdfs_core::settings::Address;
use rdfs_core::{Result, Settings};
use rdfs_policy::popularity::Popularity;
use rdfs_proto::{Listener, Transport};
use tokio_util::sync::CancellationToken;

use crate::audit::AuditLog;
use crate::consensus::Consensus;
use crate::directory::Directory;
use crate::service::Server;
use crate::state::State;

/// How long calls in progress get to end at a stop. Streams of calls never end by themselves.
const STOP_GRACE: Duration = Duration::from_millis(200);

/// A NameNode that has loaded its metadata and bound its port.
pub struct NameNode {
    server: Server,
    listener: Listener,
    address: Address,
}

/// Says whether a running NameNode can serve.
#[derive(Clone)]
pub struct StatusHandle(Server);

impl StatusHandle {
    /// Fails with the reason if there is no leader, or if this is the leader and it is still starting.
    pub fn ready(&self) -> Result<()> {
        if self.0.consensus.require_leader().is_err() {
            return self.0.consensus.has_leader();
        }
        let state = self.0.state.read();
        state.replicas.require_started(&state.namespace)
    }
}

impl NameNode {
    /// Binds `namenode.listen`, then locks and loads `namenode.dir`.
    pub async fn start(settings: &Settings) -> Result<Self> {
        let transport = Transport::for_daemon(&settings.security)?;
        let own = &settings.namenode;
        let listener = Listener::bind("namenode.listen", &own.listen, &settings.security).await?;
        let address = listener.advertised(own.advertise.as_ref())?;
        let audit =
            own.audit_log.as_deref().map(|path| AuditLog::open(path, transport.secret().is_some())).transpose()?;
        let state = Arc::new(RwLock::new(State::new(settings)));
        let consensus =
            Consensus::open(Directory::open(&own.dir)?, own, &address, state.clone(), transport.clone()).await?;
        let popularity = Arc::new(Mutex::new(Popularity::new(&settings.popularity)));
        let server = Server {
            state,
            consensus: Arc::new(consensus),
            transport,
            popularity,
            audit,
            balancing: Arc::default(),
            reporting: Arc::default(),
        };
        tracing::info!(name = own.name, %address, dir = ?own.dir, "the NameNode has started");
        Ok(Self { server, listener, address })
    }

    /// Where it serves gRPC, as others reach it.
    pub fn address(&self) -> Address {
        self.address.clone()
    }

    /// For health checks.
    pub fn status(&self) -> StatusHandle {
        StatusHandle(self.server.clone())
    }

    /// Serves until `stop` is cancelled, or until a fault that it cannot go on after.
    pub async fn run(self, stop: CancellationToken) -> Result<()> {
        let Self { server, listener, .. } = self;
        let grace = async {
            stop.cancelled().await;
            tokio::time::sleep(STOP_GRACE).await;
        };
        let outcome = tokio::select! {
            served = server.transport.serve(listener, server.routes(), stop.cancelled()) => served,
            fault = server.consensus.run() => Err(fault),
            () = background::run(&server) => Ok(()),
            () = grace => Ok(()),
        };
        server.consensus.stop().await;
        outcome
    }
}
