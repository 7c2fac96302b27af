//! A cluster and its blocks, taken through what a NameNode does with them. No time passes here.

use rdfs_core::{BlockId, Error, PolicyKind, Result};
use rdfs_policy::{
    Availability, NodeId, Rng, Topology,
    balance::{Candidate, Planner},
    placement::{self, Request, Targets, Verdict},
};

use super::mean_and_stddev;

/// Blocks of one size, replication and policy.
#[derive(Debug, Clone)]
pub(crate) struct World {
    pub topology: Topology,
    /// Each block's nodes; in the order of its pipeline until it is repaired or moved.
    pub blocks: Vec<Targets>,
    policy: PolicyKind,
    replication: usize,
    block_size: u64,
}

impl World {
    pub fn new(topology: Topology, policy: PolicyKind, replication: usize, block_size: u64) -> Self {
        Self { topology, blocks: Vec::new(), policy, replication, block_size }
    }

    /// Writes one block. Fails if a lack of room leaves it short.
    pub fn write(&mut self, writer: Option<NodeId>, rng: &mut Rng) -> Result<()> {
        let targets = self.choose(&[], writer, rng);
        if targets.len() < self.replication.min(self.topology.present().len()) {
            let (policy, written) = (self.policy, self.blocks.len());
            return Err(Error::no_space(format!(
                "with {policy} the nodes are full after {written} blocks (ask for fewer)"
            )));
        }
        self.store(targets);
        Ok(())
    }

    /// Puts a block on these nodes.
    pub fn store(&mut self, nodes: Targets) {
        nodes.iter().for_each(|&node| self.account(node, 1));
        self.blocks.push(nodes);
    }

    /// Loses these nodes, and makes their replicas again.
    pub fn lose(&mut self, dead: &[NodeId], rng: &mut Rng) {
        dead.iter().for_each(|&node| self.topology.set_availability(node, Availability::Gone));
        for block in 0..self.blocks.len() {
            let mut nodes = std::mem::take(&mut self.blocks[block]);
            nodes.retain(|node| !dead.contains(node));
            while !nodes.is_empty()
                && (nodes.len() < self.replication || matches!(self.verify(&nodes), Verdict::Misplaced(_)))
            {
                let Some(&target) = self.choose(&nodes, None, rng).first() else { break };
                nodes.push(target);
                self.account(target, 1);
                if let Some(extra) = placement::surplus(self.policy, &self.topology, &nodes, self.replication, None) {
                    nodes.retain(|node| *node != extra);
                    self.account(extra, -1);
                }
            }
            self.blocks[block] = nodes;
        }
    }

    /// Runs the balancer, and returns the bytes that it moved.
    pub fn balance(&mut self, threshold_points: f64) -> u64 {
        let Self { policy, replication, block_size: bytes, .. } = *self;
        let mut planner = Planner::new(&self.topology, threshold_points);
        let mut moved = 0;
        'sources: while let Some(from) = planner.next_source() {
            for block in 0..self.blocks.len() {
                let replicas = self.blocks[block].clone();
                let Some(at) = replicas.iter().position(|&node| node == from) else { continue };
                let candidate = Candidate { block: BlockId(block as u64), bytes, replication, policy, replicas };
                if let Some(planned) = planner.offer(&self.topology, from, &candidate) {
                    self.blocks[block][at] = planned.to;
                    self.account(planned.to, 1);
                    self.account(from, -1);
                    moved += bytes;
                }
                if planner.next_source() != Some(from) {
                    continue 'sources;
                }
            }
            planner.exhausted(from);
        }
        moved
    }

    /// What keeps a block on these nodes from meeting its rule.
    pub fn lack(&self, nodes: &[NodeId]) -> Option<&'static str> {
        match self.verify(nodes) {
            _ if nodes.len() < self.replication => Some("the cluster has fewer nodes than a block has replicas"),
            Verdict::Satisfied => None,
            Verdict::Misplaced(why) | Verdict::Unmet(why) => Some(why),
        }
    }

    pub fn replicas_per_node(&self) -> Vec<usize> {
        let mut counts = vec![0; self.topology.nodes().len()];
        self.blocks.iter().flatten().for_each(|node| counts[node.index()] += 1);
        counts
    }

    /// In percentage points, over the nodes that are left.
    pub fn utilisation_stddev(&self) -> f64 {
        mean_and_stddev(|| self.topology.present().iter().map(|&node| (100.0 * self.topology.utilisation(node), 1))).1
    }

    fn verify(&self, nodes: &[NodeId]) -> Verdict {
        placement::verify(self.policy, &self.topology, nodes, self.replication)
    }

    /// A new block's nodes, or one more for a block that has some.
    fn choose(&mut self, existing: &[NodeId], writer: Option<NodeId>, rng: &mut Rng) -> Targets {
        let Self { replication, block_size: bytes, .. } = *self;
        let count = if existing.is_empty() { replication } else { 1 };
        let request = Request { replication, count, bytes, existing, excluded: &[], writer };
        placement::choose(self.policy, &mut self.topology, &request, rng)
    }

    fn account(&mut self, node: NodeId, replicas: i64) {
        let mut load = *self.topology.load(node);
        load.used = load.used.saturating_add_signed(replicas * self.block_size as i64);
        load.remaining = load.capacity.saturating_sub(load.used);
        self.topology.set_load(node, load);
    }
}
