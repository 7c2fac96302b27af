//! Metadata that outlives its NameNode.

mod backup;
mod damage;
mod failover;
mod fixture;
mod messages;
mod power;
mod storms;

use rdfs_proto::{Connection, Transport};

use crate::harness::Cluster;

/// A bare connection to a node, as a program in another language would have. It needs a runtime.
fn connect(cluster: &Cluster, node: &str) -> Connection {
    Transport::for_client(&cluster.settings().security).unwrap().connect(&cluster.node(node).address).unwrap()
}
