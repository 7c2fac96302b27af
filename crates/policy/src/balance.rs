//! Plans the moves that bring every node's utilisation within a threshold of the cluster's.
//!
//! The nodes above that band must lose their *excess* and those below it must gain their *deficit*,
//! so no plan moves fewer bytes than the larger of the two. To come close to that, each node first
//! gives only the blocks whose move wastes nothing. If some node is still outside the band after
//! that, the nodes are gone through again for any move that helps.
//!
//! No move takes a block further from its policy's rule, or into fewer racks.

use std::collections::BTreeSet;

use rdfs_core::{BlockId, PolicyKind};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::{
    Availability, NodeId, Topology,
    placement::{Judge, Targets},
};

/// A block that could leave a node.
#[derive(Debug, Clone)]
pub struct Candidate {
    /// The block.
    pub block: BlockId,
    /// Its length.
    pub bytes: u64,
    /// How many replicas it should have.
    pub replication: usize,
    /// Its policy.
    pub policy: PolicyKind,
    /// Its good replicas, whether or not the planner's earlier moves have happened.
    pub replicas: Targets,
}

/// A replica to copy and then drop.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Move {
    /// The block.
    pub block: BlockId,
    /// Its length.
    pub bytes: u64,
    /// The node that loses it.
    pub from: NodeId,
    /// The node that gains it.
    pub to: NodeId,
}

/// A live node, as it will be after the moves so far.
#[derive(Debug, Clone, Copy)]
struct Projection {
    capacity: u64,
    used: u64,
    free: u64,
    /// The least and the most bytes that lie within the band.
    floor: u64,
    ceiling: u64,
    /// How many times all its blocks have been offered.
    passes: u8,
}

impl Projection {
    fn excess(&self) -> u64 {
        self.used.saturating_sub(self.ceiling)
    }

    fn deficit(&self) -> u64 {
        self.floor.saturating_sub(self.used)
    }

    fn outside(&self) -> u128 {
        u128::from(self.excess()) + u128::from(self.deficit())
    }

    fn percent(&self) -> f64 {
        100.0 * self.used as f64 / self.capacity as f64
    }

    /// Sorts as the utilisation does.
    fn key(&self) -> u64 {
        self.percent().to_bits()
    }

    fn gaining(self, bytes: u64) -> Self {
        Self { used: self.used.saturating_add(bytes), free: self.free.saturating_sub(bytes), ..self }
    }

    /// The room comes back only once the replica is deleted, so the plan does not count on it.
    fn losing(self, bytes: u64) -> Self {
        Self { used: self.used.saturating_sub(bytes), ..self }
    }
}

/// One run of the balancer. The caller asks for the [`next_source`](Self::next_source),
/// [`offer`](Self::offer)s its blocks one by one, and says when it is [`exhausted`](Self::exhausted).
#[derive(Debug, Clone)]
pub struct Planner {
    nodes: FxHashMap<NodeId, Projection>,
    by_utilisation: BTreeSet<(u64, NodeId)>,
    mean_percent: f64,
    excess: u128,
    deficit: u128,
    moves: FxHashMap<BlockId, SmallVec<[(NodeId, NodeId); 2]>>,
    source: Option<NodeId>,
}

impl Planner {
    /// Plans for the nodes that are live now.
    pub fn new(topology: &Topology, threshold_points: f64) -> Self {
        let totals = topology.totals();
        let mean_percent = 100.0 * totals.used as f64 / totals.capacity.max(1) as f64;
        let mut planner = Self {
            nodes: FxHashMap::default(),
            by_utilisation: BTreeSet::new(),
            mean_percent,
            excess: 0,
            deficit: 0,
            moves: FxHashMap::default(),
            source: None,
        };
        for node in topology.nodes().filter(|&node| topology.availability(node) == Availability::Live) {
            let capacity = topology.load(node).capacity;
            let bytes = |percent: f64| percent / 100.0 * capacity as f64;
            let floor = bytes(mean_percent - threshold_points).ceil() as u64;
            let ceiling = (bytes(mean_percent + threshold_points) as u64).max(floor);
            if capacity > 0 {
                let (used, free) = (topology.used(node), topology.free(node));
                planner.project(node, Projection { capacity, used, free, floor, ceiling, passes: 0 });
            }
        }
        planner.choose_source();
        planner
    }

    /// The node whose blocks to offer, or `None` when the cluster is balanced or nothing more can
    /// move. A node that was exhausted can come up once more: offer its blocks from the start.
    pub fn next_source(&self) -> Option<NodeId> {
        self.source
    }

