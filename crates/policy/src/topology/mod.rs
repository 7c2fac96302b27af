//! The cluster as the policies see it: nodes in racks, and how full and how busy each is.
//!
//! Every method takes ids that this topology gave out.

mod labels;
mod node;

use rdfs_core::settings::PlacementSettings;
use rustc_hash::FxHashMap;

use self::labels::Labels;
pub(crate) use self::labels::{Label, Layer};
pub use self::node::{Availability, NodeId, NodeLoad, NodeSpec, RackId};
use crate::placement::Indexes;

/// With this many transfers or fewer a node is never overloaded, however idle the others are.
const LIGHT_LOAD: u32 = 16;

/// The DataNodes of a cluster.
#[derive(Debug, Clone)]
pub struct Topology {
    settings: PlacementSettings,
    nodes: Vec<Node>,
    specs: Vec<NodeSpec>,
    rack_ids: FxHashMap<String, RackId>,
    /// Each rack's nodes that are not gone.
    racks: Vec<Vec<NodeId>>,
    occupied_racks: usize,
    /// The nodes that are not gone.
    present: Vec<NodeId>,
    labels: [Labels; 2],
    totals: Totals,
    pub(crate) indexes: Indexes,
}

#[derive(Debug, Clone)]
struct Node {
    rack: RackId,
    labels: [Label; 2],
    availability: Availability,
    load: NodeLoad,
    scheduled_bytes: u64,
    scheduled_replicas: u32,
}

impl Node {
    fn used(&self) -> u64 {
        self.load.used.saturating_add(self.scheduled_bytes)
    }
}

/// Sums over the live nodes.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Totals {
    pub nodes: i128,
    pub capacity: i128,
    pub used: i128,
    pub transfers: i128,
    pub bandwidth: i128,
}

impl Totals {
    fn add(&mut self, node: &Node, sign: i128) {
        if node.availability == Availability::Live {
            self.nodes += sign;
            self.capacity += sign * i128::from(node.load.capacity);
            self.used += sign * i128::from(node.used());
            self.transfers += sign * i128::from(node.load.transfers);
            self.bandwidth += sign * i128::from(node.load.bandwidth);
        }
    }
}

/// Keeping it up to date.
impl Topology {
    /// A cluster without nodes.
    pub fn new(settings: &PlacementSettings) -> Self {
        Self {
            settings: settings.clone(),
            nodes: Vec::new(),
            specs: Vec::new(),
            rack_ids: FxHashMap::default(),
            racks: Vec::new(),
            occupied_racks: 0,
            present: Vec::new(),
            labels: Default::default(),
            totals: Totals::default(),
            indexes: Indexes::default(),
        }
    }

    /// Takes changed settings.
    pub fn configure(&mut self, settings: &PlacementSettings) {
        self.settings = settings.clone();
        self.indexes = Indexes::default();
    }

    /// Adds a live node with an empty load, so without room until [`set_load`](Self::set_load).
    /// Returns `None` past 65,535 nodes.
    pub fn add(&mut self, spec: NodeSpec) -> Option<NodeId> {
        let id = NodeId(u16::try_from(self.nodes.len()).ok().filter(|&id| id < u16::MAX)?);
        let (rack, labels) = self.intern(id, &spec);
        let (availability, load) = (Availability::Gone, NodeLoad::default());
        self.nodes.push(Node { rack, labels, availability, load, scheduled_bytes: 0, scheduled_replicas: 0 });
        self.specs.push(spec);
        self.set_availability(id, Availability::Live);
        Some(id)
    }

    /// Gives a node another name or other labels.
    pub fn relabel(&mut self, node: NodeId, spec: NodeSpec) {
        if *self.spec(node) == spec {
            return;
        }
        let availability = self.availability(node);
        self.set_availability(node, Availability::Gone);
        let (rack, labels) = self.intern(node, &spec);
        self.update(node, |entry| (entry.rack, entry.labels) = (rack, labels));
        self.specs[node.index()] = spec;
        self.set_availability(node, availability);
    }

    /// Says whether a node can take replicas.
    pub fn set_availability(&mut self, node: NodeId, availability: Availability) {
        match (self.availability(node) == Availability::Gone, availability == Availability::Gone) {
            (true, false) => self.enter(node),
            (false, true) => self.leave(node),
            _ => {}
        }
        self.update(node, |entry| entry.availability = availability);
    }

    /// Takes a heartbeat's figures, in constant time.
    pub fn set_load(&mut self, node: NodeId, load: NodeLoad) {
        self.update(node, |entry| entry.load = load);
    }

    /// Counts a replica on its way to a node as used space, so that the blocks placed between two
    /// heartbeats do not all go to the node that was emptiest at the first.
    pub fn schedule(&mut self, node: NodeId, bytes: u64) {
        self.update(node, |entry| {
            entry.scheduled_bytes = entry.scheduled_bytes.saturating_add(bytes);
            entry.scheduled_replicas = entry.scheduled_replicas.saturating_add(1);
        });
    }

    /// Takes back a [`schedule`](Self::schedule): the replica is in the node's load now, or will not arrive.
    pub fn unschedule(&mut self, node: NodeId, bytes: u64) {
        self.update(node, |entry| {
            entry.scheduled_bytes = entry.scheduled_bytes.saturating_sub(bytes);
            entry.scheduled_replicas =
                if entry.scheduled_bytes == 0 { 0 } else { entry.scheduled_replicas.saturating_sub(1) };
        });
    }

    fn update(&mut self, node: NodeId, change: impl FnOnce(&mut Node)) {
        let entry = &mut self.nodes[node.index()];
        self.totals.add(entry, -1);
        change(entry);
        self.totals.add(entry, 1);
        self.indexes.touch(node);
    }

