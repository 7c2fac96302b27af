//! Lost replicas are made again, whatever goes wrong on the way.

use std::collections::BTreeSet;

use rdfs_core::SchedulerKind;
use rdfs_proto::v1::RepairReport;

use crate::harness::{Builder, Cluster, eventually};

const BLOCK: usize = 64 << 10;
/// Under this cap a block takes a minute, so a test can look at copies in flight.
const CRAWL: &str = "1k";

fn builder(racks: &str) -> Builder {
    Cluster::builder().racks(racks).quick().set("block.size", "64k")
}

async fn repair_when(cluster: &Cluster, what: &str, holds: impl Fn(&RepairReport) -> bool) -> RepairReport {
    let admin = cluster.client().admin();
    eventually(what, async || {
        let repair = admin.report().await.unwrap().repair.unwrap();
        if holds(&repair) { Ok(repair) } else { Err(repair) }
    })
    .await
}

async fn configure(cluster: &Cluster, key: &str, value: &str) {
    cluster.client().admin().configure(key, Some(value)).await.unwrap();
}

fn is_idle(repair: &RepairReport) -> bool {
    repair.under_replicated + repair.copies_in_flight + repair.unexamined == 0
}

/// Kills a node that holds replicas of the file, and returns its name and how many it held.
fn lose_a_holder(cluster: &Cluster, path: &str) -> (String, u64) {
    let holders = cluster.holders(path).concat();
    let lost = holders[0].clone();
    cluster.kill(&lost);
    cluster.wait_for_state(&lost, "dead");
    let held = holders.iter().filter(|node| **node == lost).count();
    (lost, held as u64)
}

#[tokio::test(flavor = "multi_thread")]
async fn each_scheduler_copies_exactly_what_was_lost_and_keeps_the_rack_rule() {
    let cluster = builder("3x3").start();
    let bytes = cluster.put_random("/f", 1, 60 * BLOCK, &[]);
    let mut lost = 0;
    for scheduler in SchedulerKind::ALL {
        configure(&cluster, "repair.scheduler", scheduler.name()).await;
        lost += lose_a_holder(&cluster, "/f").1;
        let repair = repair_when(&cluster, "the repair", |repair| repair.copies_done >= lost && is_idle(repair)).await;
        assert_eq!((repair.scheduler.as_str(), repair.copies_done), (scheduler.name(), lost));
        cluster.wait_until_healthy();
        for block in cluster.blocks("/f") {
            let racks: Vec<_> = block["replicas"].as_array().unwrap().iter().map(|at| at["rack"].as_str()).collect();
            assert!(racks.len() == 3 && BTreeSet::from_iter(racks).len() >= 2, "{scheduler}: {block}");
        }
    }
    cluster.assert_holds("/f", &bytes);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_returns_cancels_the_copies_that_it_makes_needless() {
    let cluster = builder("2x2").set("repair.bandwidth", CRAWL).start();
    cluster.put_random("/f", 2, 40 * BLOCK, &[]);
    let placed = |cluster: &Cluster| cluster.holders("/f").into_iter().map(BTreeSet::from_iter).collect::<Vec<_>>();
    let before = placed(&cluster);
    let (lost, _) = lose_a_holder(&cluster, "/f");
    repair_when(&cluster, "copies in flight", |repair| repair.copies_in_flight > 0).await;

    cluster.start(&lost);
    let repair = repair_when(&cluster, "the copies to be called off", is_idle).await;
    assert_eq!((repair.copies_done, repair.copies_failed, repair.bytes_left), (0, 0, 0));
    assert_eq!(placed(&cluster), before);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_cap_holds_copies_back_until_it_is_lifted_and_watch_shows_both() {
    let cluster = builder("2x2").set("repair.bandwidth", CRAWL).start();
    let bytes = cluster.put_random("/f", 3, 20 * BLOCK, &[]);
    let (lost, held) = lose_a_holder(&cluster, "/f");
    let crawling = repair_when(&cluster, "copies to crawl", |repair| repair.copies_in_flight > 0).await;
    assert_eq!((crawling.copies_done, crawling.bytes_left), (0, held * BLOCK as u64));
    let line = cluster.ok(&["watch", "--count", "1"]);
    for part in [format!("1/2 live ({lost} dead)"), format!("{held} under-replicated"), "in flight".to_owned()] {
        assert!(line.contains(&part) && line.lines().count() == 1, "{part} is not in {line}");
    }

    configure(&cluster, "repair.bandwidth", "unlimited").await;
    assert_eq!(repair_when(&cluster, "the repair", is_idle).await.copies_done, held);
    assert!(cluster.ok(&["watch", "--count", "1"]).ends_with("20 blocks: 0 under-replicated, 0 at risk, 0 missing\n"));
    cluster.assert_holds("/f", &bytes);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_copy_whose_source_hangs_is_made_from_another_before_that_node_counts_as_stale() {
    let builder = Cluster::builder().racks("2x2").set("heartbeat.interval", "200ms").set("repair.bandwidth", CRAWL);
    let cluster = builder.set("heartbeat.stale_after", "10m").set("heartbeat.dead_after", "20m").start();
    let bytes = cluster.put_random("/f", 4, 4 * BLOCK, &["--replication", "2"]);
    cluster.ok(&["setrep", "3", "/f"]);
    let stuck = repair_when(&cluster, "a copy in flight", |repair| !repair.copies.is_empty()).await.copies.remove(0);
    cluster.pause(&stuck.source);

    configure(&cluster, "repair.bandwidth", "unlimited").await;
    let repair = repair_when(&cluster, "the second try", |repair| repair.copies_done == 1 && is_idle(repair)).await;
    assert!(repair.copies_failed >= 1, "{repair:?}");
    assert_eq!(cluster.reported(&stuck.source)["state"], "live");
    cluster.resume(&stuck.source);
    cluster.wait_until_healthy();
    cluster.assert_holds("/f", &bytes);
}
