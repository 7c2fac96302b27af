//! Caps on space and speed, and what a node measures of itself.

use std::time::{Duration, Instant};

use rdfs_core::ErrorKind;
use rdfs_proto::v1::{ReadRequest, TaskReport};

use crate::rig::{Node, block, cluster, wait_until};
use crate::stream::write;

#[tokio::test]
async fn a_node_at_its_capacity_is_blamed_and_takes_what_still_fits() {
    let [a] = cluster(&[]).await;
    let small = Node::join(&a.namenode, &[("datanode.capacity", "100000")]).await;
    write(&[&a, &small], 1, 1, 90_000).await.unwrap();
    for (id, length) in [(2, 10_001), (3, 50_000)] {
        assert_eq!(write(&[&a, &small], id, 1, length).await, Err((1, ErrorKind::NoSpace)));
    }
    assert_eq!(write(&[&small], 4, 1, 10_000).await.map(drop), Ok(()));
    small.assert_holds(4, 1, 10_000).await;
    let stats = a.namenode.member(&small.info, |member| member.stats).unwrap();
    assert_eq!([stats.capacity, stats.used, stats.remaining], [100_000, 100_000, 0]);
}

#[tokio::test]
async fn no_transfer_is_faster_than_a_cap() {
    const LEAST: Duration = Duration::from_millis(250);
    let [free] = cluster(&[]).await;
    write(&[&free], 2, 1, 300_000).await.unwrap();
    for cap in ["datanode.disk_bandwidth", "datanode.network_bandwidth"] {
        let capped = Node::join(&free.namenode, &[(cap, "1MB")]).await;
        let start = Instant::now();
        write(&[&capped], 1, 1, 300_000).await.unwrap();
        assert!(start.elapsed() > LEAST);
        capped.read(1, 1, 0..300_000).await.unwrap();
        assert!(start.elapsed() > 2 * LEAST);
        free.copy(block(2, 1, 300_000), &capped).await.unwrap();
        assert!(start.elapsed() > 3 * LEAST);
    }
}

#[tokio::test]
async fn a_capped_network_measures_lower_than_the_peer_that_probes_it() {
    let [free] = cluster(&[]).await;
    let capped = Node::join(&free.namenode, &[("datanode.network_bandwidth", "100kB")]).await;
    let namenode = &free.namenode;
    namenode.member(&free.info, |member| member.probe = Some(capped.info.clone()));
    namenode.member(&capped.info, |member| member.probe = Some(free.info.clone()));
    let bandwidth = |node: &Node| namenode.member(&node.info, |member| member.stats.bandwidth).unwrap();
    wait_until("both to be measured", || bandwidth(&capped) > 0 && bandwidth(&free) > 500_000).await;
    assert!(bandwidth(&capped) <= 100_000);
}

#[tokio::test]
async fn reported_tasks_replace_the_nodes_own_measure_and_idleness_does_not_lower_it() {
    let [a] = cluster(&[]).await;
    let compute = || a.namenode.member(&a.info, |member| member.stats.compute).unwrap();
    assert!(compute() > 0.0);
    for finished in [400, 600, 0] {
        a.client().report_tasks(TaskReport { finished }).await.unwrap();
    }
    wait_until("the tasks to count", || compute() == 1000.0).await;
}

#[tokio::test]
async fn a_reader_that_takes_nothing_is_dropped_with_an_error() {
    let [a] = cluster(&[("datanode.stall_timeout", "2s")]).await;
    let file = a.dir.path().join("replicas/000");
    write(&[&a], 1, 1, 0).await.unwrap();
    // Larger than any buffer on the way. The node leaves verifying to the reader, so holes will do.
    for (name, size) in [("blk_2_1_67108864_00000000", 64 << 20), ("blk_2.crc", 1 << 20)] {
        std::fs::File::create(file.join(name)).unwrap().set_len(size).unwrap();
    }
    let mut a = a;
    a.restart().await;
    let request = ReadRequest { replica: Some(a.replica(2, 1)), offset: 0, length: 64 << 20, checksums_only: false };
    let mut packets = a.client().read_block(request).await.unwrap().into_inner();
    for transfers in [1, 0] {
        wait_until("the count", || a.namenode.member(&a.info, |member| member.stats.transfers) == Some(transfers))
            .await;
    }
    while packets.message().await.map(Option::unwrap).is_ok() {}
}
