//! The DataNode of rdfs: it stores replicas, serves them, and does as the leading NameNode says.
//!
//! `store` keeps the files. `service` checks each call and hands it to `pipeline`, `read`, `calls` or `copy`.
//! `heartbeat` and `scanner` run in the background.

mod calls;
mod copy;
mod downstream;
mod heartbeat;
mod measure;
mod node;
mod pipeline;
mod read;
mod scanner;
mod service;
mod store;
mod telemetry;
mod throttle;

use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Weak};
use std::time::Duration;

use rdfs_core::settings::Address;
use rdfs_core::{Error, Result, Settings};
use rdfs_proto::v1::DataNodeInfo;
use rdfs_proto::{Listener, Transport};
use tokio_util::sync::CancellationToken;

use node::{Node, off_thread};
use store::Store;

/// How long a stopping node waits for its callers to hang up.
const STOP_PATIENCE: Duration = Duration::from_secs(1);
const UPKEEP_INTERVAL: Duration = Duration::from_secs(1);

/// A DataNode that holds its directories and its port, and is ready to [`run`](Self::run).
pub struct DataNode {
    node: Arc<Node>,
    listener: Listener,
    address: Address,
    namenodes: Vec<Address>,
}

/// Tells how a DataNode is doing. It is cheap to clone.
#[derive(Clone)]
pub struct StatusHandle(Weak<Node>);

impl DataNode {
    /// Binds the port, and locks and reads the directories, without waiting for a NameNode.
    /// `http_address` is the `HOST:PORT` to advertise for HTTP, and may be empty.
    pub async fn start(settings: &Settings, namenodes: &[Address], http_address: &str) -> Result<Self> {
        let own = settings.datanode.clone();
        let transport = Transport::for_daemon(&settings.security)?;
        let listener = Listener::bind("datanode.listen", &own.listen, &settings.security).await?;
        let address = listener.advertised(own.advertise.as_ref())?;
        let store = off_thread(move || Store::load(&own)).await?;
        let own = &settings.datanode;
        let info = DataNodeInfo {
            id: store.node.to_vec().into(),
            name: own.name.clone().unwrap_or_else(|| format!("dn-{:.8}", store.node.to_string())),
            rack: own.rack.clone(),
            address: address.to_string(),
            outside_address: own.advertise_outside.as_ref().map(Address::to_string).unwrap_or_default(),
            http_address: http_address.to_owned(),
            node_group: own.node_group.clone().unwrap_or_default(),
            upgrade_domain: own.upgrade_domain.clone().unwrap_or_default(),
        };
        info.check()?;
        let node = Arc::new(Node::new(settings, info, store, transport));
        Ok(Self { node, listener, address, namenodes: namenodes.to_vec() })
    }

    /// The address that it gives out for gRPC.
    pub fn address(&self) -> Address {
        self.address.clone()
    }

    /// A handle that outlives [`run`](Self::run).
    pub fn status(&self) -> StatusHandle {
        StatusHandle(Arc::downgrade(&self.node))
    }

    /// Serves until `stop` is cancelled, or until a NameNode turns out to be of another cluster.
    pub async fn run(self, stop: CancellationToken) -> Result<()> {
        let Self { node, listener, address, namenodes } = self;
        let replicas = node.store.index.lock().count();
        tracing::info!("DataNode {} serves {replicas} replicas on {address}", node.info.name);
        let routes = service::Service::routes(&node);
        let mut server = std::pin::pin!(node.transport.serve(listener, routes, node.stopping.cancelled()));
        let _also_if_dropped = node.stopping.clone().drop_guard();
        let outcome = tokio::select! {
            outcome = &mut server => return outcome,
            error = heartbeat::report_to_all(&node, &namenodes) => Err(error),
            () = scanner::patrol(&node) => Ok(()),
            () = upkeep(&node) => Ok(()),
            () = stop.cancelled() => Ok(()),
        };
        node.stopping.cancel();
        node.tasks.close();
        let _ = tokio::time::timeout(STOP_PATIENCE, async { tokio::join!(server, node.tasks.wait()) }).await;
        outcome
    }
}

async fn upkeep(node: &Arc<Node>) {
    loop {
        let surveyed = node.blocking(|store| {
            store.survey();
            store.expire_fences();
            Ok(())
        });
        if let Err(error) = surveyed.await {
            tracing::warn!("cannot check the disks: {error}");
        }
        telemetry::record_gauges(node);
        tokio::time::sleep(UPKEEP_INTERVAL).await;
    }
}

impl StatusHandle {
    /// Says why the DataNode cannot serve, if it cannot.
    pub fn ready(&self) -> Result<()> {
        let node = self.0.upgrade().filter(|node| !node.stopping.is_cancelled()).ok_or_else(node::stopping)?;
        if !node.store.has_disks() {
            return Err(Store::no_disks());
        }
        if node.sessions.load(SeqCst) == 0 {
            return Err(Error::unavailable(
                "it is not registered with a NameNode (check that one runs, and its address)",
            ));
        }
        Ok(())
    }
}
