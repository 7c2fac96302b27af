//! DataNodes that keep no bytes. They register, report, delete and copy as real ones do.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::Result;
use futures::stream::Empty;
use rdfs_core::settings::Address;
use rdfs_proto::v1::data_node_server::{DataNode, DataNodeServer};
use rdfs_proto::v1::heartbeats_client::HeartbeatsClient;
use rdfs_proto::{Connection, Listener, Transport, v1};
use tokio::sync::Semaphore;
use tonic::{Request, Response, Status, Streaming};

pub const BLOCK_BYTES: u64 = 1 << 20;
pub const LARGEST: &str = "dn0";
const NODES_PER_RACK: usize = 40;
const CAPACITY: u64 = 1 << 50;
const LISTED: usize = 2000;
const INTERVAL: Duration = Duration::from_secs(3);
/// How often a node looks for something to say.
const GLANCE: Duration = Duration::from_millis(250);
/// A thousand machines would each hold their own report; this one process holds a few at a time.
static REPORTING: Semaphore = Semaphore::const_new(4);

#[derive(Default)]
struct Node {
    /// Block to stamp.
    replicas: BTreeMap<u64, u64>,
    changed: Vec<u64>,
    report_from: Option<u64>,
    is_killed: bool,
}

impl Node {
    fn replica(&self, block: u64) -> v1::Replica {
        let stamp = self.replicas.get(&block).copied();
        let state = if stamp.is_some() { v1::ReplicaState::Finalized } else { v1::ReplicaState::Absent };
        v1::Replica { block, stamp: stamp.unwrap_or(0), length: BLOCK_BYTES, state: state.into() }
    }

    fn stats(&self) -> Option<v1::DataNodeStats> {
        let used = self.replicas.len() as u64 * BLOCK_BYTES;
        Some(v1::DataNodeStats { capacity: CAPACITY, used, remaining: CAPACITY - used, ..Default::default() })
    }

    fn heartbeat(&mut self) -> v1::Heartbeat {
        let changed = self.changed.split_off(self.changed.len().saturating_sub(LISTED));
        let report = self.report_from.map(|first| {
            let replicas: Vec<_> =
                self.replicas.range(first..).take(LISTED).map(|(block, _)| self.replica(*block)).collect();
            v1::BlockReport { first, last: replicas.get(LISTED - 1).map_or(u64::MAX, |last| last.block), replicas }
        });
        let changes = changed.into_iter().map(|block| self.replica(block)).collect();
        v1::Heartbeat { stats: self.stats(), changes, report, ..Default::default() }
    }
}

#[derive(Clone)]
pub struct DataNodes(Arc<Vec<Mutex<Node>>>);

impl DataNodes {
    pub async fn start(namenode: &Address, count: usize) -> Result<Self> {
        let nodes = Self(Arc::new((0..count).map(|_| Mutex::default()).collect()));
        let security = Default::default();
        let (transport, listener) = (
            Transport::for_daemon(&security)?,
            Listener::bind("datanode.listen", &"127.0.0.1:0".parse()?, &security).await?,
        );
        let connection = transport.connect(namenode.as_str())?;
        for index in 0..count {
            let (name, rack, address) =
                (format!("dn{index}"), format!("/rack{}", index / NODES_PER_RACK), listener.local.to_string());
            let info = v1::DataNodeInfo {
                id: (index as u128).to_be_bytes().to_vec().into(),
                name,
                rack,
                address,
                ..Default::default()
            };
            tokio::spawn(nodes.clone().live(HeartbeatsClient::new(connection.clone()), info));
        }
        let routes = tonic::service::Routes::new(DataNodeServer::new(nodes.clone()));
        tokio::spawn(async move { transport.serve(listener, routes, std::future::pending()).await });
        Ok(nodes)
    }

