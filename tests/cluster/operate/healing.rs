//! A cluster keeps its files through kills, with no help.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{BLOCK, pids};
use crate::harness::{Cluster, wait_until};

#[track_caller]
fn assert_three_nodes_in_two_racks(cluster: &Cluster, blocks: usize) {
    let list = cluster.blocks("/");
    assert_eq!(list.len(), blocks);
    for block in list {
        let replicas = block["replicas"].as_array().unwrap();
        let distinct =
            |field| replicas.iter().map(|replica| &replica[field]).map(Value::as_str).collect::<BTreeSet<_>>();
        assert_eq!((replicas.len(), distinct("node").len(), distinct("rack").len()), (3, 3, 2), "{block}");
    }
}

#[test]
fn a_killed_datanode_is_made_up_for_and_its_return_leaves_no_extra_replica() {
    let cluster = Cluster::builder().quick().set("block.size", "64k").start();
    let bytes = cluster.put_random("/f", 1, 40 * BLOCK + 1, &[]);
    assert_three_nodes_in_two_racks(&cluster, 41);
    assert_ne!(cluster.reported("dn1")["blocks"], 0);

    cluster.kill("dn1");
    wait_until("every block to have three replicas without dn1", || {
        cluster.assert_holds("/f", &bytes);
        cluster.holders("/f").iter().all(|nodes| nodes.len() == 3 && nodes.iter().all(|node| node != "dn1"))
    });
    assert_eq!(cluster.reported("dn1")["state"], "dead");
    cluster.wait_until_healthy();

    cluster.start("dn1");
    cluster.wait_until_healthy();
    wait_until("the extra replicas to leave the disks", || {
        let report = cluster.json(&["report"]);
        let on_disk = cluster.nodes().iter().map(|node| replica_files(&node.dir)).sum::<usize>();
        on_disk == 3 * 41 && report["datanodes"].as_array().unwrap().iter().all(|node| node["state"] == "live")
    });
    assert_three_nodes_in_two_racks(&cluster, 41);
    cluster.assert_holds("/f", &bytes);
}

fn replica_files(directory: &std::path::Path) -> usize {
    let is_replica = |name: &str| name.starts_with("blk_") && !name.contains('.');
    let entries = walkdir::WalkDir::new(directory).into_iter().flatten();
    entries.filter(|entry| entry.file_name().to_str().is_some_and(is_replica)).count()
}

#[test]
fn every_acknowledged_file_outlives_sigkill_of_every_daemon() {
    let mut cluster = Cluster::builder().set("block.size", "64k").start();
    let mut stored = Vec::new();
    for round in 0..2 {
        for length in [0, 1, BLOCK, BLOCK + 1, 9 * BLOCK] {
            let path = format!("/round{round}/{length}");
            stored.push((cluster.put_random(&path, stored.len() as u64, length, &[]), path));
        }
        cluster.kill_all();
        assert_eq!(pids(&cluster), [None; 7]);
        cluster.up(&[]).ok();
        stored.iter().for_each(|(bytes, path)| cluster.assert_holds(path, bytes));
    }
    assert_three_nodes_in_two_racks(&cluster, 2 * 13);
}

#[test]
fn fsck_fails_and_names_the_file_while_a_block_has_no_replica() {
    let cluster = Cluster::builder().racks("3x1").quick().start();
    cluster.put_random("/safe", 1, 10, &[]);
    cluster.put_random("/frail", 2, 10, &["--replication", "1"]);
    let holder = cluster.holders("/frail").remove(0).remove(0);
    cluster.run(&["admin", "forget", &holder]).fails(1, &holder);

    cluster.kill(&holder);
    cluster.wait_for_state(&holder, "dead");
    let fsck = cluster.run(&["fsck"]);
    assert!(fsck.code == 1 && fsck.text().contains("/frail  block 0"), "{fsck:?}");
    let counts = cluster.json(&["fsck"]);
    assert_eq!([&counts["files"], &counts["missing"], &counts["under_replicated"]], [2, 1, 1]);
    cluster.ok(&["fsck", "/safe"]);
    cluster.run(&["admin", "health", &holder]).fails(1, "is dead");
    cluster.ok(&["admin", "forget", &holder]);
    assert_eq!(cluster.reported(&holder), Value::Null);

    cluster.start(&holder);
    assert!(cluster.ok(&["fsck"]).contains("/ is healthy"));
}
