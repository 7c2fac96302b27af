//! A NameNode that notes what it is told, and gives the orders that a test leaves for it.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use rdfs_core::settings::Address;
use rdfs_core::{ClusterId, Error, Settings};
use rdfs_proto::v1::heartbeats_server::{Heartbeats, HeartbeatsServer};
use rdfs_proto::v1::{
    Block, DataNodeInfo, DataNodeStats, Heartbeat, Orders, Registered, Registration, Replica, ReplicaState,
};
use rdfs_proto::{Listener, Transport, status_of};
use tonic::service::Routes;
use tonic::{Request, Response, Status};

#[derive(Default)]
pub struct Member {
    pub info: DataNodeInfo,
    pub session: u64,
    pub stats: DataNodeStats,
    pub term: u64,
    pub replicas: HashMap<u64, Replica>,
    pub delete: Vec<Block>,
    pub probe: Option<DataNodeInfo>,
}

#[derive(Default)]
pub struct Books {
    pub members: HashMap<Bytes, Member>,
    pub registrations: u64,
    /// Given to every node with every answer.
    pub orders: Orders,
    /// So many heartbeats with changes are lost on the way.
    pub lose: u32,
}

#[derive(Clone)]
pub struct NameNode {
    pub address: Address,
    pub cluster: ClusterId,
    pub books: Arc<Mutex<Books>>,
}

impl NameNode {
    pub async fn start(settings: &Settings, cluster: ClusterId) -> Self {
        let listener = Listener::bind("namenode.listen", &settings.datanode.listen, &settings.security).await.unwrap();
        let orders = Orders { term: 1, interval_ms: 50, ..Orders::default() };
        let books = Arc::new(Mutex::new(Books { orders, ..Books::default() }));
        let namenode = Self { address: listener.local.into(), cluster, books };
        let routes = Routes::new(HeartbeatsServer::new(namenode.clone()));
        let transport = Transport::for_daemon(&settings.security).unwrap();
        tokio::spawn(async move { transport.serve(listener, routes, std::future::pending()).await });
        namenode
    }

    pub fn member<T>(&self, node: &DataNodeInfo, look: impl FnOnce(&mut Member) -> T) -> Option<T> {
        self.books.lock().members.get_mut(&node.id).map(look)
    }

    /// The state, stamp and length that `node` has reported for `block`.
    pub fn replica(&self, node: &DataNodeInfo, block: u64) -> Option<(ReplicaState, u64, u64)> {
        self.member(node, |member| member.replicas.get(&block).map(|one| (one.state(), one.stamp, one.length)))?
    }
}

#[tonic::async_trait]
impl Heartbeats for NameNode {
    async fn register(&self, request: Request<Registration>) -> Result<Response<Registered>, Status> {
        let Registration { node, cluster, .. } = request.into_inner();
        if !cluster.is_empty() && cluster != self.cluster.to_vec() {
            return Err(status_of(Error::incompatible("the DataNode is of another cluster")));
        }
        let (info, mut books) = (node.unwrap(), self.books.lock());
        books.registrations += 1;
        let session = books.registrations;
        books.members.insert(info.id.clone(), Member { info, session, ..Member::default() });
        Ok(Response::new(Registered {
            cluster: self.cluster.to_vec().into(),
            session,
            address: self.address.to_string(),
        }))
    }

    async fn beat(&self, request: Request<Heartbeat>) -> Result<Response<Orders>, Status> {
        let (beat, mut books) = (request.into_inner(), self.books.lock());
        if !beat.changes.is_empty() && books.lose > 0 {
            books.lose -= 1;
            return Err(Status::unavailable("lost"));
        }
        let orders = books.orders.clone();
        let member = books.members.get_mut(&beat.node).filter(|member| member.session == beat.session);
        let member = member.ok_or_else(|| status_of(Error::stale("register again")))?;
        (member.stats, member.term) = (beat.stats.unwrap(), beat.term);
        let reported = beat.report.into_iter().flat_map(|report| report.replicas);
        member.replicas.extend(beat.changes.into_iter().chain(reported).map(|replica| (replica.block, replica)));
        Ok(Response::new(Orders { delete: std::mem::take(&mut member.delete), probe: member.probe.clone(), ..orders }))
    }
}
