//! Malformed, oversized and out-of-order messages get an error, and the NameNode goes on.

use bytes::Bytes;
use futures::TryStreamExt;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rdfs_core::ErrorKind;
use rdfs_proto::v1::admin_client::AdminClient;
use rdfs_proto::v1::heartbeats_client::HeartbeatsClient;
use rdfs_proto::v1::name_node_client::NameNodeClient;
use rdfs_proto::v1::operation::Kind;
use rdfs_proto::v1::raft_client::RaftClient;
use rdfs_proto::v1::reply::Answer;
use rdfs_proto::{error_of, v1};

use super::connect;
use crate::harness::Cluster;

fn kind<T: std::fmt::Debug>(result: Result<T, tonic::Status>) -> ErrorKind {
    error_of(result.unwrap_err()).kind()
}

#[tokio::test(flavor = "multi_thread")]
async fn bad_messages_to_each_service_are_refused() {
    let cluster = Cluster::builder().racks("1x1").start();
    let connection = connect(&cluster, "nn1");

    let mut namespace = NameNodeClient::new(connection.clone());
    assert_eq!(kind(namespace.stat(v1::StatRequest { path: "/".repeat(5 << 20) }).await), ErrorKind::Invalid);
    assert_eq!(kind(namespace.add_block(v1::AddBlockRequest::default()).await), ErrorKind::Invalid);
    assert_eq!(
        kind(namespace.complete(v1::CompleteRequest { lease: Some(Default::default()), finished: vec![] }).await),
        ErrorKind::LeaseLost
    );

    let mut heartbeats = HeartbeatsClient::new(connection.clone());
    let node = v1::DataNodeInfo {
        id: vec![1; 16].into(),
        name: "odd".into(),
        rack: "/r".into(),
        address: cluster.ports.spare(0),
        ..Default::default()
    };
    let register = |node| v1::Registration { node: Some(node), ..Default::default() };
    assert_eq!(
        kind(heartbeats.register(register(v1::DataNodeInfo { name: "a\nb".into(), ..node.clone() })).await),
        ErrorKind::Invalid
    );
    assert_eq!(
        kind(heartbeats.register(register(v1::DataNodeInfo { name: "dn1".into(), ..node.clone() })).await),
        ErrorKind::Busy
    );
    let session = heartbeats.register(register(node.clone())).await.unwrap().into_inner().session;
    let beat = v1::Heartbeat { node: node.id, session, sequence: 5, ..Default::default() };
    heartbeats.beat(beat.clone()).await.unwrap();
    assert_eq!(kind(heartbeats.beat(beat.clone()).await), ErrorKind::Unavailable);
    assert_eq!(kind(heartbeats.beat(v1::Heartbeat { session: !session, ..beat.clone() }).await), ErrorKind::Stale);
    let report = Some(v1::BlockReport { first: 9, last: 1, replicas: vec![] });
    assert_eq!(kind(heartbeats.beat(v1::Heartbeat { report, sequence: 6, ..beat }).await), ErrorKind::Invalid);

    let mut raft = RaftClient::new(connection.clone());
    assert_eq!(kind(raft.append_entries(v1::AppendEntriesRequest::default()).await), ErrorKind::Unavailable);
    assert_eq!(kind(raft.join(v1::JoinRequest::default()).await), ErrorKind::Invalid);

    let mut admin = AdminClient::new(connection);
    assert_eq!(
        kind(admin.balance(v1::BalanceRequest { threshold: f64::NAN, ..Default::default() }).await),
        ErrorKind::Invalid
    );
    let configure = |key: &str| v1::ConfigureRequest { key: key.into(), value: Some("0".into()) };
    for key in ["block.replication", "namenode.dir", "nonsense"] {
        assert_eq!(kind(admin.configure(configure(key)).await), ErrorKind::Invalid);
    }
    cluster.ok(&["mkdir", "/still-here"]);
}

/// Makes calls whose fields are edge values, or leases and blocks that earlier answers gave.
struct Fuzzer {
    rng: ChaCha8Rng,
    leases: Vec<v1::Lease>,
    blocks: Vec<v1::Block>,
    nodes: Vec<Bytes>,
}

impl Fuzzer {
    fn number(&mut self) -> u64 {
        *[0, 0, 0, 1, 2, 512, 65_536, 65_537, u32::MAX.into(), i64::MAX as u64, u64::MAX].choose(&mut self.rng).unwrap()
    }

