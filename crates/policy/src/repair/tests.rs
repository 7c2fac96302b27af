use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use rand::SeedableRng;
use rdfs_core::{PolicyKind, Settings};

use super::*;
use crate::placement::{self, Request, Verdict};
use crate::{Availability, NodeLoad, NodeSpec, Rng};

const BYTES: u64 = 64 << 20;
const ROOMY: NodeLoad = NodeLoad {
    capacity: 1 << 50,
    used: 0,
    remaining: 1 << 50,
    transfers: 0,
    bandwidth: 0,
    compute: 1.0,
    disk_bandwidth: 0,
};

/// Nodes are numbered through the racks.
struct Rig {
    topology: Topology,
    queue: RepairQueue,
    rng: Rng,
}

fn settings(scheduler: &str, ring_options: &[&str]) -> RepairSettings {
    let options = ring_options.iter().map(|option| (format!("repair.ring.{option}"), "true"));
    Settings::from_pairs(options.chain([("repair.scheduler".to_owned(), scheduler)])).unwrap().repair
}

fn need(block: u64, holders: &[u16]) -> Need {
    let holders: Targets = holders.iter().copied().map(NodeId).collect();
    let (sources, barred, copies) = (holders.clone(), Targets::new(), 3 - holders.len().min(2));
    let (block, policy) = (BlockId(block), PolicyKind::Default);
    Need { block, bytes: BYTES, policy, replication: 3, holders, sources, barred, copies }
}

impl Rig {
    fn new(racks: &[usize], settings: &RepairSettings) -> Self {
        let topology = Topology::new(&Settings::default().placement);
        let mut rig = Self { topology, queue: RepairQueue::new(settings), rng: Rng::seed_from_u64(1) };
        for (rack, &size) in racks.iter().enumerate() {
            (0..size).for_each(|_| rig.join(rack));
        }
        rig
    }

    fn join(&mut self, rack: usize) {
        let name = format!("dn{}", self.topology.nodes().len());
        let node = self.topology.add(NodeSpec { name, rack: format!("/{rack}"), ..NodeSpec::default() }).unwrap();
        self.topology.set_load(node, ROOMY);
    }

    fn set(&mut self, blocks: std::ops::Range<u64>, holders: &[u16]) {
        blocks.for_each(|block| self.queue.set(&self.topology, need(block, holders)));
    }

    fn start(&mut self) -> Vec<Transfer> {
        std::iter::from_fn(|| self.queue.next(&mut self.topology, &mut self.rng)).collect()
    }

    fn finish(&mut self, transfer: Transfer, succeeded: bool) {
        self.queue.finished(&mut self.topology, transfer, succeeded);
    }
}

#[test]
fn load_aware_takes_the_last_replica_then_one_rack_then_the_rest_then_the_misplaced() {
    let mut rig = Rig::new(&[8, 8], &settings("load-aware", &[]));
    for (block, holders) in (0..).zip([&[0, 1, 2][..], &[3, 8], &[4, 5], &[6]]) {
        rig.set(block..block + 1, holders);
    }
    assert_eq!(rig.queue.backlog(), Backlog { under_replicated: 3, at_risk: 2, misplaced: 1, bytes_left: 5 * BYTES });
    let order: Vec<_> = rig.start().iter().map(|transfer| transfer.block.0).collect();
    assert_eq!((&order[..2], order.len(), order[4]), (&[3, 2][..], 5, 0));
}

#[test]
fn blocks_at_risk_do_not_wait_for_copies_that_began_before_them() {
    let mut rig = Rig::new(&[2, 2], &settings("load-aware", &[]));
    rig.set(0..50, &[0, 2]);
    let mut flying = std::collections::VecDeque::from(rig.start());
    rig.set(50..60, &[0, 1]);
    while rig.queue.backlog().at_risk > 0 {
        let started = rig.start();
        assert!(started.iter().all(|copy| copy.block.0 >= 50) || rig.queue.backlog().at_risk <= 4);
        flying.extend(started);
        rig.finish(flying.pop_front().unwrap(), true);
    }
    assert!(rig.queue.backlog().under_replicated >= 40);
}

