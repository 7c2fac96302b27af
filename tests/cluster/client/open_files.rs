//! Files that have a writer: what readers see, and what is left when the writer goes.

use std::time::{Duration, Instant};

use rdfs_client::{Client, CreateOptions, Error, ErrorKind};
use tokio::io::AsyncWriteExt;

use super::{BLOCK, assert_holds, content, last_holders, small_blocks};
use crate::harness::{Cluster, assert_same, eventually};

async fn closed(client: &Client, path: &str) {
    let is_closed = async || client.stat(path).await.map(|status| !status.open).unwrap().then_some(()).ok_or("open");
    eventually("the file to be closed", is_closed).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn readers_see_each_flush_append_and_truncation() {
    let cluster = Cluster::builder().racks("2,1").start();
    let (client, data) = (cluster.client(), content(1, 3 * BLOCK));
    let mut writer = client.create("/log", &small_blocks()).await.unwrap();
    let mut length = 0;
    for (end, sync) in [(0, true), (1, false), (700, true), (1024, false), (BLOCK, true), (BLOCK + 100, false)] {
        writer.write_all(&data[length..end]).await.unwrap();
        if sync {
            writer.sync().await.unwrap()
        } else {
            writer.flush().await.unwrap()
        }
        assert_holds(&client, "/log", &data[..end]).await;
        length = end;
    }
    assert_eq!(client.append("/log").await.unwrap_err().kind(), ErrorKind::Busy);
    writer.close().await.unwrap();

    for end in [BLOCK + 101, BLOCK + 101, 2 * BLOCK + 5000] {
        let mut writer = client.append("/log").await.unwrap();
        writer.write_all(&data[length..end]).await.unwrap();
        writer.flush().await.unwrap();
        assert_holds(&client, "/log", &data[..end]).await;
        assert_eq!(writer.close().await.unwrap().status.length, end as u64);
        length = end;
    }
    assert_eq!(client.block_locations("/log", 0, 0).await.unwrap().len(), 3, "appends fill the last block");

    client.truncate("/log", BLOCK as u64 + 300).await.unwrap();
    let mut writer = client.append("/log").await.unwrap();
    writer.write_all(b"new end").await.unwrap();
    writer.close().await.unwrap();
    let expected = [&data[..BLOCK + 300], b"new end"].concat();
    assert_holds(&client, "/log", &expected).await;
    client.write("/same", expected, &CreateOptions::new()).await.unwrap();
    assert_eq!(client.checksum("/log").await.unwrap().crc32c, client.checksum("/same").await.unwrap().crc32c);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_file_whose_writer_is_gone_is_closed_with_all_that_was_flushed() {
    let cluster = Cluster::builder().racks("2,1").start();
    let (client, data) = (cluster.client(), content(2, BLOCK + 900));
    let flushed = async |path, options: CreateOptions| {
        let mut writer = client.create(path, &options).await.unwrap();
        writer.write_all(&data).await.unwrap();
        writer.sync().await.unwrap();
        writer
    };

    drop(flushed("/dropped", small_blocks()).await);
    closed(&client, "/dropped").await;
    assert_holds(&client, "/dropped", &data).await;

    let mut ousted = flushed("/taken", small_blocks()).await;
    client.recover_lease("/taken").await.unwrap();
    closed(&client, "/taken").await;
    ousted.write_all(b"too late").await.unwrap();
    assert_eq!(Error::from(ousted.flush().await.unwrap_err()).kind(), ErrorKind::LeaseLost);
    assert_holds(&client, "/taken", &data).await;

    client.write("/kept", "old", &CreateOptions::new()).await.unwrap();
    let staged = flushed("/kept", small_blocks().staged(true).overwrite(true)).await;
    assert_holds(&client, "/kept", b"old").await;
    staged.abandon().await.unwrap();
    assert_holds(&client, "/kept", b"old").await;
    assert_eq!(client.admin().report().await.unwrap().open_files, 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_live_writer_outlasts_its_lease_and_its_grant_and_a_dead_one_does_not() {
    let secret = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&secret, "a secret that is long enough for the daemons to accept").unwrap();
    let cluster = Cluster::builder().racks("2x2").set("security.secret_file", secret.path().to_str().unwrap());
    let cluster = cluster.set("namenode.lease_timeout", "4s").set("security.grant_lifetime", "3s").start();
    let (client, data) = (cluster.client(), content(3, 5000));
    let mut live = client.create("/live", &CreateOptions::new()).await.unwrap();
    live.write_all(&data[..1000]).await.unwrap();
    live.flush().await.unwrap();
    let (reader, granted) = (client.open("/live").await.unwrap(), Instant::now());

    // With its runtime goes everything that could renew or abandon the lease, as in a crash.
    let (doomed, written) = (cluster.client(), data.clone());
    let crash = std::thread::spawn(move || {
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async move {
            let mut writer = doomed.create("/dead", &CreateOptions::new()).await.unwrap();
            writer.write_bytes(written).await.unwrap();
            writer.sync().await.unwrap();
            std::mem::forget(writer);
        });
    });
    crash.join().unwrap();
    closed(&client, "/dead").await;
    assert_holds(&client, "/dead", &data).await;

    assert!(granted.elapsed() > Duration::from_secs(3), "the lease ended early");
    assert_same(&reader.read_at(0, 1000).await.unwrap(), &data[..1000]);
    cluster.kill(&last_holders(&client, "/live").await[0]);
    live.write_all(&data[1000..]).await.unwrap();
    assert_eq!(live.close().await.unwrap().replicas, 3);
    assert_holds(&client, "/live", &data).await;
}
