//! `rdfs balance`

use std::process::Stdio;

use super::{BLOCK, replicas_per_node};
use crate::harness::{Cluster, rdfs, run, wait_until};

/// Four nodes with 80 blocks of two replicas, and two more that joined later.
fn lopsided() -> (Cluster, Vec<u8>) {
    let builder = Cluster::builder().racks("2x2").quick().set("block.size", "64k").set("datanode.capacity", "8M");
    let mut cluster = builder.set("placement.policy", "balanced").start();
    let bytes = cluster.put_random("/f", 1, 80 * BLOCK, &["--replication", "2"]);
    cluster.up(&["--racks", "3x2"]).ok();
    cluster.wait_for_state("dn5", "live");
    cluster.wait_for_state("dn6", "live");
    (cluster, bytes)
}

#[test]
fn a_dry_run_moves_nothing_and_foretells_the_real_one() {
    let (cluster, bytes) = lopsided();
    let before = replicas_per_node(&cluster, "/f");
    let plan = cluster.json(&["balance", "--threshold", "2", "--dry-run"]);
    assert_eq!(replicas_per_node(&cluster, "/f"), before);

    let result = cluster.json(&["balance", "--threshold", "2"]);
    // The mean is 26.7 replicas and 2 points are 2.56, so each new node needs 25.
    assert_eq!([&plan["planned_moves"], &result["moved"]], [50, 50], "{plan} {result}");
    let after = replicas_per_node(&cluster, "/f");
    assert!(after.values().all(|count| (25..=29).contains(count)), "{after:?}");
    assert!(cluster.ok(&["balance", "--threshold", "2"]).contains("Nothing to move"));
    cluster.assert_holds("/f", &bytes);
}

#[test]
fn a_capped_run_is_slow_enough_to_kill_and_leaves_every_block_whole() {
    let (cluster, bytes) = lopsided();
    let arrived = || replicas_per_node(&cluster, "/f").into_iter().skip(4).map(|(_, count)| count).sum::<usize>();
    let arguments = ["balance", "--threshold", "2", "--bandwidth", "64k"];
    let mut balancer = cluster.command(&arguments).stdout(Stdio::null()).spawn().unwrap();
    wait_until("the first move", || arrived() > 0);
    balancer.kill().unwrap();
    balancer.wait().unwrap();
    cluster.wait_until_healthy();
    assert!(arrived() < 50);
    cluster.assert_holds("/f", &bytes);
    wait_until("a new run to finish the work", || cluster.run(&["balance", "--threshold", "2"]).code == 0);
    assert!(arrived() >= 50);
}

#[test]
fn a_threshold_out_of_range_is_bad_usage() {
    for threshold in ["0", "-1", "101", "nan", "ten"] {
        let outcome = run(&mut rdfs(&["balance", "--threshold", threshold]));
        assert!(outcome.code == 2 && outcome.stderr.contains("above 0 and at most 100"), "{}", outcome.stderr);
    }
}
