//! Copies from one DataNode to another.

use rdfs_core::ErrorKind;
use rdfs_proto::v1::ReplicaState;

use crate::rig::{block, cluster, content, wait_until};
use crate::stream::{Stream, write};

#[tokio::test]
async fn a_copy_has_the_blocks_length_and_is_reported_without_waiting_for_a_heartbeat() {
    let [a, b] = cluster(&[]).await;
    a.namenode.books.lock().orders.interval_ms = 3_600_000;
    for (id, (written, length)) in
        (1..).zip([(0, 0), (4096, 4096), (600_000, 600_000), (600_000, 300_001), (600_000, 9)])
    {
        write(&[&a], id, 3, written).await.unwrap();
        a.copy(block(id, 3, length), &b).await.unwrap();
        b.assert_holds(id, 3, length).await;
    }
}

#[tokio::test]
async fn a_copy_replaces_a_stale_or_corrupt_replica_but_not_a_newer_one() {
    let [a, mut b] = cluster(&[]).await;
    for (id, length) in [(1, 1000), (2, 100_000)] {
        write(&[&a], id, 2, length).await.unwrap();
        Stream::open(&[&b], block(id, 1, 0)).await.flush(0..500).await.unwrap();
        a.copy(block(id, 2, length), &b).await.unwrap();
        b.damage(id, 600);
        assert_eq!(b.copy(block(id, 2, length), &a).await.unwrap_err().kind(), ErrorKind::Corrupt);
        b.reports(id, ReplicaState::Corrupt, 2, length).await;
        for _also_over_a_good_one in 0..2 {
            a.copy(block(id, 2, length), &b).await.unwrap();
        }
        b.restart().await;
        b.assert_holds(id, 2, length).await;

        write(&[&b], id, 3, 77).await.unwrap();
        assert_eq!(a.copy(block(id, 2, length), &b).await.unwrap_err().kind(), ErrorKind::Stale);
        assert_eq!(a.copy(block(id, 3, 77), &b).await.unwrap_err().kind(), ErrorKind::Stale);
        b.assert_holds(id, 3, 77).await;
    }
    assert_eq!(b.files().len(), 2);
}

#[tokio::test]
async fn a_cancelled_copy_leaves_the_target_as_it_was() {
    let [a, b] = cluster(&[]).await;
    write(&[&a], 1, 2, 4_000_000).await.unwrap();
    write(&[&b], 1, 1, 50_000).await.unwrap();
    let progress = a.start_copy(block(1, 2, 4_000_000), &b, 300_000).await.unwrap();
    wait_until("the copy to arrive", || b.files().len() == 4).await;
    assert!(b.read(1, 1, 0..50_000).await.unwrap() == content(50_000));
    drop(progress);
    wait_until("the partial files to go", || b.files().len() == 2).await;
    b.assert_holds(1, 1, 50_000).await;
}

#[tokio::test]
async fn a_copy_under_a_tiny_cap_shows_progress_within_its_first_packet() {
    let [a, b] = cluster(&[]).await;
    write(&[&a], 1, 1, 200_000).await.unwrap();
    let mut progress = a.start_copy(block(1, 1, 200_000), &b, 1000).await.unwrap();
    let mut early = 0;
    while early == 0 {
        early = progress.message().await.unwrap().unwrap().copied;
    }
    assert!(early < 200_000);
}

#[tokio::test]
async fn a_deposed_leader_cannot_order_a_copy() {
    let [a, b] = cluster(&[]).await;
    write(&[&a], 1, 1, 10).await.unwrap();
    a.namenode.books.lock().orders.term = 2;
    wait_until("the new term", || a.namenode.member(&a.info, |member| member.term) == Some(2)).await;
    assert_eq!(a.copy(block(1, 1, 10), &b).await.unwrap_err().kind(), ErrorKind::Stale);
}