#[test]
fn load_aware_gives_a_faster_disk_more_slots() {
    let mut rig = Rig::new(&[1, 8], &settings("load-aware", &[]));
    for node in rig.topology.nodes() {
        rig.topology.set_load(node, NodeLoad { disk_bandwidth: if node.0 == 0 { 300 } else { 100 }, ..ROOMY });
    }
    rig.set(0..50, &[0, 1]);
    let started = rig.start();
    assert_eq!([0, 1].map(|node| started.iter().filter(|copy| copy.source.0 == node).count()), [6, 2]);
}

#[test]
fn load_aware_fills_the_link_between_racks_and_gives_the_other_slots_to_copies_inside_them() {
    let mut rig = Rig::new(&[4, 4], &Settings::from_pairs([("repair.rack_bandwidth", "150")]).unwrap().repair);
    rig.topology.nodes().for_each(|node| rig.topology.set_load(node, NodeLoad { disk_bandwidth: 100, ..ROOMY }));
    rig.set(0..20, &[0, 1]);
    rig.set(20..40, &[2, 4]);
    let (between, inside): (Vec<Transfer>, _) =
        rig.start().into_iter().partition(|copy| copy.source.0 / 4 != copy.target.0 / 4);
    assert!(between.iter().all(|copy| copy.block.0 < 20));
    assert_eq!((between.len(), inside.len()), (3, 4));
}

#[test]
fn a_popular_files_new_replica_goes_to_the_node_with_the_most_bandwidth() {
    let mut rig = Rig::new(&[3, 3, 3], &settings("load-aware", &[]));
    rig.topology.set_load(NodeId(7), NodeLoad { bandwidth: 1 << 30, ..ROOMY });
    rig.queue.set(&rig.topology, Need { policy: PolicyKind::Bandwidth, replication: 4, ..need(1, &[0, 3, 4]) });
    assert_eq!(rig.start()[0].target, NodeId(7));
}

#[test]
fn the_ring_sends_to_the_next_node_from_the_holder_that_has_sent_least() {
    let mut rig = Rig::new(&[4, 4], &settings("ring", &[]));
    rig.set(0..6, &[1, 7]);
    rig.set(1..4, &[1, 7]);
    let routes: Vec<_> = rig.start().iter().map(|copy| (copy.source.0, copy.target.0)).collect();
    assert_eq!(routes, [(1, 2), (7, 4), (1, 2), (7, 4)]);
}

#[test]
fn between_racks_the_ring_takes_racks_and_their_nodes_in_turn() {
    let mut rig = Rig::new(&[2, 2, 2], &settings("ring", &[]));
    rig.set(0..4, &[0, 1]);
    assert_eq!(rig.start().iter().map(|copy| copy.target.0).collect::<Vec<_>>(), [2, 4, 3, 5]);
}

#[test]
fn the_rings_options_set_what_starts_first() {
    // How many copies start between racks, in the failed rack and in the other.
    let started = |options: &[&str]| {
        let mut rig = Rig::new(&[3, 3], &settings("ring", options));
        rig.topology.set_availability(NodeId(0), Availability::Gone);
        rig.queue.node_lost(&rig.topology, NodeId(0));
        rig.set(0..20, &[1, 3]);
        rig.set(20..40, &[3, 4]);
        let racks: Vec<_> = rig.start().iter().map(|copy| (copy.source.0 / 3, copy.target.0 / 3)).collect();
        [(1, 0), (0, 0), (1, 1)].map(|kind| racks.iter().filter(|route| **route == kind).count())
    };
    assert_eq!(started(&[]), [2, 2, 2]);
    assert_eq!(started(&["intra_rack_control"]), [2, 2, 2]);
    assert_eq!(started(&["prioritized"]), [4, 2, 0]);
    assert_eq!(started(&["prioritized", "intra_rack_control"]), [4, 1, 0]);
    assert_eq!(started(&["prioritized", "intra_rack_control", "inter_rack_control"]), [2, 1, 1]);
}

