//! Silences that are not lost disks start no copying.

use std::time::{Duration, Instant};

use rdfs_client::admin::RepairReport;

use crate::harness::{Cluster, eventually, wait_until};

async fn repair(cluster: &Cluster) -> RepairReport {
    cluster.client().admin().report().await.unwrap().repair.unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn the_namenodes_own_pause_kills_nobody() {
    let cluster = Cluster::builder().quick().start();
    cluster.put_random("/f", 1, 1 << 20, &["--block-size", "64k"]);
    cluster.pause("nn1");
    // The length of the pause is the fault itself.
    let (start, dead_after) = (Instant::now(), cluster.settings().heartbeat.dead_after);
    wait_until("the pause to outlast dead_after", || start.elapsed() > dead_after + Duration::from_secs(1));
    cluster.resume("nn1");
    cluster.wait_until_healthy();
    assert!(!cluster.log("nn1").contains("is dead"));
    assert_eq!(repair(&cluster).await.copies_done, 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn after_losing_most_nodes_repair_waits_for_them_or_for_an_administrator() {
    let cluster = Cluster::builder().racks("3x2").quick().start();
    cluster.put_random("/f", 1, 2 << 20, &["--block-size", "64k"]);
    let lost = ["dn1", "dn2", "dn3", "dn5"];
    lost.iter().for_each(|node| cluster.pause(node));
    lost.iter().for_each(|node| cluster.wait_for_state(node, "dead"));
    let waiting = eventually("the blocks to be looked at", async || {
        Some(repair(&cluster).await)
            .filter(|repair| repair.unexamined == 0 && repair.under_replicated > 0)
            .ok_or("not yet")
    })
    .await;
    assert!(waiting.held.contains("fell silent together"), "{waiting:?}");
    assert_eq!((waiting.copies_done, waiting.copies_in_flight), (0, 0));

    cluster.ok(&["admin", "safemode", "leave"]);
    eventually("repair to start", async || (repair(&cluster).await.copies_done > 0).then_some(()).ok_or("not yet"))
        .await;
    lost.iter().for_each(|node| cluster.resume(node));
    cluster.wait_until_healthy();
}
