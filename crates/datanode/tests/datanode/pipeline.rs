//! Writing through pipelines, and reading back.

use rdfs_core::{ErrorKind, checksum};
use rdfs_proto::v1::{Packet, ReadRequest, ReplicaState, WriteHeader};

use crate::rig::{block, cluster, content};
use crate::stream::{Stream, header, packet, write};

#[tokio::test]
async fn every_node_of_a_pipeline_holds_the_block_also_after_a_restart() {
    let [a, b, mut c] = cluster(&[]).await;
    let lengths = || (1..).zip([0, 1, 512, 4096, 32_768, 32_769, 2_500_000]);
    for (id, length) in lengths() {
        let ack = write(&[&a, &b, &c], id, 1, length).await.unwrap();
        assert_eq!([ack.length, ack.synced], [length as u64; 2]);
    }
    c.restart().await;
    for (id, length) in lengths() {
        for node in [&a, &b, &c] {
            node.assert_holds(id, 1, length).await;
        }
    }
}

#[tokio::test]
async fn any_range_can_be_read_and_none_past_the_end() {
    let [a] = cluster(&[]).await;
    for (id, length) in [(1, 3000), (2, 600_100)] {
        write(&[&a], id, 5, length).await.unwrap();
        for range in [0..1, 511..513, 1024..1536, 700..length - 1, length - 1..length] {
            assert!(a.read(id, 5, range.clone()).await.unwrap() == content(length)[range]);
        }
        assert_eq!(a.read(id, 5, 1..length + 1).await.unwrap_err().kind(), ErrorKind::Invalid);
        assert_eq!(a.read(id, 6, 0..1).await.unwrap_err().kind(), ErrorKind::Stale);

        let request =
            ReadRequest { replica: Some(a.replica(id, 5)), offset: 0, length: length as u64, checksums_only: true };
        let (mut packets, mut sums) = (a.client().read_block(request).await.unwrap().into_inner(), Vec::new());
        while let Some(packet) = packets.message().await.unwrap() {
            assert!(packet.data.is_empty());
            sums.extend(packet.checksums);
        }
        assert_eq!(sums, checksum::compute(&content(length)));
    }
    assert_eq!(a.read(3, 0, 0..1).await.unwrap_err().kind(), ErrorKind::NotFound);
}

#[tokio::test]
async fn readers_see_what_is_acknowledged_and_a_sync_is_honoured_without_the_setting() {
    let [a, b] = cluster(&[("datanode.sync", "false")]).await;
    let mut stream = Stream::open(&[&a, &b], block(1, 1, 0)).await;
    for range in [0..10, 10..700, 700..50_000, 50_000..50_001] {
        assert_eq!(stream.flush(range.clone()).await.unwrap().synced, 0);
        for node in [&a, &b] {
            assert_eq!(node.length(1).await, Ok(range.end));
            assert!(node.read(1, 1, 0..range.end).await.unwrap() == content(range.end));
        }
    }
    stream.send(Packet { sync: true, ..Packet::default() });
    stream.ack_where(|ack| ack.synced == 50_001).await.unwrap();
    assert_eq!(write(&[&a, &b], 2, 1, 100).await.unwrap().synced, 0);
}

#[tokio::test]
async fn a_dead_node_is_blamed_and_the_survivors_catch_up_its_replacements() {
    let [a, b, mut c, d, e] = cluster(&[]).await;
    let mut stream = Stream::open(&[&a, &b, &c], block(1, 1, 0)).await;
    stream.flush(0..600_100).await.unwrap();
    stream.flush(600_100..600_900).await.unwrap();
    c.stop().await;
    assert_eq!(stream.finalized().await, Err((2, ErrorKind::Unavailable)));
    b.reports(1, ReplicaState::Unfinished, 1, 600_900).await;
    assert_eq!(write(&[&a, &c, &b], 2, 1, 10).await, Err((1, ErrorKind::Unavailable)));

    let nodes = [&b, &a, &d, &e];
    let mut stream = Stream::with(&b, WriteHeader { replacements: 2, ..header(&nodes, block(1, 2, 600_100)) }).await;
    let ack = stream.ack_where(|ack| !ack.pending).await.unwrap();
    assert_eq!((ack.length, ack.synced, e.length(1).await), (600_100, 600_100, Ok(600_100)));
    stream.finish(600_100..700_000).await.unwrap();
    for node in nodes {
        node.assert_holds(1, 2, 700_000).await;
    }
}

#[tokio::test]
async fn a_hung_node_is_blamed_while_those_before_it_show_that_they_live() {
    let [a, b, mut hung] = cluster(&[("datanode.pipeline_timeout", "2s")]).await;
    let silent = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    hung.info.address = silent.local_addr().unwrap().to_string();
    let mut stream = Stream::open(&[&a, &b, &hung], block(1, 1, 0)).await;
    stream.send(packet(0..1000));
    for _ in 0..2 {
        assert!(stream.ack_where(|_| true).await.unwrap().pending);
    }
    assert_eq!(stream.ack_where(|ack| !ack.pending).await, Err((2, ErrorKind::Unavailable)));
    assert_eq!(a.length(1).await, Ok(0), "bytes that the rest of the pipeline lacks are not for readers");
}

#[tokio::test]
async fn a_finalized_replica_is_appended_to_under_a_higher_stamp_only() {
    let [a, b] = cluster(&[]).await;
    write(&[&a, &b], 1, 1, 1000).await.unwrap();
    assert_eq!(Stream::open(&[&a, &b], block(1, 1, 1000)).await.finalized().await, Err((0, ErrorKind::Stale)));
    assert_eq!(Stream::open(&[&a, &b], block(1, 2, 1001)).await.finalized().await, Err((0, ErrorKind::Stale)));

    let mut stream = Stream::open(&[&a, &b], block(1, 2, 1000)).await;
    b.reports(1, ReplicaState::Unfinished, 2, 1000).await;
    assert_eq!(b.read(1, 1, 0..1000).await, Ok(content(1000)));
    stream.finish(1000..90_000).await.unwrap();
    a.assert_holds(1, 2, 90_000).await;
    b.assert_holds(1, 2, 90_000).await;
}

#[tokio::test]
async fn a_stream_is_cut_off_by_one_with_a_higher_stamp() {
    let [a] = cluster(&[]).await;
    for (id, resumed_at) in [(1, 0), (2, 600)] {
        let mut old = Stream::open(&[&a], block(id, 1, 0)).await;
        old.flush(0..1000).await.unwrap();
        let mut new = Stream::open(&[&a], block(id, 2, resumed_at)).await;
        new.flush(resumed_at..800).await.unwrap();
        assert_eq!(old.finish(1000..2000).await, Err((0, ErrorKind::Stale)));
        new.finish(800..900).await.unwrap();
        a.assert_holds(id, 2, 900).await;
    }
    assert_eq!(a.files().len(), 2);
}

#[tokio::test]
async fn a_silent_writer_is_dropped_and_one_that_only_has_nothing_to_say_is_not() {
    let [a, b] = cluster(&[("datanode.stall_timeout", "2s")]).await;
    let mut quiet = Stream::open(&[&a, &b], block(1, 1, 0)).await;
    let mut silent = Stream::open(&[&a], block(2, 1, 0)).await;
    let signs_of_life = async {
        loop {
            quiet.send(Packet::default());
            quiet.ack_where(|_| true).await.unwrap();
        }
    };
    tokio::select! {
        outcome = silent.finalized() => assert_eq!(outcome, Err((0, ErrorKind::Unavailable))),
        never = signs_of_life => never,
    }
    quiet.finish(0..10).await.unwrap();
}
