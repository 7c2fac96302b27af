//! The soft state: which DataNodes there are, and where the replicas lie.
//!
//! Every NameNode builds it from heartbeats, so a new leader serves at once. Only the leader acts on
//! it. Like the namespace it is synchronous: the tasks in [`crate::background`] bring it the time
//! and carry out what it decides.

mod block_map;
mod census;
mod deletion;
mod follow;
mod liveness;
mod locate;
mod nodes;
mod placing;
mod repair;
mod report;
mod reports;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use block_map::BlockMap;
pub use census::Census;
pub use nodes::Node;
use nodes::Nodes;
pub use placing::Writer;
use rand::SeedableRng;
use rdfs_core::{BlockId, InodeId, Settings, Term};
use rdfs_policy::placement::Targets;
use rdfs_policy::repair::RepairQueue;
use rdfs_policy::{NodeId, Rng, Topology};
pub use repair::Copy;
use repair::Meter;
use roaring::RoaringTreemap;
use rustc_hash::FxHashMap;

use crate::namespace::{Event, Namespace};

pub struct Replicas {
    /// This NameNode's own settings, with the cluster's overrides on top.
    pub settings: Arc<Settings>,
    pub own_settings: Settings,
    /// How long this NameNode has been watching. It stands still while the process does, so a pause
    /// of the NameNode is not taken for the silence of everyone else.
    pub now: Duration,
    pub nodes: Nodes,
    pub topology: Topology,
    map: BlockMap,
    rng: Rng,
    /// The term, while this NameNode leads.
    term: Option<Term>,
    /// Since when it has waited for the first reports; `None` once it no longer does.
    starting_since: Option<Duration>,
    /// Until when repair waits because most nodes fell silent.
    mass_loss_until: Duration,
    meter: Meter,
    pub work: Work,
}

/// What only the leader keeps. A new leader finds it all again by looking at every block.
pub struct Work {
    /// Blocks that have changed since they were last looked at.
    dirty: RoaringTreemap,
    /// The next block of a pass over all of them.
    sweep: Option<BlockId>,
    /// Blocks whose fate waits for a node to be confirmed.
    postponed: RoaringTreemap,
    missing: RoaringTreemap,
    queue: RepairQueue,
    copies: FxHashMap<BlockId, Vec<Copy>>,
    /// The nodes that the balancer wants to lose their replica of a block.
    moving_from: FxHashMap<BlockId, Targets>,
    /// Claims in order of their end; see [`block_map::Condition::Claimed`].
    claims: VecDeque<(Duration, BlockId, NodeId)>,
    /// Bytes on their way to a node that it has not reported yet.
    reserved: BTreeMap<(BlockId, NodeId), u64>,
    /// When each lease, by its file and token, was last used or renewed.
    pub leases: FxHashMap<(InodeId, u64), Duration>,
    /// There is something to reap or to recover.
    pub has_chores: bool,
}

impl Work {
    fn new(settings: &Settings) -> Self {
        Self {
            dirty: RoaringTreemap::new(),
            sweep: None,
            postponed: RoaringTreemap::new(),
            missing: RoaringTreemap::new(),
            queue: RepairQueue::new(&settings.repair),
            copies: FxHashMap::default(),
            moving_from: FxHashMap::default(),
            claims: VecDeque::new(),
            reserved: BTreeMap::new(),
            leases: FxHashMap::default(),
            has_chores: true,
        }
    }
}

impl Replicas {
    pub fn new(settings: &Settings) -> Self {
        Self {
            settings: Arc::new(settings.clone()),
            own_settings: settings.clone(),
            now: Duration::ZERO,
            nodes: Nodes::default(),
            topology: Topology::new(&settings.placement),
            map: BlockMap::default(),
            rng: Rng::seed_from_u64(rand::random()),
            term: None,
            starting_since: Some(Duration::ZERO),
            mass_loss_until: Duration::ZERO,
            meter: Meter::default(),
            work: Work::new(settings),
        }
    }

    /// As after a restart with `namespace`, before any node has reported.
    pub fn awaiting(namespace: &Namespace, settings: &Settings) -> Self {
        let mut replicas = Self { map: BlockMap::expecting(namespace.blocks_from(BlockId(0))), ..Self::new(settings) };
        replicas.follow(namespace, Event::Settings);
        for node in namespace.nodes.keys() {
            replicas.follow(namespace, Event::Node(*node));
        }
        replicas
    }

    pub fn lead(&mut self, namespace: &Namespace) {
        self.term = Some(namespace.term);
        self.work = Work::new(&self.settings);
        self.work.sweep = Some(BlockId(0));
        for id in self.nodes.ids() {
            if !self.nodes[id].is_in_service() || self.nodes[id].is_dead() {
                self.note_node(id);
            }
        }
        self.tick(namespace, Duration::ZERO);
    }

    pub fn resign(&mut self) {
        self.term = None;
        let work = std::mem::replace(&mut self.work, Work::new(&self.settings));
        for ((_, node), bytes) in work.reserved {
            self.topology.unschedule(node, bytes);
        }
        for copy in work.copies.into_values().flatten() {
            copy.cancel.cancel();
            self.topology.unschedule(copy.transfer.target, copy.transfer.bytes);
        }
        for (_, block, node) in work.claims {
            self.map.drop_claim(block, node);
        }
        self.nodes.ids().for_each(|id| self.forget_orders(id));
    }

    /// A follower looks at no block, and a leader that is starting has a pass over all of them ahead.
    fn is_examining(&self) -> bool {
        self.term.is_some() && self.starting_since.is_none()
    }

    /// Has the leader look at `block` again.
    fn note(&mut self, block: BlockId) {
        if self.is_examining() {
            self.work.dirty.insert(block.0);
        }
    }

    /// Has the leader look at a node's blocks again, and then at all others: a node that comes or
    /// goes can change what a policy asks of blocks that it does not hold.
    fn note_node(&mut self, id: NodeId) {
        if self.term.is_some() {
            let held = self.map.held_by(id);
            if self.is_examining() || self.nodes[id].is_dead() {
                self.work.dirty |= held;
            }
            self.work.sweep = Some(BlockId(0));
            let node = &mut self.nodes[id];
            node.needed_for = if node.is_in_service() { RoaringTreemap::new() } else { held.clone() };
            self.work.queue.topology_changed();
        }
    }
}
