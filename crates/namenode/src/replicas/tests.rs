//! Stories of nodes and reports, with time moved by hand.

use std::net::Ipv4Addr;

use bytes::Bytes;
use rdfs_core::{ErrorKind, Timestamp};
use rdfs_proto::store::command::Kind;
use rdfs_proto::store::{Command, Duty, SetDuty};
use rdfs_proto::v1::operation::Kind as Operation;
use rdfs_proto::v1::reply::Answer;
use rdfs_proto::v1::{self, ReplicaState};

use super::*;
use crate::namespace::tests::{change, complete, create, delete};
use crate::state::State;

const BLOCK: BlockId = BlockId(1);
const NOBODY: [u8; 0] = [];
const SECOND: Duration = Duration::from_secs(1);

/// Nodes 0 and 1 share a rack, and so on.
struct Story {
    state: State,
    sessions: BTreeMap<u8, (u64, u64)>,
    /// The term that the nodes say they have seen.
    term: u64,
}

fn uuid(node: u8) -> Bytes {
    vec![node; 16].into()
}

fn replica(stamp: u64, state: ReplicaState) -> v1::Replica {
    v1::Replica { block: BLOCK.0, stamp, length: 100, state: state.into() }
}

fn good() -> v1::Replica {
    replica(1, ReplicaState::Finalized)
}

impl Story {
    /// Six nodes, and one block of three replicas on nodes 0, 2 and 3.
    fn new() -> Self {
        let mut story = Self { state: State::new(&Settings::default()), sessions: BTreeMap::new(), term: 0 };
        story.elect();
        story.term = 1;
        (0..6).for_each(|node| story.join(node, &[]));
        let Answer::Opened(opened) = story.run(create("/f", true, false), &[0, 2, 3]) else { panic!("not opened") };
        story.run(complete(&opened, 100), &[]);
        for node in [0, 2, 3] {
            story.beat(node, &[good()]);
        }
        story.record_nodes();
        story
    }

    fn apply(&mut self, kind: Kind) -> Answer {
        self.state.apply(Command { time: 0, kind: Some(kind) }).unwrap()
    }

    fn run(&mut self, operation: Operation, targets: &[u8]) -> Answer {
        let targets: Vec<_> = targets.iter().copied().map(uuid).collect();
        self.apply(Kind::Client(change(&Namespace::system(), operation, &targets)))
    }

    fn elect(&mut self) {
        self.state.replicas.resign();
        self.apply(Kind::Lead(uuid(99)));
        let (namespace, replicas) = self.state.parts();
        replicas.lead(namespace);
    }

    fn record_nodes(&mut self) {
        for kind in self.state.replicas.record_changes(&self.state.namespace, Timestamp(0)) {
            self.apply(kind);
        }
    }

    fn join(&mut self, node: u8, replicas: &[v1::Replica]) {
        let (name, rack, address) = (format!("dn{node}"), format!("/rack{}", node / 2), format!("127.0.0.1:{node}"));
        let info = v1::DataNodeInfo { id: uuid(node), name, rack, address, ..Default::default() };
        let stats = v1::DataNodeStats { capacity: 1 << 30, remaining: 1 << 30, ..Default::default() };
        let request = v1::Registration { node: Some(info), cluster: Bytes::new(), stats: Some(stats) };
        let (namespace, all) = self.state.parts();
        self.sessions.insert(node, (all.register(namespace, request, Ipv4Addr::LOCALHOST.into()).unwrap().session, 0));
        self.send(node, &[], Some(v1::BlockReport { first: 0, last: u64::MAX, replicas: replicas.to_vec() }));
    }

    fn send(&mut self, node: u8, changes: &[v1::Replica], report: Option<v1::BlockReport>) -> Vec<v1::Block> {
        let (session, sequence) = self.sessions.get_mut(&node).unwrap();
        *sequence += 1;
        let (session, sequence, term, changes) = (*session, *sequence, self.term, changes.to_vec());
        let (namespace, replicas) = self.state.parts();
        let orders = replicas
            .beat(namespace, v1::Heartbeat { node: uuid(node), session, sequence, stats: None, term, changes, report });
        while replicas.examine_some(namespace) {}
        orders.unwrap().delete
    }

    fn beat(&mut self, node: u8, changes: &[v1::Replica]) -> Vec<v1::Block> {
        self.send(node, changes, None)
    }

    /// Which of these nodes are told to delete something, over two rounds of heartbeats.
    fn deleters(&mut self, nodes: &[u8]) -> Vec<u8> {
        nodes.iter().for_each(|node| drop(self.beat(*node, &[])));
        nodes.iter().copied().filter(|node| !self.beat(*node, &[]).is_empty()).collect()
    }

