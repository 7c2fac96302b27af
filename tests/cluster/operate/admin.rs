//! `rdfs admin`.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::json;

use super::BLOCK;
use crate::harness::{Cluster, run, wait_until};

#[test]
fn decommissioning_never_takes_a_block_below_its_replication() {
    let cluster = Cluster::builder().set("block.size", "64k").set("repair.bandwidth", "256k").start();
    let bytes = cluster.put_random("/f", 1, 40 * BLOCK, &[]);
    cluster.run(&["admin", "decommission", "dn1", "dn9"]).fails(1, "no DataNode \"dn9\"");
    assert_eq!(cluster.reported("dn1")["state"], "live");

    let mut waiting =
        cluster.command(&["admin", "decommission", "dn1", "--wait"]).stdout(Stdio::null()).spawn().unwrap();
    wait_until("dn1 to be decommissioned", || {
        assert!(cluster.holders("/f").iter().all(|nodes| nodes.len() >= 3));
        waiting.try_wait().unwrap().is_some()
    });
    assert!(waiting.wait().unwrap().success());
    assert_eq!(cluster.reported("dn1")["state"], "decommissioned");
    let newer = cluster.put_random("/g", 2, 20 * BLOCK, &[]);
    assert!(cluster.holders("/g").iter().flatten().all(|node| node != "dn1"));
    cluster.kill("dn1");
    assert!(cluster.holders("/f").iter().all(|nodes| nodes.iter().filter(|node| *node != "dn1").count() == 3));
    cluster.assert_holds("/f", &bytes);

    cluster.start("dn1");
    cluster.ok(&["admin", "recommission", "dn1"]);
    assert_eq!(cluster.reported("dn1")["state"], "live");
    cluster.wait_until_healthy();
    cluster.assert_holds("/g", &newer);
}

#[test]
fn waiting_for_a_decommission_that_cannot_finish_says_why_and_ends_with_a_recommission() {
    let cluster = Cluster::builder().racks("3x1").start();
    cluster.put_random("/f", 1, 1000, &[]);
    let mut waiting =
        cluster.command(&["admin", "decommission", "dn1", "--wait"]).stderr(Stdio::piped()).spawn().unwrap();
    let mut complaints = BufReader::new(waiting.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert!(complaints.next().unwrap().contains("1 block cannot move yet: too few other DataNodes"));
    assert_eq!(cluster.reported("dn1")["state"], "decommissioning");

    cluster.ok(&["admin", "recommission", "dn1"]);
    assert!(complaints.next().unwrap().contains("back in service"));
    assert_eq!(waiting.wait().unwrap().code(), Some(1));
}

#[test]
fn a_node_in_maintenance_may_be_down_and_only_its_sole_replicas_are_copied() {
    let cluster = Cluster::builder().racks("2x2").quick().set("block.size", "64k").start();
    let triple = cluster.put_random("/triple", 1, 20 * BLOCK, &[]);
    let single = cluster.put_random("/single", 2, BLOCK, &["--replication", "1"]);
    let node = cluster.holders("/single").remove(0).remove(0);

    cluster.ok(&["admin", "maintenance", &node, "--wait"]);
    cluster.kill(&node);
    cluster.assert_holds("/single", &single);
    cluster.assert_holds("/triple", &triple);
    wait_until("it to be silent for longer than dead_after", || {
        cluster.reported(&node)["silent_ms"].as_u64() > Some(4000)
    });
    assert_eq!(cluster.reported(&node)["state"], "maintenance");
    assert_eq!(cluster.json(&["report"])["repair"]["copies_done"], 1);

    cluster.ok(&["admin", "maintenance", &node, "--for", "200ms"]);
    cluster.wait_for_state(&node, "dead");
    cluster.wait_until_healthy();
    assert!(cluster.holders("/triple").iter().all(|nodes| nodes.len() == 3));
}

#[test]
fn safe_mode_refuses_changes_and_serves_reads() {
    let cluster = Cluster::builder().racks("1").set("client.retry_for", "2s").start();
    let bytes = cluster.put_random("/f", 1, 1000, &["--replication", "1"]);
    assert!(cluster.ok(&["admin", "safemode", "enter"]).starts_with("Safe mode is on"));
    cluster.run(&["rm", "/f"]).fails(1, "safe mode");
    cluster.run(&["admin", "health"]).fails(1, "safe mode");
    cluster.assert_holds("/f", &bytes);

    assert_eq!(cluster.ok(&["admin", "safemode", "leave"]), "Safe mode is off.\n");
    cluster.ok(&["admin", "health"]);
    cluster.ok(&["rm", "/f"]);
}

#[test]
fn policies_and_settings_that_are_set_outlast_a_restart_until_they_are_unset() {
    let mut cluster = Cluster::builder().racks("1").start();
    cluster.ok(&["mkdir", "-p", "/archive/2020"]);
    cluster.ok(&["admin", "policy", "Balanced"]);
    cluster.ok(&["admin", "policy", "rack_fault_tolerant", "--path", "/archive"]);
    cluster.ok(&["admin", "set", "repair.bandwidth=8M"]);
    cluster.run(&["admin", "set", "repair.bandwith=8M"]).fails(2, "did you mean repair.bandwidth");
    cluster.run(&["admin", "unset", "repair.bandwith"]).fails(2, "did you mean repair.bandwidth");
    cluster.run(&["admin", "set", "namenode.dir=/"]).fails(1, "namenode.dir");

    cluster.kill_all();
    cluster.up(&[]).ok();
    assert_eq!(cluster.ok(&["admin", "policy", "--path", "/archive/2020"]), "rack-fault-tolerant\n");
    let overrides = || cluster.json(&["report"])["overrides"].take();
    assert_eq!(overrides(), json!({"placement.policy": "balanced", "repair.bandwidth": "8M"}));

    assert_eq!(cluster.ok(&["admin", "policy", "--unset", "--path", "/archive"]), "balanced\n");
    assert_eq!(cluster.ok(&["admin", "policy", "--unset"]), "default\n");
    cluster.ok(&["admin", "unset", "repair.bandwidth"]);
    assert_eq!(overrides(), json!({}));
}

#[test]
fn a_backup_brings_back_a_namenode_that_has_lost_its_disk() {
    let mut cluster = Cluster::builder().racks("1").start();
    let bytes = cluster.put_random("/f", 1, 1000, &["--replication", "1"]);
    cluster.ok(&["admin", "backup", "meta"]);
    cluster.run(&["admin", "backup", "meta"]).fails(1, "use -f");
    cluster.down();

    let directory = cluster.node("nn1").dir;
    let mut restore = cluster.command(&["namenode", "--restore", "meta"]);
    restore.env("RDFS_NAMENODE__DIR", &directory);
    run(&mut restore).fails(1, "holds metadata already");
    std::fs::remove_dir_all(&directory).unwrap();
    run(&mut restore).ok();
    assert!(cluster.up(&[]).ok().stderr.contains("safe mode"));
    cluster.assert_holds("/f", &bytes);
    cluster.ok(&["admin", "safemode", "leave"]);
    cluster.ok(&["mv", "/f", "/g"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn recover_lease_closes_a_file_with_what_its_writer_has_synced() {
    let cluster = Cluster::builder().racks("3x1").start();
    let mut writer = cluster.client().create("/log", &Default::default()).await.unwrap();
    writer.write_bytes("synced".into()).await.unwrap();
    writer.sync().await.unwrap();
    assert_eq!(cluster.ok(&["admin", "recover-lease", "/log"]), "/log is closed, with 6 bytes.\n");
    cluster.assert_holds("/log", b"synced");
    assert!(writer.close().await.is_err());
}