#[test]
fn a_failed_copy_is_tried_between_other_nodes_and_then_after_a_pause() {
    for scheduler in SchedulerKind::ALL {
        let mut rig = Rig::new(&[3, 3], &settings(scheduler.name(), &[]));
        rig.set(0..1, &[0, 3]);
        let first = rig.start()[0];
        rig.finish(first, false);
        let second = rig.start()[0];
        assert!(second.source != first.source && second.target != first.target, "{scheduler}");
        rig.finish(second, false);
        assert_eq!(rig.start(), []);
        rig.queue.topology_changed();
        assert_eq!(rig.start().len(), 1);
    }
}

#[test]
fn a_node_that_fails_every_copy_stops_drawing_blocks() {
    let mut rig = Rig::new(&[2, 4], &settings("load-aware", &[]));
    rig.set(0..100, &[0, 1]);
    let mut failures = 0;
    while rig.queue.backlog().under_replicated > 0 {
        let started = rig.start();
        assert_ne!(started, []);
        for copy in started {
            failures += usize::from(copy.target.0 == 5);
            rig.finish(copy, copy.target.0 != 5);
        }
    }
    assert_eq!(failures, 3);
}

#[test]
fn blocks_without_a_target_starve_no_other_and_wake_when_a_node_joins() {
    for scheduler in SchedulerKind::ALL {
        let mut rig = Rig::new(&[1, 1], &settings(scheduler.name(), &[]));
        rig.set(0..20_000, &[0, 1]);
        rig.queue.set(&rig.topology, Need { replication: 2, copies: 1, ..need(20_000, &[0]) });
        rig.queue.topology_changed();
        let started = rig.start();
        assert_eq!(started.iter().map(|copy| copy.block.0).collect::<Vec<_>>(), [20_000]);
        rig.finish(started[0], true);
        while rig.queue.has_more() {
            assert_eq!(rig.start(), []);
        }
        rig.queue.topology_changed();
        assert!(rig.start().is_empty() && !rig.queue.has_more(), "nothing has changed, so few are looked at");
        rig.join(0);
        rig.queue.topology_changed();
        assert_ne!(rig.start(), []);
    }
}

#[test]
fn a_replica_that_is_reported_before_its_copy_ends_counts_once() {
    let mut rig = Rig::new(&[1, 1], &settings("load-aware", &[]));
    rig.set(0..1, &[0]);
    let copy = rig.start()[0];
    rig.set(0..1, &[0, 1]);
    rig.finish(copy, true);
    rig.finish(copy, true);
    assert_eq!(rig.queue.backlog(), Backlog { under_replicated: 1, bytes_left: BYTES, ..Backlog::default() });
}

#[derive(Debug, Clone)]
enum Event {
    Succeed(usize),
    Fail(usize),
    Cancel(usize),
    /// The caller forgets a block, and then finds that it is short after all.
    Reset(usize),
    Configure(RepairSettings),
    Tick,
}

fn any_settings() -> impl Strategy<Value = RepairSettings> {
    let options = prop::sample::subsequence(vec!["prioritized", "intra_rack_control", "inter_rack_control"], 0..=3);
    (select(SchedulerKind::ALL), options).prop_map(|(scheduler, options)| settings(scheduler.name(), &options))
}