    /// Lets time pass while only these nodes are heard.
    fn pass(&mut self, seconds: u32, heard: &[u8]) {
        for _ in 0..seconds {
            let (namespace, replicas) = self.state.parts();
            replicas.tick(namespace, SECOND);
            while replicas.examine_some(namespace) {}
            heard.iter().for_each(|node| drop(self.beat(*node, &[])));
        }
    }

    fn copies(&mut self) -> Vec<Copy> {
        let (namespace, replicas) = self.state.parts();
        replicas.start_copies(namespace).0
    }

    fn readable(&self) -> usize {
        self.state.replicas.census(&self.state.namespace, BLOCK).unwrap().readable.len()
    }
}

#[test]
fn a_dead_node_is_repaired_and_its_return_cancels_the_copy() {
    let mut story = Story::new();
    story.pass(600, &[1, 2, 3, 4, 5]);
    assert!(story.copies().is_empty(), "a stale node's replicas still count");
    story.pass(1, &[1, 2, 3, 4, 5]);
    let [copy] = &story.copies()[..] else { panic!("not one copy") };
    assert_ne!(copy.target.rack, "/rack1");
    story.join(0, &[good()]);
    assert!(copy.cancel.is_cancelled());
}

#[test]
fn a_surplus_replica_goes_once_and_keeps_the_rack_rule() {
    let mut story = Story::new();
    story.beat(1, &[good()]);
    let deleters = story.deleters(&[0, 1, 2, 3]);
    assert_eq!((deleters.len(), story.readable()), (1, 3));
    assert_eq!(story.deleters(&[0, 1, 2, 3]), deleters, "the order is repeated until it is answered");
    assert!(story.beat(deleters[0], &[replica(0, ReplicaState::Absent)]).is_empty());
}

#[test]
fn nothing_is_deleted_on_the_strength_of_a_node_in_doubt() {
    let mut story = Story::new();
    story.pass(31, &[1, 2, 3, 4, 5]);
    story.beat(1, &[good()]);
    assert_eq!(story.deleters(&[1, 2, 3]), NOBODY, "node 0 is stale");

    story.elect();
    assert_eq!(story.deleters(&[0, 1, 2, 3]), NOBODY, "the nodes may still obey the old leader");
    story.term = 2;
    assert_eq!(story.deleters(&[0, 1, 2, 3, 0, 1, 2, 3]).len(), 2, "one node, asked twice");
}

#[test]
fn a_surplus_that_is_gone_by_the_heartbeat_is_not_deleted() {
    let mut story = Story::new();
    story.beat(1, &[good()]);
    let chosen =
        (0..4).find(|node| story.state.replicas.nodes[NodeId(*node)].unneeded.contains(BLOCK.0)).unwrap() as u8;
    story.beat((chosen + 1) % 4, &[replica(0, ReplicaState::Absent)]);
    assert_eq!(story.deleters(&[0, 1, 2, 3]), NOBODY);
}

#[test]
fn corrupt_replicas_stay_until_the_block_is_whole_again() {
    let mut story = Story::new();
    for node in [0, 2, 3] {
        story.beat(node, &[replica(1, ReplicaState::Corrupt)]);
    }
    assert_eq!((story.readable(), story.deleters(&[0, 2, 3])), (0, vec![]));
    for node in [1, 4] {
        story.beat(node, &[good()]);
    }
    assert_eq!(story.deleters(&[0, 2, 3]), NOBODY);
    story.beat(5, &[good()]);
    assert_eq!(story.deleters(&[0, 1, 2, 3, 4, 5]), [0, 2, 3]);
}

#[test]
fn a_stale_or_short_replica_is_never_offered() {
    let mut story = Story::new();
    story.beat(1, &[replica(0, ReplicaState::Finalized)]);
    story.beat(4, &[v1::Replica { length: 99, ..good() }]);
    assert_eq!((story.readable(), story.deleters(&[0, 1, 2, 3, 4])), (3, vec![1, 4]));
}

#[test]
fn a_deleted_block_is_collected_and_a_block_from_the_future_is_left_alone() {
    let mut story = Story::new();
    story.run(delete("/f", false), &[]);
    story.join(4, &[good()]);
    story.join(5, &[v1::Replica { block: 2, ..good() }]);
    assert_eq!(story.deleters(&[0, 1, 2, 3, 4, 5]), [0, 2, 3, 4]);
}

#[test]
fn a_full_report_takes_away_what_it_does_not_list() {
    let mut story = Story::new();
    story.join(0, &[]);
    assert_eq!((story.readable(), story.copies().len()), (2, 1));
}

