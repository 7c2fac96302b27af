//! Lease recovery, and replicas that turn out to be damaged.

use std::os::unix::fs::MetadataExt;

use rdfs_core::ErrorKind;
use rdfs_proto::error_of;
use rdfs_proto::v1::{RecoveryRequest, ReplicaState, StoppedReplica};

use crate::rig::{Node, block, cluster, content};
use crate::stream::{Stream, write};

async fn stop(node: &Node, id: u64, stamp: u64) -> StoppedReplica {
    node.client().stop_replica(node.recovery(block(id, stamp, 0))).await.unwrap().into_inner()
}

async fn seal(node: &Node, request: RecoveryRequest) -> Result<(), ErrorKind> {
    node.client().seal_replica(request).await.map(drop).map_err(|status| error_of(status).kind())
}

async fn is_corrupt(node: &Node, id: u64) -> bool {
    node.client().verify_replica(node.replica(id, 0)).await.unwrap().into_inner().corrupt
}

#[tokio::test]
async fn recovery_cuts_off_the_writer_and_seals_at_the_agreed_length() {
    let [mut a] = cluster(&[]).await;
    let mut stream = Stream::open(&[&a], block(1, 1, 0)).await;
    stream.flush(0..50_000).await.unwrap();
    assert_eq!(stop(&a, 1, 3).await, StoppedReplica { block: Some(block(1, 1, 50_000)), intact: true });
    assert_eq!(stream.finish(50_000..50_001).await, Err((0, ErrorKind::Stale)));

    a.restart().await;
    assert_eq!(Stream::open(&[&a], block(1, 2, 100)).await.finalized().await, Err((0, ErrorKind::Stale)));
    assert_eq!(stop(&a, 1, 4).await, StoppedReplica { block: Some(block(1, 1, 50_000)), intact: false });
    for refused in [
        a.recovery(block(1, 3, 100)),
        a.recovery(block(1, 4, 50_001)),
        RecoveryRequest { term: 0, ..a.recovery(block(1, 4, 9)) },
    ] {
        assert_eq!(seal(&a, refused).await, Err(ErrorKind::Stale));
    }
    for _repeat in 0..2 {
        assert_eq!(seal(&a, a.recovery(block(1, 4, 40_001))).await, Ok(()));
    }
    a.assert_holds(1, 4, 40_001).await;
}

#[tokio::test]
async fn a_writer_that_arrives_after_recovery_is_refused() {
    let [a] = cluster(&[]).await;
    assert_eq!(stop(&a, 1, 2).await, StoppedReplica::default());
    assert_eq!(write(&[&a], 1, 1, 10).await, Err((0, ErrorKind::Stale)));
}

#[tokio::test]
async fn a_corrupt_replica_stays_marked_and_its_sound_chunks_stay_readable() {
    let [mut a] = cluster(&[]).await;
    write(&[&a], 1, 1, 100_000).await.unwrap();
    assert!(!is_corrupt(&a, 1).await);
    a.damage(1, 60_000);
    assert!(is_corrupt(&a, 1).await);
    a.restart().await;
    a.reports(1, ReplicaState::Corrupt, 1, 100_000).await;
    assert!(a.read(1, 1, 0..59_904).await.unwrap() == content(59_904));
    assert!(a.read(1, 1, 60_416..100_000).await.unwrap() == content(100_000)[60_416..]);
    assert_eq!(stop(&a, 1, 2).await, StoppedReplica { block: Some(block(1, 1, 59_904)), intact: false });
}

#[tokio::test]
async fn a_read_reports_a_replica_that_is_short_or_lacks_a_file() {
    let [a] = cluster(&[]).await;
    for (id, length) in [(1, 100_000), (2, 100_000), (3, 1000), (4, 1000), (5, 1000)] {
        write(&[&a], id, 1, length).await.unwrap();
    }
    std::fs::write(a.data_file(1), content(99_999)).unwrap();
    std::fs::remove_file(a.data_file(2).with_file_name("blk_2.crc")).unwrap();
    std::fs::write(a.data_file(3), content(999)).unwrap();
    a.damage(4, 900);
    std::fs::remove_file(a.data_file(5)).unwrap();
    for (id, length) in [(1, 100_000), (2, 100_000), (3, 1000), (4, 1000)] {
        assert_eq!(a.read(id, 1, 0..10).await.unwrap_err().kind(), ErrorKind::Corrupt);
        a.reports(id, ReplicaState::Corrupt, 1, length).await;
    }
    assert_eq!(a.read(5, 1, 0..10).await.unwrap_err().kind(), ErrorKind::NotFound);
    a.reports(5, ReplicaState::Absent, 0, 0).await;
    assert_eq!(a.read(1, 1, 0..10).await, Ok(content(10)));
}

#[tokio::test]
async fn the_scanner_goes_on_where_it_stopped() {
    let [mut a] = cluster(&[]).await;
    for id in 1..=3 {
        write(&[&a], id, 1, 1000).await.unwrap();
        a.damage(id, 0);
    }
    a.stop().await;
    std::fs::write(a.dir.path().join("scan"), format!("{:020}\n", 2)).unwrap();
    a.settings.set("datanode.scan_period", "4s").unwrap();
    a.start().await;
    let marked = |id| a.data_file(id).metadata().map(|file| (file.ctime(), file.ctime_nsec())).unwrap();
    for id in 1..=3 {
        a.reports(id, ReplicaState::Corrupt, 1, 1000).await;
    }
    assert!(marked(2) < marked(1), "the pass starts at the saved block");
}
