//! What all of a DataNode's tasks share.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use rdfs_core::settings::DataNodeSettings;
use rdfs_core::{Error, Result, Settings, Term, format_duration};
use rdfs_proto::Transport;
use rdfs_proto::v1::{DataNodeInfo, DataNodeStats, Packet};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use crate::measure::{Bandwidth, Compute};
use crate::store::{Opening, Store, Written};
use crate::telemetry::Counters;
use crate::throttle::Throttles;

pub struct Node {
    pub settings: DataNodeSettings,
    pub info: DataNodeInfo,
    pub store: Arc<Store>,
    pub transport: Transport,
    pub throttles: Throttles,
    pub bandwidth: Bandwidth,
    pub compute: Compute,
    pub counters: Counters,
    /// Clients' reads and writes in progress.
    pub transfers: Arc<AtomicU32>,
    /// The NameNodes that have its full report and answer its heartbeats.
    pub sessions: Arc<AtomicU32>,
    pub stopping: CancellationToken,
    pub tasks: TaskTracker,
}

/// Counts as one for as long as it lives.
pub struct Counted(Arc<AtomicU32>);

impl Counted {
    pub fn new(count: &Arc<AtomicU32>) -> Self {
        count.fetch_add(1, SeqCst);
        Self(count.clone())
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
    }
}

pub fn stopping() -> Error {
    Error::unavailable("it is shutting down")
}

pub async fn off_thread<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|error| Error::io(format!("a disk task failed: {error}")))?
}

impl Node {
    pub fn new(settings: &Settings, info: DataNodeInfo, store: Store, transport: Transport) -> Self {
        Self {
            settings: settings.datanode.clone(),
            info,
            store: Arc::new(store),
            transport,
            throttles: Throttles::new(&settings.datanode),
            bandwidth: Bandwidth::default(),
            compute: Compute::measure(),
            counters: Counters::register(),
            transfers: Arc::default(),
            sessions: Arc::default(),
            stopping: CancellationToken::new(),
            tasks: TaskTracker::new(),
        }
    }

    /// Runs `work` on a thread that may wait for the disk, and gives up on a disk that hangs.
    pub async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Arc<Store>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (store, span) = (self.store.clone(), tracing::Span::current());
        self.on_disk(off_thread(move || span.in_scope(|| work(&store)))).await
    }

    /// Stores a whole small replica. Returns `None` if another replica or writer is in the way.
    pub async fn write_small(&self, opening: Opening, packet: &Packet) -> Result<Option<Written>> {
        let outcome = self.store.write_small(opening, packet.data.clone(), packet.sync)?;
        self.on_disk(async { outcome.await.map_err(|_| stopping())? }).await
    }

    async fn on_disk<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let limit = self.settings.stall_timeout;
        let done = tokio::time::timeout(limit, work).await;
        done.map_err(|_| Error::io(format!("its disk has not answered for {}", format_duration(limit))))?
    }

    /// Runs `task` under the present call's request id.
    pub fn spawn<T: Send + 'static>(
        &self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> tokio::task::JoinHandle<T> {
        self.tasks.spawn(task.in_current_span())
    }

    /// Refuses a term that has been overtaken, and records a new one.
    pub async fn follow(&self, term: Term) -> Result<()> {
        if term == self.store.term() { Ok(()) } else { self.blocking(move |store| store.obey(term, || ())).await }
    }

    /// Adds what the node measures to the store's statistics.
    pub fn stats(&self, stored: DataNodeStats) -> DataNodeStats {
        DataNodeStats {
            transfers: self.transfers.load(SeqCst),
            bandwidth: self.bandwidth.estimate().min(self.settings.network_bandwidth.map_or(u64::MAX, |cap| cap.0)),
            compute: self.compute.capacity(),
            disk_bandwidth: self.settings.disk_bandwidth.map_or(0, |cap| cap.0),
            ..stored
        }
    }
}
