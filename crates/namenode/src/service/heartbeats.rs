//! The service that DataNodes call. Followers serve it too.

use std::net::Ipv4Addr;

use rdfs_core::security::Role;
use rdfs_proto::v1::{self, heartbeats_server::Heartbeats};
use tonic::Request;

use super::{Reply, Server};

/// A heartbeat that lists no more replicas than this waits for no other.
const SHORT_REPLICAS: usize = 100;

#[tonic::async_trait]
impl Heartbeats for Server {
    async fn register(&self, request: Request<v1::Registration>) -> Reply<v1::Registered> {
        let host = self.origin(&request, Role::Node)?.host.unwrap_or(Ipv4Addr::UNSPECIFIED.into());
        let mut state = self.state.write();
        let (namespace, replicas) = state.parts();
        let registered = replicas.register(namespace, request.into_inner(), host);
        self.reply(
            registered.map(|registered| v1::Registered { address: self.consensus.address().to_owned(), ..registered }),
        )
    }

    async fn beat(&self, request: Request<v1::Heartbeat>) -> Reply<v1::Orders> {
        self.origin(&request, Role::Node)?;
        let v1::Heartbeat { changes, report, .. } = request.get_ref();
        // After a restart every node reports at once. Taking turns lets other calls in between.
        let mut turn = None;
        if changes.len() + report.as_ref().map_or(0, |report| report.replicas.len()) > SHORT_REPLICAS {
            turn.replace(self.reporting.lock().await);
            tokio::task::yield_now().await;
        }
        let namenodes = self.consensus.addresses();
        let mut state = self.state.write();
        let (namespace, replicas) = state.parts();
        self.reply(replicas.beat(namespace, request.into_inner()).map(|orders| v1::Orders { namenodes, ..orders }))
    }
}
