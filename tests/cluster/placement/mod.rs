//! The placement policies and the balancer on a live cluster, and the simulator's commands.

mod balancer;
mod life_cycle;
mod preferences;
mod simulator;

use std::collections::{BTreeMap, BTreeSet};

use crate::harness::Cluster;

const BLOCK: usize = 64 << 10;

/// For each block under `path`, the racks that hold it.
fn racks_per_block(cluster: &Cluster, path: &str) -> Vec<usize> {
    let racks = |block: &serde_json::Value| {
        block["replicas"].as_array().unwrap().iter().map(|replica| replica["rack"].to_string()).collect::<BTreeSet<_>>()
    };
    cluster.blocks(path).iter().map(|block| racks(block).len()).collect()
}

/// How many replicas of the blocks under `path` each node holds.
fn replicas_per_node(cluster: &Cluster, path: &str) -> BTreeMap<String, usize> {
    let mut counts: BTreeMap<_, _> =
        cluster.nodes().into_iter().filter(|node| node.role == "datanode").map(|node| (node.name, 0)).collect();
    cluster.holders(path).into_iter().flatten().for_each(|node| *counts.entry(node).or_default() += 1);
    counts
}
