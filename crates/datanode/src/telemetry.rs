//! The DataNode's metrics.

use std::sync::atomic::Ordering::SeqCst;

use metrics::{Counter, counter, describe_counter, describe_gauge, gauge};

use crate::node::Node;

pub const CORRUPT_REPLICAS: &str = "rdfs_datanode_corrupt_replicas_total";

pub struct Counters {
    pub read_bytes: Counter,
    pub written_bytes: Counter,
    pub copied_bytes: Counter,
    pub scanned_bytes: Counter,
    pub finalized: Counter,
    pub deleted: Counter,
    pub failed_writes: Counter,
    pub failed_heartbeats: Counter,
}

impl Counters {
    pub fn register() -> Self {
        let described = |name: &'static str, help: &'static str| {
            describe_counter!(name, help);
            counter!(name)
        };
        described(CORRUPT_REPLICAS, "Replicas found damaged.").increment(0);
        Self {
            read_bytes: described("rdfs_datanode_read_bytes_total", "Bytes sent to readers."),
            written_bytes: described("rdfs_datanode_written_bytes_total", "Bytes received from writers and copies."),
            copied_bytes: described("rdfs_datanode_copied_bytes_total", "Bytes sent as copies to other nodes."),
            scanned_bytes: described("rdfs_datanode_scanned_bytes_total", "Bytes verified against their checksums."),
            finalized: described("rdfs_datanode_finalized_replicas_total", "Replicas written to their end."),
            deleted: described("rdfs_datanode_deleted_replicas_total", "Replicas deleted on the leader's order."),
            failed_writes: described("rdfs_datanode_failed_writes_total", "Write streams that broke off."),
            failed_heartbeats: described("rdfs_datanode_failed_heartbeats_total", "Calls to a NameNode that failed."),
        }
    }
}

pub fn record_gauges(node: &Node) {
    let (stored, replicas) = {
        let index = node.store.index.lock();
        (node.store.stats(&index), index.count())
    };
    let stats = node.stats(stored);
    let gauges = [
        ("rdfs_datanode_capacity_bytes", "The most that the node stores.", stats.capacity as f64),
        ("rdfs_datanode_used_bytes", "The size of its replicas.", stats.used as f64),
        ("rdfs_datanode_remaining_bytes", "What it can still take.", stats.remaining as f64),
        ("rdfs_datanode_replicas", "The replicas that it holds.", replicas as f64),
        ("rdfs_datanode_failed_disks", "Data directories that are out of service.", stats.failed_disks.into()),
        ("rdfs_datanode_transfers", "Clients' reads and writes in progress.", stats.transfers.into()),
        ("rdfs_datanode_bandwidth_bytes", "Its measured bandwidth, in bytes a second.", stats.bandwidth as f64),
        ("rdfs_datanode_namenodes", "NameNodes that answer its heartbeats.", node.sessions.load(SeqCst).into()),
    ];
    for (name, help, value) in gauges {
        describe_gauge!(name, help);
        gauge!(name).set(value);
    }
}