fn any_event() -> impl Strategy<Value = Event> {
    prop_oneof![
        6 => any::<usize>().prop_map(Event::Succeed),
        3 => any::<usize>().prop_map(Event::Fail),
        1 => any::<usize>().prop_map(Event::Cancel),
        1 => any::<usize>().prop_map(Event::Reset),
        1 => any_settings().prop_map(Event::Configure),
        1 => Just(Event::Tick),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 400, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn whatever_happens_every_block_ends_with_exactly_its_replicas(
        racks in prop::collection::vec(2..5usize, 2..5),
        settings in any_settings(),
        policy in select(PolicyKind::ALL),
        shapes in prop::collection::vec((2..=4usize, 1..=3usize), 1..40),
        events in prop::collection::vec(any_event(), 0..80),
    ) {
        let mut rig = Rig::new(&racks, &settings);
        let mut needs = Vec::new();
        for (block, (replication, lost)) in (0..).zip(shapes) {
            let request = Request { replication, count: replication, bytes: BYTES, ..Request::default() };
            let mut holders = placement::choose(policy, &mut rig.topology, &request, &mut rig.rng);
            holders.truncate(replication.saturating_sub(lost).max(1));
            let (sources, copies) = (holders.clone(), replication - holders.len());
            needs.push(Need { policy, replication, holders, sources, copies, ..need(block, &[]) });
            rig.queue.set(&rig.topology, needs[block as usize].clone());
        }
        let troubled = events.iter().any(|event| matches!(event, Event::Fail(_) | Event::Cancel(_)));
        let reconfigured = events.iter().any(|event| matches!(event, Event::Configure(_)));
let mut events = events.into_iter();
        let mut flying = Vec::new();
        for _ in 0..1000 {
            for copy in rig.start() {
                let need = &needs[copy.block.0 as usize];
                prop_assert!(need.sources.contains(&copy.source) && !need.holders.contains(&copy.target));
                flying.push(copy);
                let busy = |node| flying.iter().filter(|other| other.source == node || other.target == node).count();
                if rig.queue.settings.scheduler != SchedulerKind::LoadAware {
                    prop_assert!(flying.iter().filter(|other| other.source == copy.source).count() <= 2);
                } else if !reconfigured {
                    // Two for each of the three urgencies of a block that is short.
                    prop_assert!(busy(copy.source) <= 6 && busy(copy.target) <= 6);
                }
            }
            let copies: usize = needs.iter().map(|need| need.copies).sum();
            prop_assert_eq!(rig.queue.backlog().bytes_left, copies as u64 * BYTES);
            match events.next().unwrap_or(Event::Succeed(0)) {
                Event::Configure(settings) => rig.queue.configure(&settings),
                Event::Reset(which) => {
                    rig.queue.remove(needs[which % needs.len()].block);
                    rig.queue.set(&rig.topology, needs[which % needs.len()].clone());
                }
                Event::Tick => rig.queue.topology_changed(),
                _ if flying.is_empty() && copies == 0 => break,
                _ if flying.is_empty() => {
                    prop_assert!(troubled, "the queue stalled");
                    rig.queue.topology_changed();
                }
                Event::Fail(which) => rig.finish(flying.remove(which % flying.len()), false),
                Event::Cancel(which) => rig.queue.cancelled(&mut rig.topology, flying.remove(which % flying.len())),
                Event::Succeed(which) => {
                    let copy = flying.remove(which % flying.len());
                    let need = &mut needs[copy.block.0 as usize];
                    need.holders.push(copy.target);
                    need.sources.push(copy.target);
                    need.copies -= 1;
                    rig.finish(copy, true);
                }
            }
        }
        prop_assert_eq!((rig.queue.backlog(), rig.queue.entries.len()), (Backlog::default(), 0));
        prop_assert!(rig.topology.nodes().all(|node| rig.topology.used(node) == 0));
        prop_assert_eq!(rig.queue.state.lines.sources().next(), None);
        for Need { holders, replication, .. } in needs {
            prop_assert_eq!(holders.iter().collect::<std::collections::BTreeSet<_>>().len(), replication);
            if !troubled && policy != PolicyKind::Copyset {
                let verdict = placement::verify(policy, &rig.topology, &holders, replication);
                prop_assert!(!matches!(verdict, Verdict::Misplaced(_)), "{verdict:?}");
            }
        }
    }
}
