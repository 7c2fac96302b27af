//! Starting, stopping, healing and operating a cluster.

mod admin;
mod bad_input;
mod demo;
mod healing;
mod lifecycle;
mod manual;

use crate::harness::Cluster;

const BLOCK: usize = 64 << 10;

/// The pid of each node, in the order of `rdfs cluster status`.
fn pids(cluster: &Cluster) -> Vec<Option<i32>> {
    cluster.nodes().iter().map(|node| node.pid).collect()
}
