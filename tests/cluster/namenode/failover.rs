//! Three NameNodes: elections, catching up, and changes of membership.

use rdfs_core::ErrorKind;
use rdfs_proto::v1::name_node_client::NameNodeClient;
use rdfs_proto::{error_of, v1};
use tonic::metadata::MetadataValue;

use super::connect;
use crate::harness::{Cluster, eventually, wait_until};

fn followers(cluster: &Cluster) -> Vec<&'static str> {
    let leader = cluster.leader();
    ["nn1", "nn2", "nn3"].into_iter().filter(|name| *name != leader).collect()
}

#[test]
fn a_member_that_lost_its_disk_is_replaced_from_a_snapshot_and_can_lead() {
    let cluster = Cluster::builder().racks("3x1").namenodes(3).set("namenode.snapshot_after", "1k").start();
    let bytes = cluster.put_random("/f", 1, 100_000, &[]);
    // One entry each, and more than the log keeps behind a snapshot.
    let directories: Vec<String> = (0..80).map(|n| format!("/d/{n}")).collect();
    directories.iter().for_each(|path| drop(cluster.ok(&["mkdir", "-p", path])));

    // The founder goes first: starting empty, it must not found a second cluster.
    for name in ["nn1", "nn2", "nn3"] {
        cluster.kill(name);
        std::fs::remove_dir_all(cluster.node(name).dir).unwrap();
        cluster.start(name);
        cluster.ok(&["mkdir", &format!("/after-{name}")]);
    }
    assert!(cluster.log("nn1").contains("installed the leader's snapshot"));
    cluster.assert_holds("/f", &bytes);
    assert_eq!(cluster.json(&["ls", "/d"]).as_array().unwrap().len(), 80);
    assert_eq!(cluster.json(&["admin", "namenodes"]).as_array().unwrap().len(), 3);
}

#[test]
fn one_namenode_grows_to_three_and_can_then_be_removed() {
    let mut cluster = Cluster::builder().racks("3x1").start();
    let bytes = cluster.put_random("/f", 1, 100_000, &[]);
    cluster.run(&["admin", "remove-namenode", "nn1"]).fails(1, "no majority");
    cluster.up(&["--namenodes", "3"]).ok();
    wait_until("the DataNodes to find the new NameNodes", || {
        ["nn2", "nn3"].iter().all(|name| cluster.log(name).matches("a DataNode is live").count() >= 3)
    });
    cluster.kill("nn1");
    cluster.assert_holds("/f", &bytes);
    cluster.ok(&["admin", "remove-namenode", "nn1"]);
    cluster.put_random("/g", 2, 1000, &[]);
    assert_eq!(cluster.json(&["admin", "namenodes"]).as_array().unwrap().len(), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_deposed_leader_answers_no_read_from_its_old_state() {
    let cluster = Cluster::builder().racks("1x1").namenodes(3).start();
    let (old, others) = (cluster.leader(), followers(&cluster));
    cluster.ok(&["mkdir", "/doomed"]);
    cluster.pause(&old);
    cluster.ok(&["rm", "-r", "/doomed"]);

    // Cut off as well, it cannot learn that it was deposed.
    others.iter().for_each(|name| cluster.pause(name));
    let mut direct = NameNodeClient::new(connect(&cluster, &old));
    let read = tokio::spawn(async move { direct.stat(v1::StatRequest { path: "/doomed".into() }).await });
    cluster.resume(&old);
    assert_eq!(error_of(read.await.unwrap().unwrap_err()).kind(), ErrorKind::NotLeader);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_change_repeated_to_the_next_leader_takes_effect_once() {
    let cluster = Cluster::builder().racks("1x1").namenodes(3).start();
    cluster.ok(&["mkdir", "/a"]);
    let rename = async || {
        let mut request =
            tonic::Request::new(v1::RenameRequest { source: "/a".into(), target: "/b".into(), overwrite: false });
        // RequestId { client: 1, sequence: 1 }
        request
            .metadata_mut()
            .insert_bin("x-rdfs-request-bin", MetadataValue::from_bytes(&[9, 1, 0, 0, 0, 0, 0, 0, 0, 16, 1]));
        NameNodeClient::new(connect(&cluster, &cluster.leader())).rename(request).await.map(drop).map_err(error_of)
    };
    eventually("the rename", rename).await;
    cluster.ok(&["mv", "/b", "/a"]);
    cluster.kill(&cluster.leader());
    eventually("the repeat", rename).await;
    cluster.ok(&["stat", "/a"]);
    cluster.run(&["stat", "/b"]).fails(1, "does not exist");
}

#[test]
fn a_minority_takes_no_change_and_the_cluster_goes_on_when_a_member_returns() {
    let cluster = Cluster::builder().racks("1x1").namenodes(3).start();
    let others = followers(&cluster);
    others.iter().for_each(|name| cluster.kill(name));
    assert_eq!(cluster.run(&["mkdir", "/lonely", "--set", "client.retry_for=1s"]).code, 1);
    cluster.start(others[0]);
    cluster.ok(&["mkdir", "/together"]);
}
