//! Choosing a policy, and the policies that go by what the DataNodes measure.

use rdfs_proto::Transport;
use rdfs_proto::v1::{TaskReport, data_node_client::DataNodeClient};

use super::{BLOCK, racks_per_block, replicas_per_node};
use crate::harness::{Cluster, eventually, wait_for};

#[test]
fn a_put_overrides_its_directory_which_overrides_the_cluster_and_a_change_moves_blocks() {
    let cluster = Cluster::builder().quick().set("block.size", "64k").start();
    cluster.ok(&["mkdir", "-p", "/wide/deep"]);
    cluster.ok(&["admin", "policy", "rack-fault-tolerant", "--path", "/wide"]);
    let bytes = cluster.put_random("/plain", 1, 10 * BLOCK, &[]);
    cluster.put_random("/wide/deep/inherits", 2, 10 * BLOCK, &[]);
    cluster.put_random("/wide/own", 3, 10 * BLOCK, &["--policy", "default"]);
    for (path, racks) in [("/plain", 2), ("/wide/deep/inherits", 3), ("/wide/own", 2)] {
        assert_eq!(racks_per_block(&cluster, path), [racks; 10], "{path}");
    }

    cluster.ok(&["admin", "policy", "rack-fault-tolerant"]);
    wait_for("the blocks to spread over three racks", || {
        let holders = cluster.holders("/plain");
        assert!(holders.iter().all(|nodes| nodes.len() >= 3), "{holders:?}");
        if racks_per_block(&cluster, "/plain") == [3; 10] { Ok(()) } else { Err(format!("{holders:?}")) }
    });
    cluster.wait_until_healthy();
    assert_eq!(racks_per_block(&cluster, "/wide/own"), [2; 10]);
    cluster.assert_holds("/plain", &bytes);
}

#[test]
fn fsck_says_what_one_rack_without_labels_cannot_give() {
    let cluster = Cluster::builder().racks("3").start();
    cluster.put_random("/f", 1, 100, &["--policy", "node-group"]);
    assert_eq!(cluster.json(&["fsck"])["misplaced"], 0);
    let said = cluster.ok(&["fsck"]);
    assert!(said.contains("only one rack"), "{said}");
}

#[test]
fn bandwidth_gives_a_capped_node_clearly_fewer_replicas() {
    let builder = Cluster::builder().racks("3,2,3,2").quick().set("block.size", "64k").set("datanode.sync", "false");
    let cluster = builder.set_node("dn4", "datanode.network_bandwidth", "256k").start();
    cluster.put_random("/f", 1, 100 * BLOCK, &["--policy", "bandwidth"]);
    let counts = replicas_per_node(&cluster, "/f");
    assert!(counts["dn4"] <= 10, "the mean is 30: {counts:?}");
}

#[test]
fn resource_prefers_the_emptier_nodes() {
    let builder = Cluster::builder().racks("2x3").quick().set("block.size", "64k").set("datanode.capacity", "8M");
    let cluster = builder.set_node("dn2", "datanode.capacity", "32M").start();
    cluster.put_random("/f", 1, 60 * BLOCK, &["--policy", "resource"]);
    let counts = replicas_per_node(&cluster, "/f");
    assert!(counts["dn2"] > counts["dn1"].max(counts["dn3"]) * 3 / 2, "{counts:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn resource_prefers_the_nodes_that_finish_more_tasks() {
    let cluster = Cluster::builder().racks("2x3").quick().set("datanode.capacity", "8M").start();
    let (transport, admin) = (Transport::for_client(&cluster.settings().security).unwrap(), cluster.client().admin());
    for (node, finished) in [("dn2", 9000), ("dn3", 8000), ("dn4", 9000), ("dn6", 8000)] {
        let mut datanode = DataNodeClient::new(transport.connect(&cluster.node(node).address).unwrap());
        datanode.report_tasks(TaskReport { finished }).await.unwrap();
    }
    eventually("the heartbeats to carry the reports", async || {
        let nodes = admin.report().await.unwrap().datanodes;
        let fast = nodes.iter().filter_map(|node| node.stats).filter(|stats| stats.compute >= 8000.0).count();
        if fast == 4 { Ok(()) } else { Err(format!("{fast} fast nodes")) }
    })
    .await;
    cluster.put_random("/f", 1, BLOCK, &["--policy", "resource"]);
    let mut holders = cluster.holders("/f").remove(0);
    holders.sort();
    assert!(holders == ["dn2", "dn3", "dn4"] || holders == ["dn2", "dn4", "dn6"], "{holders:?}");
}
