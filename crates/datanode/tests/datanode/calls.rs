//! Small writes and reads on the stream of calls.

use futures::{StreamExt, TryStreamExt, future, stream};
use rdfs_core::{Error, ErrorKind};
use rdfs_proto::v1::block_call::Kind;
use rdfs_proto::v1::block_reply::Answer;
use rdfs_proto::v1::{BlockCall, BlockReply, Packet, ReadRequest, WriteHeader, WriteRequest};

use crate::rig::{Node, block, cluster, content, wait_until};
use crate::stream::{header, last, packet};

/// Makes the calls on one stream, and returns all that comes back, in order of tag.
async fn replies(node: &Node, kinds: Vec<Kind>) -> Vec<BlockReply> {
    let calls = (1..).zip(kinds).map(|(tag, kind)| BlockCall { tag, kind: Some(kind), ..Default::default() });
    let replies = node.client().calls(stream::iter(calls)).await.unwrap().into_inner();
    let mut replies: Vec<_> = replies.try_collect().await.unwrap();
    replies.sort_by_key(|reply| reply.tag);
    replies
}

async fn answers(node: &Node, kinds: Vec<Kind>) -> Vec<Result<Answer, ErrorKind>> {
    let answer = |answer| match answer {
        Answer::Error(error) => Err(Error::from(error).kind()),
        answer => Ok(answer),
    };
    replies(node, kinds).await.into_iter().filter_map(|reply| reply.answer).map(answer).collect()
}

fn write(header: WriteHeader, packet: Packet) -> Kind {
    Kind::Write(WriteRequest { header: Some(header), packet: Some(packet) })
}

fn read(node: &Node, id: u64, offset: u64, length: u64) -> Kind {
    Kind::Read(ReadRequest { replica: Some(node.replica(id, 0)), offset, length, checksums_only: false })
}

#[tokio::test]
async fn more_blocks_than_fit_in_a_batch_are_stored_and_outlive_a_restart() {
    let [mut a] = cluster(&[]).await;
    let length = |id: u64| (id as usize * 997) % (32 << 10) + 1;
    let writes = (1..=300).map(|id| write(header(&[&a], block(id, 1, 0)), last(0..length(id))));
    assert_eq!(answers(&a, writes.collect()).await, vec![Ok(Answer::Written(Default::default())); 300]);
    a.restart().await;
    let reads = (1..=300).map(|id| read(&a, id, 0, length(id) as u64));
    let expected: Vec<_> = (1..=300).map(|id| Ok(Answer::Packet(packet(0..length(id))))).collect();
    assert!(answers(&a, reads.collect()).await == expected);
}

#[tokio::test]
async fn a_bad_call_is_refused_alone_and_stores_nothing() {
    let [a, b] = cluster(&[]).await;
    let new = |id| header(&[&a], block(id, 1, 0));
    let cases = [
        (write(new(1), packet(0..100)), ErrorKind::Invalid),
        (write(new(1), last(0..(32 << 10) + 1)), ErrorKind::Invalid),
        (write(new(1), last(512..600)), ErrorKind::Invalid),
        (write(new(1), Packet { data: vec![1; 100].into(), ..last(0..100) }), ErrorKind::Corrupt),
        (write(header(&[&a, &b], block(1, 1, 0)), last(0..100)), ErrorKind::Invalid),
        (write(header(&[&a], block(1, 1, 50)), last(0..100)), ErrorKind::Invalid),
        (write(header(&[&b], block(1, 1, 0)), last(0..100)), ErrorKind::Unavailable),
        (Kind::Write(WriteRequest::default()), ErrorKind::Invalid),
        (read(&a, 1, 0, 1), ErrorKind::NotFound),
    ];
    let (mut calls, mut expected): (Vec<_>, Vec<_>) = cases.into_iter().map(|(call, kind)| (call, Err(kind))).unzip();
    calls.push(write(new(2), last(0..100)));
    expected.push(Ok(Answer::Written(Default::default())));
    assert_eq!(answers(&a, calls).await, expected);
    assert_eq!(a.files(), [a.data_file(2)]);
}

#[tokio::test]
async fn a_block_that_is_sent_many_times_at_once_is_stored_once() {
    let [a] = cluster(&[]).await;
    let writes = (1..=20).map(|length| write(header(&[&a], block(1, 1, 0)), last(0..length)));
    let answers = answers(&a, writes.collect()).await;
    assert_eq!(answers.iter().filter(|answer| answer.is_ok()).count(), 1, "{answers:?}");
    a.assert_holds(1, 1, answers.iter().position(Result::is_ok).unwrap() + 1).await;
    assert_eq!(a.files().len(), 1);
}

#[tokio::test]
async fn a_read_gets_one_packet_however_much_it_asks_for() {
    let [a] = cluster(&[]).await;
    crate::stream::write(&[&a], 1, 1, 300_000).await.unwrap();
    let answers = answers(&a, vec![read(&a, 1, 1030, 200_000), read(&a, 1, 1030, 300_000)]).await;
    let [Ok(Answer::Packet(first)), Err(ErrorKind::Invalid)] = &answers[..] else { panic!("{answers:?}") };
    assert!(first.offset == 1024 && first.data == content(1024 + (64 << 10) + 512)[1024..]);
}

#[tokio::test]
async fn a_slow_write_gives_signs_of_life() {
    let [a] = cluster(&[("datanode.disk_bandwidth", "64KiB"), ("datanode.pipeline_timeout", "100ms")]).await;
    let replies = replies(&a, vec![write(header(&[&a], block(1, 1, 0)), last(0..32 << 10))]).await;
    assert_eq!(replies[0], BlockReply::default());
    assert_eq!(replies.last().unwrap().answer, Some(Answer::Written(Default::default())));
}

#[tokio::test]
async fn an_idle_stream_ends_when_the_node_stops() {
    let [mut a] = cluster(&[]).await;
    let replies = a.client().calls(stream::pending()).await.unwrap().into_inner();
    let (replies, ()) = future::join(replies.collect::<Vec<_>>(), a.stop()).await;
    assert!(replies.is_empty(), "{replies:?}");
}

#[tokio::test]
async fn a_caller_that_takes_no_replies_is_dropped_with_an_error() {
    let [a] = cluster(&[("datanode.stall_timeout", "2s")]).await;
    crate::stream::write(&[&a], 1, 1, 64 << 10).await.unwrap();
    let transfers = || a.namenode.member(&a.info, |member| member.stats.transfers).unwrap();
    wait_until("the count to be 0", || transfers() == 0).await;
    // The reads fill every buffer on the way, and the writes between them count as transfers.
    let pair = |id| [write(header(&[&a], block(id, 1, 0)), last(0..1)), read(&a, 1, 0, 64 << 10)];
    let calls = (2..1000).flat_map(pair).map(|kind| BlockCall { tag: 1, kind: Some(kind), ..Default::default() });
    let replies = a.client().calls(stream::iter(calls.collect::<Vec<_>>())).await.unwrap().into_inner();
    wait_until("the calls to begin", || transfers() > 0).await;
    wait_until("the calls to be dropped", || transfers() == 0).await;
    assert!(replies.try_collect::<Vec<_>>().await.is_err());
}