#[test]
fn losing_most_nodes_starts_no_copy_until_the_wait_is_over() {
    let mut story = Story::new();
    story.pass(601, &[0, 4]);
    assert!(story.copies().is_empty());
    story.pass(1800 + 31, &[0, 4]);
    assert_eq!(story.copies().len(), 1);
}

#[test]
fn a_restart_waits_for_the_known_nodes_and_says_so() {
    let mut story = Story::new();
    let namespace = story.state.namespace.clone();
    story.state = State::loaded(namespace, &Settings::default());
    story.elect();
    (0..5).for_each(|node| story.join(node, &[]));
    story.pass(60, &[0, 1, 2, 3, 4]);
    let error = story.state.replicas.require_writable(&story.state.namespace).unwrap_err();
    assert!(
        error.kind() == ErrorKind::SafeMode && error.message().contains("dn5, and has seen no replica of 1 blocks"),
        "{error}"
    );
    story.join(5, &[good()]);
    assert_eq!(story.state.replicas.require_writable(&story.state.namespace), Ok(()));
}

#[test]
fn a_block_that_the_first_reports_leave_short_is_repaired() {
    let mut story = Story::new();
    story.state = State::loaded(story.state.namespace.clone(), &Settings::default());
    story.elect();
    [0, 2].into_iter().for_each(|node| story.join(node, &[good()]));
    [1, 3, 4, 5].into_iter().for_each(|node| story.join(node, &[]));
    assert_eq!(story.copies().len(), 1);
}

#[test]
fn a_large_cluster_starts_its_copies_a_few_at_a_time() {
    let mut story = Story::new();
    (6..200).for_each(|node| story.join(node, &[]));
    for node in 10..40 {
        let file = create(&format!("/{node}"), true, false);
        let Answer::Opened(opened) = story.run(file, &[node]) else { panic!("not opened") };
        story.run(complete(&opened, 100), &[]);
    }
    story.pass(1, &[]);
    let (namespace, replicas) = story.state.parts();
    let holds = [(); 4].map(|()| replicas.start_copies(namespace)).map(|(copies, more)| (copies.len(), more));
    assert_eq!(holds, [(20, true), (20, true), (20, true), (0, false)]);
}

#[test]
fn a_node_is_decommissioned_only_after_its_copy_is_reported() {
    let mut story = Story::new();
    story.apply(Kind::SetDuty(SetDuty { node: uuid(0), duty: Duty::Decommissioning.into(), ..Default::default() }));
    story.pass(1, &[]);
    let copy = story.copies().remove(0);
    let (namespace, replicas) = story.state.parts();
    replicas.finish_copy(namespace, &copy, true);
    story.record_nodes();
    assert_eq!(story.state.replicas.nodes[NodeId(0)].duty, Duty::Decommissioning);
    story.beat(copy.transfer.target.0 as u8, &[good()]);
    story.record_nodes();
    assert_eq!(story.state.replicas.nodes[NodeId(0)].duty, Duty::Decommissioned);
}

#[test]
fn a_dead_node_with_only_a_bad_replica_can_be_decommissioned() {
    let mut story = Story::new();
    story.beat(1, &[replica(0, ReplicaState::Unfinished)]);
    story.pass(601, &[0, 2, 3, 4, 5]);
    story.record_nodes();
    story.apply(Kind::SetDuty(SetDuty { node: uuid(1), duty: Duty::Decommissioning.into(), ..Default::default() }));
    story.pass(1, &[]);
    story.record_nodes();
    assert_eq!(story.state.replicas.nodes[NodeId(1)].duty, Duty::Decommissioned);
}

#[test]
fn after_a_restore_a_replica_that_was_being_appended_to_still_serves() {
    let mut story = Story::new();
    let mut namespace = story.state.namespace.clone();
    namespace.prepare_restore(Timestamp(0));
    story.state = State::loaded(namespace, &Settings::default());
    story.join(0, &[v1::Replica { length: 150, ..replica(2, ReplicaState::Unfinished) }]);
    assert_eq!(story.readable(), 1);
}

#[test]
fn scheduled_bytes_are_given_back_however_a_write_ends() {
    let mut story = Story::new();
    let Answer::Opened(abandoned) = story.run(create("/g", true, false), &[0, 1]) else { panic!("not opened") };
    let Answer::Opened(unreported) = story.run(create("/h", true, false), &[4, 5]) else { panic!("not opened") };
    let scheduled = |story: &Story| {
        story.state.replicas.nodes.ids().map(|node| story.state.replicas.topology.used(node)).sum::<u64>()
    };
    assert_eq!(scheduled(&story), 4);
    story.run(Operation::Abandon(abandoned.lease.unwrap()), &[]);
    story.run(complete(&unreported, 1), &[]);
    story.pass(31, &[0, 1, 2, 3, 4, 5]);
    assert_eq!(scheduled(&story), 0);
}
