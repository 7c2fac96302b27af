//! The service that DataNodes call. Followers serve it too.

use std::net::Ipv4Addr;

use rdfs_core::security::Role;
use rdfs_proto::v1::{self, heartbeats_server::Heartbeats};
use tonic::Request;

use super::{Reply, Server};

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
        let namenodes = self.consensus.addresses();
        let mut state = self.state.write();
        let (namespace, replicas) = state.parts();
        self.reply(replicas.beat(namespace, request.into_inner()).map(|orders| v1::Orders { namenodes, ..orders }))
    }
}
