//! Publishes the state as metrics. Only the leader's figures about blocks and repair mean anything;
//! a follower's are zero.

use std::time::Duration;

use metrics::{counter, describe_counter, describe_gauge, gauge};
use rdfs_core::NodeState;
use rdfs_proto::v1;

use crate::service::Server;

const INTERVAL: Duration = Duration::from_secs(1);

pub async fn run(server: &Server) {
    loop {
        let report = server.cluster_report(&server.state.read());
        publish(server, &report);
        tokio::time::sleep(INTERVAL).await;
    }
}

fn publish(server: &Server, report: &v1::ClusterReport) {
    let repair = report.repair.clone().unwrap_or_default();
    let is_leader = server.consensus.require_leader().is_ok();
    let serving =
        || report.datanodes.iter().filter(|node| node.state != NodeState::Dead.name()).filter_map(|node| node.stats);
    let total = |figure: fn(v1::DataNodeStats) -> u64| serving().map(figure).fold(0, u64::saturating_add);
    let gauges = [
        ("rdfs_namenode_leader", "1 if this NameNode is the leader", is_leader.into()),
        (
            "rdfs_namenode_safe_mode",
            "1 if the leader takes no changes",
            (is_leader && !report.safe_mode.is_empty()).into(),
        ),
        ("rdfs_namenode_log_index", "The last entry of the log that is applied", server.consensus.role().log_index),
        ("rdfs_namenode_files", "Files", report.files),
        ("rdfs_namenode_directories", "Directories", report.directories),
        ("rdfs_namenode_blocks", "Blocks", report.blocks),
        ("rdfs_namenode_open_files", "Files being written or recovered", report.open_files),
        (
            "rdfs_namenode_capacity_bytes",
            "The capacity of the DataNodes that are not dead",
            total(|stats| stats.capacity),
        ),
        ("rdfs_namenode_used_bytes", "The bytes of their replicas", total(|stats| stats.used)),
        ("rdfs_namenode_remaining_bytes", "What they can still take", total(|stats| stats.remaining)),
        ("rdfs_namenode_under_replicated_blocks", "Blocks with too few replicas", repair.under_replicated),
        ("rdfs_namenode_at_risk_blocks", "Blocks that one more failure would lose", repair.at_risk),
        ("rdfs_namenode_missing_blocks", "Blocks with no good replica", repair.missing),
        ("rdfs_namenode_misplaced_blocks", "Blocks that wait to be moved to satisfy their policy", repair.misplaced),
        ("rdfs_namenode_copies_in_flight", "Copies between DataNodes in progress", repair.copies_in_flight),
        ("rdfs_namenode_repair_held", "1 if repair is waiting", (is_leader && !repair.held.is_empty()).into()),
    ];
    for (name, description, value) in gauges {
        describe_gauge!(name, description);
        gauge!(name).set(value as f64);
    }
    let counters = [
        ("rdfs_namenode_copies_total", "Copies between DataNodes that succeeded", repair.copies_done),
        ("rdfs_namenode_failed_copies_total", "Copies between DataNodes that failed", repair.copies_failed),
        ("rdfs_namenode_copied_bytes_total", "The bytes of the copies that succeeded", repair.bytes_copied),
    ];
    for (name, description, value) in counters {
        describe_counter!(name, description);
        counter!(name).absolute(value);
    }
    describe_gauge!("rdfs_namenode_datanodes", "DataNodes in each state");
    for state in NodeState::ALL {
        let count = report.datanodes.iter().filter(|node| node.state == state.name()).count();
        gauge!("rdfs_namenode_datanodes", "state" => state.name()).set(count as f64);
    }
}