    fn path(&mut self) -> String {
        ["/", "/a", "/a", "/b", "/b", "/a/b", "/c/..", "", "a", "/\0", "/.Trash"]
            .choose(&mut self.rng)
            .unwrap()
            .to_string()
    }

    fn finished(&mut self) -> Vec<v1::Block> {
        let block = self.blocks.iter().rev().nth(self.rng.random_range(0..2)).copied();
        (0..self.rng.random_range(0..3)).filter_map(|_| Some(v1::Block { length: self.number(), ..block? })).collect()
    }

    fn operation(&mut self) -> Kind {
        let (path, other, flag, number, small) =
            (self.path(), self.path(), self.rng.random(), self.number(), self.number() as u32);
        let lease = self.leases.iter().rev().nth(self.rng.random_range(0..2)).copied();
        let block = Some(v1::NewBlock { hint: None, expected_length: number });
        match self.rng.random_range(0..16) {
            0 => Kind::Mkdir(v1::MkdirRequest { path, parents: flag, mode: Some(small) }),
            1 => Kind::Rename(v1::RenameRequest { source: path, target: other, overwrite: flag }),
            2 => Kind::Delete(v1::DeleteRequest { path, recursive: true, trash: flag }),
            3 => Kind::Truncate(v1::TruncateRequest { path, length: number }),
            4 => Kind::Concat(v1::ConcatRequest { target: path, sources: vec![other] }),
            5 => Kind::Append(v1::AppendRequest { path }),
            6 => Kind::Locate(v1::LocateRequest {
                path,
                inode: small.into(),
                offset: number,
                length: self.number(),
                near: other,
            }),
            7 => Kind::List(v1::ListRequest { path, start_after: other, limit: small }),
            8 => Kind::Abandon(lease.unwrap_or_default()),
            9 => Kind::AddBlock(v1::AddBlockRequest { lease, block, finished: self.finished() }),
            10 => {
                let (block, survivors) = (
                    self.blocks.last().map_or(0, |block| block.id),
                    self.nodes.iter().filter(|_| flag).cloned().collect(),
                );
                Kind::RebuildPipeline(v1::RebuildPipelineRequest {
                    lease,
                    block,
                    survivors,
                    expected_length: number,
                    ..Default::default()
                })
            }
            11 => {
                let (replication, space_quota) = (flag.then_some(small), (!flag).then_some(number));
                Kind::SetAttributes(v1::SetAttributesRequest {
                    path,
                    replication,
                    space_quota,
                    modified: Some(self.number()),
                    ..Default::default()
                })
            }
            12 | 13 => Kind::Complete(v1::CompleteRequest { lease, finished: self.finished() }),
            _ => Kind::Create(v1::CreateRequest {
                path,
                overwrite: true,
                parents: true,
                staged: flag,
                replication: small,
                first_block: block,
                ..Default::default()
            }),
        }
    }

    fn learn(&mut self, answer: Answer) {
        let pipeline = match answer {
            Answer::Opened(opened) => {
                self.leases.extend(opened.lease);
                opened.first_block
            }
            Answer::Pipeline(pipeline) => Some(pipeline),
            _ => None,
        };
        if let Some(pipeline) = pipeline {
            self.blocks.extend(pipeline.block);
            self.nodes = pipeline.nodes.into_iter().map(|node| node.id).collect();
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn no_sequence_of_odd_calls_stops_the_namenode_or_its_restart() {
    let mut cluster = Cluster::builder().racks("2x1").set("block.size", "64k").set("trash.expiry", "1h").start();
    let (calls, outgoing) = futures::channel::mpsc::unbounded();
    let mut replies = NameNodeClient::new(connect(&cluster, "nn1")).calls(outgoing).await.unwrap().into_inner();
    let mut fuzzer = Fuzzer { rng: ChaCha8Rng::seed_from_u64(1), leases: vec![], blocks: vec![], nodes: vec![] };
    for tag in 0..2000 {
        calls
            .unbounded_send(v1::Call {
                tag,
                id: None,
                operation: Some(v1::Operation { kind: Some(fuzzer.operation()) }),
            })
            .unwrap();
        fuzzer.learn(replies.try_next().await.unwrap().unwrap().answer.unwrap());
    }
    assert!(fuzzer.blocks.len() > 20, "the calls reached no depth");
    cluster.ok(&["mkdir", "-p", "/"]);
    let before = cluster.json(&["ls", "-R", "/"]).as_array().unwrap().len();
    cluster.kill_all();
    cluster.up(&[]).ok();
    assert_eq!(cluster.json(&["ls", "-R", "/"]).as_array().unwrap().len(), before);
}