    fn node(&self, info: &v1::DataNodeInfo) -> MutexGuard<'_, Node> {
        let index = info.id.iter().fold(0, |index, byte| index << 8 | usize::from(*byte));
        self.0[index].lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn each(&self) -> impl Iterator<Item = MutexGuard<'_, Node>> {
        self.0.iter().map(|node| node.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn store(&self, info: &v1::DataNodeInfo, block: v1::Block) {
        let mut node = self.node(info);
        node.replicas.insert(block.id, block.stamp);
        node.changed.push(block.id);
    }

    /// Returns how many blocks it had.
    pub fn kill_largest(&self) -> usize {
        self.each().next().map_or(0, |mut node| {
            node.is_killed = true;
            node.replicas.len()
        })
    }

    /// Returns once every node has sent its full report again.
    pub async fn report_again(&self) {
        self.each().for_each(|mut node| node.report_from = Some(0));
        self.until_reported().await;
    }

    pub async fn until_reported(&self) {
        while self.each().any(|node| !node.is_killed && (node.report_from.is_some() || !node.changed.is_empty())) {
            tokio::time::sleep(GLANCE / 5).await;
        }
    }

    async fn live(self, mut namenode: HeartbeatsClient<Connection>, info: v1::DataNodeInfo) {
        tokio::time::sleep(GLANCE.mul_f64(rand::random())).await;
        while self.session(&mut namenode, &info).await.is_err() {
            tokio::time::sleep(GLANCE).await;
        }
    }

    async fn session(&self, namenode: &mut HeartbeatsClient<Connection>, info: &v1::DataNodeInfo) -> Result<()> {
        let registration =
            v1::Registration { node: Some(info.clone()), stats: self.node(info).stats(), ..Default::default() };
        let session = namenode.register(registration).await?.into_inner().session;
        self.node(info).report_from = Some(0);
        let (mut term, mut last) = (0, tokio::time::Instant::now());
        for sequence in 0.. {
            let (is_killed, is_reporting, changes) = {
                let node = self.node(info);
                (node.is_killed, node.report_from.is_some(), node.changed.len())
            };
            if is_killed {
                break;
            }
            if !is_reporting && changes < LISTED / 10 && last.elapsed() < INTERVAL {
                tokio::time::sleep(GLANCE).await;
                continue;
            }
            let _turn = if is_reporting || changes >= LISTED / 10 { Some(REPORTING.acquire().await?) } else { None };
            let heartbeat =
                v1::Heartbeat { node: info.id.clone(), session, sequence, term, ..self.node(info).heartbeat() };
            let reported_to = heartbeat.report.as_ref().map(|report| report.last);
            let orders = namenode.beat(heartbeat).await?.into_inner();
            (term, last) = (term.max(orders.term), tokio::time::Instant::now());
            let mut node = self.node(info);
            if let Some(last) = reported_to {
                node.report_from = last.checked_add(1);
            }
            for block in orders.delete {
                node.replicas.remove(&block.id);
                node.changed.push(block.id);
            }
        }
        Ok(())
    }
}

type Nothing<T> = Empty<Result<T, Status>>;

macro_rules! only_copies {
    ($($method:ident($request:ty) -> $response:ty;)*) => {
        #[tonic::async_trait]
        impl DataNode for DataNodes {
            type CallsStream = Nothing<v1::BlockReply>;
            type CopyReplicaStream = Nothing<v1::CopyProgress>;

            async fn copy_replica(&self, request: Request<v1::CopyRequest>) -> Result<Response<Self::CopyReplicaStream>, Status> {
                let v1::CopyRequest { block, target, .. } = request.into_inner();
                self.store(&target.unwrap_or_default(), block.unwrap_or_default());
                Ok(Response::new(futures::stream::empty()))
            }

            $(async fn $method(&self, _: Request<$request>) -> Result<Response<$response>, Status> {
                Err(Status::unimplemented("a simulated DataNode keeps no bytes"))
            })*
        }
    };
}

only_copies! {
    calls(Streaming<v1::BlockCall>) -> Self::CallsStream;
    replica_length(v1::ReplicaRequest) -> v1::Block;
    verify_replica(v1::ReplicaRequest) -> v1::Verdict;
    report_tasks(v1::TaskReport) -> v1::Empty;
    stop_replica(v1::RecoveryRequest) -> v1::StoppedReplica;
    seal_replica(v1::RecoveryRequest) -> v1::Empty;
    probe(v1::ProbeRequest) -> v1::Empty;
}
