//! Reads whose DataNodes die, hang or hold damaged replicas.

use std::fs::File;
use std::os::unix::fs::FileExt;

use rdfs_client::{CreateOptions, ErrorKind};
use tokio::io::AsyncWriteExt;

use super::disks::stored_replicas;
use super::{BLOCK, assert_holds, content, last_holders, small_blocks};
use crate::harness::{Cluster, assert_same, eventually};

#[tokio::test(flavor = "multi_thread")]
async fn no_read_fails_when_a_node_hangs_or_a_whole_rack_is_lost() {
    let cluster = Cluster::builder().start();
    let (client, data) = (cluster.client(), content(1, 30 * BLOCK));
    client.write("/f", data.clone(), &small_blocks()).await.unwrap();
    let early = client.open("/f").await.unwrap();

    cluster.pause("dn1");
    assert_holds(&cluster.client(), "/f", &data).await;
    cluster.resume("dn1");

    cluster.kill("/rack2");
    assert_same(&early.read_at(0, data.len()).await.unwrap(), &data);
    cluster.client().download("/f", cluster.local("f"), false, |_| {}).await.unwrap();
    assert_same(&std::fs::read(cluster.local("f")).unwrap(), &data);
}

#[tokio::test(flavor = "multi_thread")]
async fn damaged_replicas_make_up_for_each_other_until_one_chunk_is_lost_in_all() {
    let cluster = Cluster::builder().racks("2,1").start();
    let (client, data, nodes) = (cluster.client(), content(2, BLOCK), cluster.nodes());
    let damage = async |path, offsets: [u64; 3]| {
        client.write(path, data.clone(), &CreateOptions::new()).await.unwrap();
        let block = client.block_locations(path, 0, 0).await.unwrap()[0].block.id;
        let replicas = stored_replicas(&nodes).into_iter().filter(|replica| replica.block == block.0);
        for (replica, offset) in replicas.zip(offsets) {
            File::options().write(true).open(replica.path).unwrap().write_all_at(b"damage", offset).unwrap();
        }
        block
    };

    damage("/patchy", [100, 30_000, 60_000]).await;
    assert_holds(&client, "/patchy", &data).await;

    let block = damage("/lost", [30_000; 3]).await;
    let error = client.download("/lost", cluster.local("lost"), false, |_| {}).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Corrupt);
    assert!(error.message().contains(&format!("({block}) of /lost")), "{error}");
    assert!(!cluster.local("lost").exists());
    let on_record = async || {
        let replicas = client.block_locations("/lost", 0, 0).await.unwrap().remove(0).replicas;
        if replicas.len() == 3 && replicas.iter().all(|replica| replica.corrupt) { Ok(()) } else { Err(replicas) }
    };
    eventually("the NameNode to know of the damage", on_record).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reader_fails_rather_than_guess_the_length_of_an_open_file() {
    let cluster = Cluster::builder().racks("2").set("client.retry_for", "1s").start();
    let client = cluster.client();
    let mut writer = client.create("/f", &CreateOptions::new()).await.unwrap();
    writer.write_all(b"flushed").await.unwrap();
    writer.flush().await.unwrap();
    let pipeline = last_holders(&client, "/f").await;

    cluster.kill(&pipeline[0]);
    assert_holds(&client, "/f", b"flushed").await;
    cluster.kill(&pipeline[1]);
    assert_eq!(client.read("/f").await.unwrap_err().kind(), ErrorKind::Unavailable);
}
