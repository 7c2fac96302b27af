//! What NameNodes hear, and which of their orders count.

use rdfs_core::{ClusterId, ErrorKind};
use rdfs_datanode::DataNode;
use rdfs_proto::v1::ReplicaState;
use tokio_util::sync::CancellationToken;

use crate::namenode::NameNode;
use crate::rig::{block, cluster, wait_until};
use crate::stream::{Stream, write};

#[tokio::test]
async fn a_deletion_spares_a_higher_stamp_and_cuts_off_a_writer() {
    let [a] = cluster(&[]).await;
    write(&[&a], 1, 1, 100_000).await.unwrap();
    write(&[&a], 2, 2, 500).await.unwrap();
    let mut stream = Stream::open(&[&a], block(3, 1, 0)).await;
    stream.flush(0..10).await.unwrap();
    a.namenode.member(&a.info, |member| member.delete = (1..=4).map(|id| block(id, 1, 0)).collect());
    for id in [1, 3, 4] {
        a.reports(id, ReplicaState::Absent, 0, 0).await;
    }
    assert_eq!(a.namenode.member(&a.info, |member| member.stats.used), Some(500));
    assert_eq!(stream.finish(10..20).await, Err((0, ErrorKind::Stale)));
    a.assert_holds(2, 2, 500).await;
    wait_until("the files to go", || a.files().len() == 1).await;
}

#[tokio::test]
async fn a_learnt_namenode_gets_reports_and_deposes_the_old_one() {
    let [a] = cluster(&[]).await;
    write(&[&a], 1, 1, 10).await.unwrap();
    let (old, new) = (&a.namenode, NameNode::start(&a.settings, a.namenode.cluster).await);
    new.books.lock().orders.term = 2;
    old.books.lock().orders.namenodes = vec![old.address.to_string(), new.address.to_string()];
    wait_until("the report", || new.replica(&a.info, 1).is_some()).await;
    wait_until("the new term", || old.member(&a.info, |member| member.term) == Some(2)).await;

    old.member(&a.info, |member| member.delete = vec![block(1, 1, 0)]);
    wait_until("the order to be taken", || old.member(&a.info, |member| member.delete.is_empty()) == Some(true)).await;
    write(&[&a], 2, 1, 10).await.unwrap();
    a.assert_holds(2, 1, 10).await;
    a.assert_holds(1, 1, 10).await;
}

#[tokio::test]
async fn a_namenode_with_two_names_has_one_session() {
    let [mut a] = cluster(&[]).await;
    a.stop().await;
    a.namenode.books.lock().orders.namenodes = vec![a.namenode.address.to_string()];
    a.start_with(a.namenode.address.as_str().replace("127.0.0.1", "localhost").parse().unwrap()).await;
    for id in 1..=5 {
        write(&[&a], id, 1, 10).await.unwrap();
        a.assert_holds(id, 1, 10).await;
    }
    assert_eq!(a.namenode.books.lock().registrations, 2);
}

#[tokio::test]
async fn lost_changes_are_sent_again_and_a_long_report_comes_in_pieces() {
    let [mut a] = cluster(&[]).await;
    a.namenode.books.lock().lose = 3;
    write(&[&a], 1, 1, 0).await.unwrap();
    a.assert_holds(1, 1, 0).await;

    a.stop().await;
    for id in 2..=10_001 {
        let shelf = a.dir.path().join(format!("replicas/{:03x}", id / 256));
        std::fs::create_dir_all(&shelf).unwrap();
        std::fs::hard_link(
            a.dir.path().join("replicas/000/blk_1_1_0_00000000"),
            shelf.join(format!("blk_{id}_1_0_00000000")),
        )
        .unwrap();
    }
    a.start().await;
    assert_eq!(a.namenode.member(&a.info, |member| member.replicas.len()), Some(10_001));
    a.namenode.books.lock().members.clear();
    a.assert_holds(10_001, 1, 0).await;
}

#[tokio::test]
async fn replicas_in_the_wrong_subdirectory_are_served_after_a_start() {
    let [mut a] = cluster(&[]).await;
    let blocks = [(300, 100), (5000, 100_000)];
    for (id, length) in blocks {
        write(&[&a], id, 1, length).await.unwrap();
    }
    a.stop().await;
    let (homes, wrong) = (a.files(), a.dir.path().join("replicas/000"));
    std::fs::create_dir(&wrong).unwrap();
    for file in &homes {
        std::fs::rename(file, wrong.join(file.file_name().unwrap())).unwrap();
    }
    std::fs::remove_dir(homes[0].parent().unwrap()).unwrap();
    a.start().await;
    for (id, length) in blocks {
        a.assert_holds(id, 1, length).await;
    }
    assert!(a.files().len() == 3 && homes.iter().all(|home| home.exists()));
}

#[tokio::test]
async fn the_namenode_of_another_cluster_stops_the_daemon() {
    let [mut a] = cluster(&[]).await;
    a.stop().await;
    let stranger = NameNode::start(&a.settings, ClusterId::random()).await;
    let daemon = DataNode::start(&a.settings, &[stranger.address], "").await.unwrap();
    let status = daemon.status();
    let error = daemon.run(CancellationToken::new()).await.unwrap_err();
    assert!(error.message().ends_with("the DataNode is of another cluster"), "{error}");
    assert!(status.ready().is_err());
}