    fn intern(&mut self, node: NodeId, spec: &NodeSpec) -> (RackId, [Label; 2]) {
        let rack = *self.rack_ids.entry(spec.rack.clone()).or_insert_with(|| {
            self.racks.push(Vec::new());
            RackId(self.racks.len() as u32 - 1)
        });
        let [groups, domains] = &mut self.labels;
        let group = spec.node_group.as_ref().map(|group| format!("{}/{group}", rack.0));
        (rack, [groups.intern(node, group), domains.intern(node, spec.upgrade_domain.clone())])
    }

    fn enter(&mut self, node: NodeId) {
        let entry = &self.nodes[node.index()];
        let rack = &mut self.racks[entry.rack.index()];
        self.occupied_racks += usize::from(rack.is_empty());
        rack.push(node);
        self.present.push(node);
        self.labels.iter_mut().zip(entry.labels).for_each(|(labels, label)| labels.enter(label));
        self.indexes = Indexes::default();
    }

    fn leave(&mut self, node: NodeId) {
        let entry = &self.nodes[node.index()];
        let rack = &mut self.racks[entry.rack.index()];
        rack.retain(|&other| other != node);
        self.occupied_racks -= usize::from(rack.is_empty());
        self.present.retain(|&other| other != node);
        self.labels.iter_mut().zip(entry.labels).for_each(|(labels, label)| labels.leave(label));
        self.indexes = Indexes::default();
    }
}

/// Asking it.
impl Topology {
    /// The settings of the policies.
    pub fn settings(&self) -> &PlacementSettings {
        &self.settings
    }

    /// Every node ever added, in order.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = NodeId> + use<> {
        (0..self.nodes.len() as u16).map(NodeId)
    }

    /// The nodes that are not gone, in no order.
    pub fn present(&self) -> &[NodeId] {
        &self.present
    }

    /// The racks with a node that is not gone, in order.
    pub fn racks(&self) -> impl Iterator<Item = RackId> {
        (0..).zip(&self.racks).filter(|(_, nodes)| !nodes.is_empty()).map(|(id, _)| RackId(id))
    }

    /// How many [`racks`](Self::racks) there are.
    pub fn rack_count(&self) -> usize {
        self.occupied_racks
    }

    /// A rack's nodes that are not gone, in no order.
    pub fn nodes_in(&self, rack: RackId) -> &[NodeId] {
        &self.racks[rack.index()]
    }

    /// A node's rack.
    pub fn rack_of(&self, node: NodeId) -> RackId {
        self.nodes[node.index()].rack
    }

    /// In how many racks these nodes stand.
    pub fn racks_of(&self, nodes: &[NodeId]) -> usize {
        distinct(nodes, |node| self.rack_of(node))
    }

    /// A node's name and labels.
    pub fn spec(&self, node: NodeId) -> &NodeSpec {
        &self.specs[node.index()]
    }

    /// Whether a node can take replicas.
    pub fn availability(&self, node: NodeId) -> Availability {
        self.nodes[node.index()].availability
    }

    /// A node's last heartbeat.
    pub fn load(&self, node: NodeId) -> &NodeLoad {
        &self.nodes[node.index()].load
    }

    /// The bytes on a node or on their way to it.
    pub fn used(&self, node: NodeId) -> u64 {
        self.nodes[node.index()].used()
    }

    /// The bytes that a node can take besides those on their way.
    pub fn free(&self, node: NodeId) -> u64 {
        let entry = &self.nodes[node.index()];
        entry.load.remaining.saturating_sub(entry.scheduled_bytes)
    }

    /// [`used`](Self::used) as a share of the capacity, from 0 to 1. A node without capacity is full.
    pub fn utilisation(&self, node: NodeId) -> f64 {
        match self.load(node).capacity {
            0 => 1.0,
            capacity => (self.used(node) as f64 / capacity as f64).min(1.0),
        }
    }

    /// Whether a node serves more than twice the mean number of transfers, which is HDFS's test.
    pub(crate) fn is_overloaded(&self, node: NodeId) -> bool {
        let transfers = self.load(node).transfers;
        transfers > LIGHT_LOAD && i128::from(transfers) * self.totals.nodes > 2 * self.totals.transfers
    }

    /// Whether less than a hundredth of a node is free.
    pub(crate) fn is_nearly_full(&self, node: NodeId) -> bool {
        self.free(node) <= self.load(node).capacity / 100
    }

    pub(crate) fn scheduled_replicas(&self, node: NodeId) -> u32 {
        self.nodes[node.index()].scheduled_replicas
    }

    pub(crate) fn totals(&self) -> &Totals {
        &self.totals
    }

    pub(crate) fn label(&self, layer: Layer, node: NodeId) -> Label {
        self.nodes[node.index()].labels[layer as usize]
    }

    /// How many labels of a layer these nodes carry.
    pub(crate) fn labels_of(&self, layer: Layer, nodes: &[NodeId]) -> usize {
        distinct(nodes, |node| self.label(layer, node))
    }

    /// How many labels of a layer the nodes that are not gone carry.
    pub(crate) fn label_count(&self, layer: Layer) -> usize {
        self.labels[layer as usize].in_use()
    }
}

/// Quadratic, which beats hashing for the few replicas of a block.
fn distinct<T: PartialEq>(nodes: &[NodeId], key: impl Fn(NodeId) -> T) -> usize {
    nodes.iter().enumerate().filter(|&(at, &node)| nodes[..at].iter().all(|&other| key(other) != key(node))).count()
}
