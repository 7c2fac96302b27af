//! Keeps every disk busy until the last block is copied, the blocks most at risk first.
//!
//! A copy costs its source's disk and its target's the same, so a node's slots count both
//! directions. Nothing is assigned ahead of time: a block waits at all its sources, and the ends of
//! a copy are chosen at the moment that they are free, in one rack if that is possible.
//!
//! A copy never waits for less urgent ones: it takes their slots as well, until they end. Otherwise
//! copies inside racks would hand their slots on to each other, and a block at risk, which needs
//! free slots in two racks at once, would wait for all of them.

use std::sync::OnceLock;

use rdfs_core::settings::RepairSettings;

use super::lines::Lane;
use super::need::Urgency;
use super::scheduler::{Job, Pick, Scheduler, View};
use crate::NodeId;
use crate::placement::Targets;

/// The slowest disk's slots: one copy keeps it busy while another starts or ends. Faster disks get
/// more in proportion, since each of their copies may be held to a slow disk's pace.
const SLOTS: f64 = 2.0;
const MOST_SLOTS: u32 = 8;
/// With less than this in flight a disk waits on round trips, so small blocks may take all slots.
const SMALL_BYTES: u64 = 1 << 20;
/// A block with this many replicas is in no danger, so it can wait for the very node that its
/// policy likes best. That is how a popular file's new replicas reach the fastest nodes.
const SAFE_REPLICAS: usize = 3;

#[derive(Debug, Default)]
pub(super) struct LoadAware {
    rack_bandwidth: Option<u64>,
    /// How many copies fill a rack's link in one direction.
    rack_slots: u32,
    /// The lowest disk bandwidth that any node reports.
    slowest: Option<u64>,
    /// For each urgency, once it is asked for: the nodes with a free slot, the best target first.
    free: [OnceLock<Vec<NodeId>>; Urgency::COUNT],
}

impl LoadAware {
    pub fn new(settings: &RepairSettings) -> Self {
        Self { rack_bandwidth: settings.rack_bandwidth.map(|rate| rate.0), ..Self::default() }
    }

    /// More copies over a full link would only hold slots that copies inside the racks can use.
    fn has_link(&self, view: View, source: NodeId, target: NodeId, urgency: Urgency) -> bool {
        let [from, to] = [source, target].map(|node| view.topology.rack_of(node));
        let link = |rack| view.traffic.of_rack(rack, urgency);
        from == to || link(from).sending.max(link(to).receiving) < self.rack_slots
    }

    fn free(&self, view: View, urgency: Urgency) -> &[NodeId] {
        self.free[urgency as usize].get_or_init(|| {
            let nodes = view.topology.present().iter().copied();
            let mut free: Vec<_> = nodes.filter(|&node| self.may_receive(view, node, urgency)).collect();
            free.sort_by_cached_key(|&node| (self.busyness(view, node), view.topology.utilisation(node).to_bits()));
            free
        })
    }

    /// A node's disk against the slowest. One that reports nothing counts as the slowest.
    fn speed(&self, view: View, node: NodeId) -> f64 {
        let bandwidth = view.topology.load(node).disk_bandwidth;
        self.slowest.map_or(1.0, |slowest| (bandwidth as f64 / slowest as f64).max(1.0))
    }

    /// How busy a node is with copies and with users, and how long the blocks that wait at it
    /// would take. Copies and blocks are in thousandths, for the slowest disk.
    fn busyness(&self, view: View, node: NodeId) -> [i64; 3] {
        let scaled = |count: f64| (1000.0 * count / self.speed(view, node)) as i64;
        let copies = scaled(view.traffic.of_node(node, Urgency::ANY).count().into());
        [copies, view.topology.load(node).transfers.into(), scaled(view.lines.waiting_at(node) as f64)]
    }
}

impl Scheduler for LoadAware {
    fn plan(&mut self, _: View, _: &Job, urgency: Urgency, sources: Targets) -> (Lane, Targets) {
        (Lane { urgency, leaves_rack: false }, sources)
    }

    fn survey(&mut self, view: View) {
        let nodes = view.topology.present().iter().copied();
        self.slowest = nodes.clone().map(|node| view.topology.load(node).disk_bandwidth).filter(|&rate| rate > 0).min();
        let slowest_link =
            || nodes.clone().map(|node| view.topology.load(node).bandwidth).filter(|&rate| rate > 0).min();
        self.rack_slots = match self.rack_bandwidth.zip(self.slowest.or_else(slowest_link)) {
            Some((rack, node)) => (rack as f64 / (node as f64 / SLOTS)).ceil() as u32,
            None => u32::MAX,
        };
        self.free = Default::default();
    }

    fn may_send(&self, view: View, node: NodeId, urgency: Urgency) -> bool {
        let streams = view.traffic.of_node(node, urgency);
        let slots = (SLOTS * self.speed(view, node)).round() as u32;
        streams.count() < MOST_SLOTS && (streams.count() < slots || streams.bytes < SMALL_BYTES)
    }

    fn may_receive(&self, view: View, node: NodeId, urgency: Urgency) -> bool {
        self.may_send(view, node, urgency)
    }

    /// The node with the most left to send goes first, so that all run out together.
    fn rank(&self, view: View, source: NodeId) -> [i64; 3] {
        let [copies, users, waiting] = self.busyness(view, source);
        [copies, users, -waiting]
    }

    fn pick(&mut self, view: View, job: &Job, source: NodeId, urgency: Urgency) -> Pick {
        let accepted = |node: &&NodeId| job.accepts(view.topology, **node);
        let is_near = |node: &&NodeId| view.topology.rack_of(**node) == view.topology.rack_of(source);
        let free = self.free(view, urgency);
        let far = free.iter().filter(|node| !is_near(node) && self.has_link(view, source, **node, urgency));
        if job.need.holders.len() >= SAFE_REPLICAS {
            Pick::AskPolicy
        } else if let Some(&node) = free.iter().filter(is_near).chain(far).find(accepted) {
            Pick::Node(node)
        } else if view.topology.present().iter().any(|node| accepted(&node)) {
            Pick::Wait
        } else {
            Pick::AskPolicy
        }
    }
}
