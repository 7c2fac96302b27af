//! Writes whose DataNodes die or hang.

use std::io::Write;
use std::process::Stdio;

use rdfs_client::{CreateOptions, ErrorKind};
use tokio::io::AsyncWriteExt;

use super::disks::stored_replicas;
use super::{assert_holds, content, last_holders};
use crate::harness::{Cluster, assert_same, eventually, random_bytes, wait_for};

#[test]
fn a_put_from_stdin_outlives_two_of_its_datanodes_and_the_leader() {
    let cluster = Cluster::builder().namenodes(3).start();
    let (data, mut nodes) = (random_bytes(1, 12 << 20), cluster.nodes());
    let mut put = cluster.command(&["put", "--block-size", "8M", "-", "/f"]).stdin(Stdio::piped()).spawn().unwrap();
    let mut stdin = put.stdin.take().unwrap();
    let (start, rest) = data.split_at(6 << 20);
    for (turn, piece) in start.chunks(2 << 20).enumerate() {
        stdin.write_all(piece).unwrap();
        let written_to = || {
            let mut replicas = stored_replicas(&nodes).into_iter();
            replicas.find(|replica| !replica.finalized).map(|replica| replica.node).ok_or("none")
        };
        let victim = if turn < 2 { wait_for("a replica that is being written", written_to) } else { cluster.leader() };
        cluster.kill(&victim);
        nodes.retain(|node| node.name != victim);
    }
    stdin.write_all(rest).unwrap();
    drop(stdin);

    assert!(put.wait().unwrap().success());
    cluster.assert_holds("/f", &data);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_writer_replaces_a_hung_node_at_any_place_in_its_pipeline() {
    let cluster =
        Cluster::builder().set("client.datanode_timeout", "3s").set("datanode.pipeline_timeout", "3s").start();
    let (client, data) = (cluster.client(), content(2, 1 << 20));
    let mut writer = client.create("/f", &CreateOptions::new()).await.unwrap();
    let mut pieces = data.chunks(300_001);
    writer.write_all(pieces.next().unwrap()).await.unwrap();
    writer.sync().await.unwrap();
    for (place, piece) in pieces.enumerate() {
        let hung = last_holders(&client, "/f").await.swap_remove(place);
        cluster.pause(&hung);
        writer.write_all(piece).await.unwrap();
        writer.flush().await.unwrap();
        let pipeline = last_holders(&client, "/f").await;
        assert!(pipeline.len() == 3 && !pipeline.contains(&hung), "{hung} hung, and the pipeline is {pipeline:?}");
        cluster.resume(&hung);
    }
    assert_eq!(writer.close().await.unwrap().replicas, 3);
    assert_holds(&client, "/f", &data).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_replica_that_missed_an_append_is_never_served_and_is_removed() {
    let cluster = Cluster::builder().racks("2x2").set("client.retry_for", "2s").start();
    let (client, data) = (cluster.client(), content(3, 90_000));
    client.write("/f", data.slice(..40_000), &CreateOptions::new()).await.unwrap();
    let mut writer = client.append("/f").await.unwrap();
    writer.write_all(&data[40_000..50_000]).await.unwrap();
    writer.flush().await.unwrap();
    let stale = last_holders(&client, "/f").await.swap_remove(1);
    cluster.kill(&stale);
    writer.write_all(&data[50_000..]).await.unwrap();
    writer.close().await.unwrap();

    let current = last_holders(&client, "/f").await;
    current.iter().for_each(|node| cluster.kill(node));
    cluster.start(&stale);
    let error = client.open("/f").await.unwrap().read_at(0, 10).await.unwrap_err();
    assert!(error.kind() == ErrorKind::Unavailable && error.message().contains("of /f"), "{error}");

    current.iter().for_each(|node| cluster.start(node));
    let nodes = cluster.nodes();
    let only_current = async || {
        let replicas = stored_replicas(&nodes);
        let whole = |path| std::fs::read(path).is_ok_and(|bytes| bytes == data);
        if replicas.len() == 3 && replicas.iter().all(|at| whole(at.path.clone())) { Ok(()) } else { Err(replicas) }
    };
    eventually("the stale replica to go", only_current).await;
    assert_same(&client.read("/f").await.unwrap(), &data);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_writer_waits_for_its_only_node_to_come_back() {
    let cluster = Cluster::builder().racks("1").set("block.replication", "1").start();
    let (client, data) = (cluster.client(), content(4, 3000));
    let mut writer = client.create("/f", &CreateOptions::new()).await.unwrap();
    writer.write_all(&data[..1000]).await.unwrap();
    writer.sync().await.unwrap();
    cluster.kill("dn1");
    writer.write_all(&data[1000..]).await.unwrap();
    let closing = tokio::spawn(writer.close());
    cluster.start("dn1");

    closing.await.unwrap().unwrap();
    assert_holds(&client, "/f", &data).await;
}
