//! What goes in comes out, on a cluster where nothing fails.

use std::io::SeekFrom;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use futures::{StreamExt, TryStreamExt, stream};
use rdfs_client::{CreateOptions, ErrorKind};
use tokio::io::{AsyncReadExt, AsyncSeekExt, AsyncWriteExt};

use super::{BLOCK, assert_holds, content, small_blocks};
use crate::harness::{Cluster, assert_same};

#[tokio::test(flavor = "multi_thread")]
async fn every_size_survives_every_way_in_and_out() {
    let cluster = Cluster::builder().start();
    let (client, options) = (cluster.client(), small_blocks().overwrite(true));
    for length in [0, 1, 511, 512, 513, BLOCK - 1, BLOCK, BLOCK + 1, 20 * BLOCK + 7] {
        let data = content(length as u64, length);
        let moved = Arc::new(AtomicU64::new(0));
        let count = || {
            let moved = moved.clone();
            move |bytes| _ = moved.fetch_add(bytes, Ordering::Relaxed)
        };

        let written = client.write("/written", data.clone(), &options).await.unwrap();
        assert_eq!((written.status.length, written.replicas), (length as u64, 3));
        std::fs::write(cluster.local("in"), &data).unwrap();
        client.upload(cluster.local("in"), "/uploaded", &options, count()).await.unwrap();
        let mut writer = client.create("/streamed", &options.clone().block_size(300_001)).await.unwrap();
        writer.write_all(&data[..length / 3]).await.unwrap();
        writer.flush().await.unwrap();
        writer.write_bytes(data.slice(length / 3..)).await.unwrap();
        writer.shutdown().await.unwrap();

        assert_holds(&client, "/streamed", &data).await;
        let mut read = Vec::new();
        client.open("/uploaded").await.unwrap().read_to_end(&mut read).await.unwrap();
        assert_same(&read, &data);
        client.download("/written", cluster.local("out"), true, count()).await.unwrap();
        assert_same(&std::fs::read(cluster.local("out")).unwrap(), &data);
        assert_eq!(moved.load(Ordering::Relaxed), 2 * length as u64);
        let [one, other] = [client.checksum("/written").await.unwrap(), client.checksum("/streamed").await.unwrap()];
        assert_eq!((one.crc32c, one.length), (other.crc32c, length as u64));
    }

    client.write("/digits", "123456789", &options).await.unwrap();
    assert_eq!(client.checksum("/digits").await.unwrap().crc32c, 0xe306_9283, "the check value of CRC32C");
    let refusal = client.download("/digits", cluster.local("out"), false, |_| {}).await.unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::AlreadyExists);
    assert_eq!(std::fs::read_dir(cluster.local("")).unwrap().count(), 2, "a hidden file was left behind");
}

#[tokio::test(flavor = "multi_thread")]
async fn long_files_and_directories_are_read_across_the_pages_of_their_answers() {
    let cluster = Cluster::builder().racks("1").set("block.replication", "1").set("datanode.sync", "false").start();
    let (client, data) = (cluster.client(), content(1, 260 * BLOCK));
    client.write("/long", data.clone(), &small_blocks()).await.unwrap();

    assert_eq!(client.block_locations("/long", 0, 0).await.unwrap().len(), 260);
    let mut reader = client.open("/long").await.unwrap();
    client.rename("/long", "/moved").await.unwrap();
    for (offset, length) in [(258 * BLOCK - 3, 1000), (0, 1), (BLOCK - 1, 3 * BLOCK), (700, 0)] {
        let mut piece = vec![0; length];
        reader.seek(SeekFrom::Start(offset as u64)).await.unwrap();
        reader.read_exact(&mut piece).await.unwrap();
        assert_same(&piece, &data[offset..][..length]);
        assert_same(&reader.read_at(offset as u64, length).await.unwrap(), &piece);
    }
    assert_same(&reader.read_at(data.len() as u64 - 5, 100).await.unwrap(), &data[data.len() - 5..]);
    reader.seek(SeekFrom::End(10)).await.unwrap();
    assert_eq!(reader.read_bytes().await.unwrap(), None);

    let names: Vec<String> = (0..1100).map(|number| format!("{number:04}")).collect();
    let made = stream::iter(&names).map(|name| client.mkdir_all(format!("/many/{name}")));
    made.buffer_unordered(100).try_collect::<()>().await.unwrap();
    assert_eq!(client.list("/many").map_ok(|entry| entry.name).try_collect::<Vec<_>>().await.unwrap(), names);

    let written = client.write("/short", "x", &CreateOptions::new().replication(3)).await.unwrap();
    assert!(written.replicas == 1 && written.is_under_replicated(), "{written:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_datanode_is_reached_at_its_outside_address_and_the_error_names_that_setting() {
    let mut cluster = Cluster::builder().racks("1").set("block.replication", "1").prepare();
    let [listen, closed] = [0, 1].map(|index| cluster.ports.spare(index));
    let set = |key: &str, address: &str| format!("--set-node=dn1:datanode.{key}={address}");
    cluster.up(&[&set("listen", &listen), &set("advertise", &closed)]).ok();

    let error = cluster.client().write("/f", "text", &CreateOptions::new()).await.unwrap_err();
    assert!(error.message().contains(&closed) && error.message().contains("datanode.advertise_outside"), "{error}");

    cluster.down();
    cluster.up(&[&set("advertise_outside", &listen)]).ok();
    cluster.client().write("/f", "text", &CreateOptions::new()).await.unwrap();
    assert_holds(&cluster.client(), "/f", b"text").await;
}