    /// Plans to move this block off `from`, if that helps and its policy allows it.
    pub fn offer(&mut self, topology: &Topology, from: NodeId, candidate: &Candidate) -> Option<Move> {
        let Candidate { block, bytes, .. } = *candidate;
        let source = *self.nodes.get(&from)?;
        let replicas = self.replicas_after_moves(candidate);
        // A block with too few or too many replicas is for repair to change.
        let at = replicas.iter().position(|&node| node == from).filter(|_| replicas.len() == candidate.replication)?;
        let judge = Judge::new(candidate.policy, topology, candidate.replication);
        let (shortfall, racks) = (judge.shortfall(&replicas), topology.racks_of(&replicas));
        let mut moved = replicas.clone();
        let suits = |&to: &NodeId| {
            moved[at] = to;
            self.nodes.get(&to).is_some_and(|target| self.helps(&source, target, bytes))
                && topology.availability(to) == Availability::Live
                && !replicas.contains(&to)
                && !candidate.replicas.contains(&to)
                && topology.racks_of(&moved) >= racks
                && judge.shortfall(&moved) <= shortfall
        };
        let to = match judge.companions(&replicas) {
            Some(companions) => companions.into_iter().filter(suits).min_by_key(|to| self.nodes[to].key()),
            None => self.by_utilisation.range(..(source.key(), from)).map(|&(_, node)| node).find(suits),
        }?;
        self.project(from, source.losing(bytes));
        self.project(to, self.nodes[&to].gaining(bytes));
        self.moves.entry(block).or_default().push((from, to));
        // The other nodes above the band come before this one gives more than it must.
        let has_entered_band = source.excess() > 0 && source.excess() <= bytes;
        if has_entered_band || !self.source.is_some_and(|node| self.can_give(&self.nodes[&node])) {
            self.choose_source();
        }
        Some(Move { block, bytes, from, to })
    }

    /// Says that all of a node's blocks have been offered.
    pub fn exhausted(&mut self, node: NodeId) {
        if let Some(projection) = self.nodes.get_mut(&node) {
            projection.passes = projection.passes.saturating_add(1);
        }
        self.choose_source();
    }

    /// Whether the moves so far bring every node within the threshold.
    pub fn balanced(&self) -> bool {
        self.excess == 0 && self.deficit == 0
    }

    /// A node's utilisation in percent after the moves so far; 0 for a node outside the plan.
    pub fn utilisation(&self, node: NodeId) -> f64 {
        self.nodes.get(&node).map_or(0.0, Projection::percent)
    }

    fn project(&mut self, node: NodeId, new: Projection) {
        if let Some(old) = self.nodes.insert(node, new) {
            self.by_utilisation.remove(&(old.key(), node));
            self.excess -= u128::from(old.excess());
            self.deficit -= u128::from(old.deficit());
        }
        self.by_utilisation.insert((new.key(), node));
        self.excess += u128::from(new.excess());
        self.deficit += u128::from(new.deficit());
    }

    /// The fullest node that can give, of those that have had the fewest passes.
    fn choose_source(&mut self) {
        let fullest_first = self.by_utilisation.iter().rev().map(|&(_, node)| (node, &self.nodes[&node]));
        let source = fullest_first.filter(|(_, node)| self.can_give(node)).min_by_key(|(_, node)| node.passes);
        self.source = source.map(|(id, _)| id);
    }

    fn can_give(&self, node: &Projection) -> bool {
        match node.passes {
            0 => node.excess() > 0 || (self.deficit > self.excess && node.percent() > self.mean_percent),
            1 => node.excess() > 0 || (self.deficit > 0 && node.used > node.floor),
            _ => false,
        }
    }

    fn helps(&self, source: &Projection, target: &Projection, bytes: u64) -> bool {
        let (source_after, target_after) = (source.losing(bytes), target.gaining(bytes));
        let wastes = source_after.deficit() > 0
            || target_after.excess() > 0
            || (target.deficit() == 0 && self.excess <= self.deficit);
        target.free >= bytes
            && source_after.outside() + target_after.outside() < source.outside() + target.outside()
            && (source.passes > 0 || !wastes)
    }

    fn replicas_after_moves(&self, candidate: &Candidate) -> Targets {
        let mut replicas = candidate.replicas.clone();
        for &(from, to) in self.moves.get(&candidate.block).into_iter().flatten() {
            replicas.retain(|node| *node != from && *node != to);
            replicas.push(to);
        }
        replicas
    }
}
