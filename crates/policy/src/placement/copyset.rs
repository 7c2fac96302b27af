//! After Cidon et al., *Copysets: Reducing the Frequency of Data Loss in Cloud Storage*: blocks share
//! a few fixed sets of nodes, so that nodes which fail together rarely hold all of any block.
//!
//! The paper cuts random permutations into sets, which one new node changes throughout. Here each
//! permutation is a ring ordered by a hash of the nodes' names, and a copyset is a node and the next
//! ones on a ring that the rack rule admits. So the sets need no storing, do not depend on the order
//! of registration, and change only next to a node that joins or leaves.

use std::cmp::Reverse;

use rand::RngExt;

use super::{Targets, default::HdfsDefault, indexes::scramble, policy::Policy, rule::Rule, search::Search};
use crate::{Availability, NodeId, Rng, Topology};

pub(super) struct Copyset;

impl Policy for Copyset {
    fn pairs_replicas(&self) -> bool {
        false
    }

    fn pick(&self, search: &Search, rng: &mut Rng) -> Option<NodeId> {
        if search.held.is_empty() {
            return HdfsDefault.pick(search, rng);
        }
        let sets = copysets(search.topology, &search.held, search.wanted);
        let ways = sets.iter().filter_map(|set| {
            let next = set.iter().copied().find(|&node| search.admits(node))?;
            Some((Reverse(fit(search, set)), rng.random::<u32>(), next))
        });
        ways.min().map(|(_, _, next)| next).or_else(|| {
            // Outside its copysets only a second rack can help a block that has all its replicas.
            let is_safe = || Rule::TWO_RACKS.shortfall(search.topology, &search.held, search.held.len()).is_none();
            if search.is_move() && is_safe() { None } else { search.anywhere(rng) }
        })
    }

    fn welcomes(&self, search: &Search, node: NodeId) -> bool {
        let sets = copysets(search.topology, &search.held, search.wanted);
        let best = sets.iter().map(|set| fit(search, set)).max();
        sets.is_empty() || sets.iter().any(|set| set.contains(&node) && Some(fit(search, set)) == best)
    }

    fn fixed_sets(&self, topology: &Topology, replicas: &[NodeId], replication: usize) -> Option<Vec<Targets>> {
        Some(copysets(topology, replicas, replication))
    }
}

/// How well a set suits a block: whether its other nodes can all take a replica, and how many it holds.
fn fit(search: &Search, set: &Targets) -> (bool, usize) {
    let is_ready = |node| search.has_room(node) && search.topology.availability(node) == Availability::Live;
    let held = set.iter().filter(|node| search.held.contains(node)).count();
    (set.iter().all(|&node| search.held.contains(&node) || is_ready(node)), held)
}

/// The copysets of `size` nodes that begin with one of `heads`.
fn copysets(topology: &Topology, heads: &[NodeId], size: usize) -> Vec<Targets> {
    let size = size.min(topology.present().len());
    let rings = &topology.indexes.rings.get_or_init(|| Rings::new(topology)).0;
    let rings = &rings[..ring_count(topology, size)];
    heads.iter().flat_map(|&head| rings.iter().filter_map(move |ring| ring.copyset(topology, head, size))).collect()
}

/// On each ring a node shares sets with the `size - 1` nodes on either side of it.
fn ring_count(topology: &Topology, size: usize) -> usize {
    (topology.settings().scatter_width as usize).div_ceil(2 * (size.max(2) - 1)).max(1)
}

/// Enough rings for any replication.
#[derive(Debug, Clone)]
pub(super) struct Rings(Vec<Ring>);

impl Rings {
    fn new(topology: &Topology) -> Self {
        Self((0..ring_count(topology, 2) as u64).map(|number| Ring::new(topology, number)).collect())
    }
}

#[derive(Debug, Clone)]
struct Ring {
    order: Vec<NodeId>,
    /// Where each node stands in the order.
    positions: Vec<Option<u16>>,
}

impl Ring {
    fn new(topology: &Topology, number: u64) -> Self {
        let mut order = topology.present().to_vec();
        order.sort_by_cached_key(|&node| (point(&topology.spec(node).name, number), node));
        let mut positions = vec![None; topology.nodes().len()];
        for (position, node) in (0..u16::MAX).zip(&order) {
            positions[node.index()] = Some(position);
        }
        Self { order, positions }
    }

    fn copyset(&self, topology: &Topology, head: NodeId, size: usize) -> Option<Targets> {
        let (before, from_head) = self.order.split_at(usize::from(self.positions.get(head.index()).copied()??));
        let mut set = Targets::new();
        // The second lap is for racks too small to meet the rule.
        for bend in [false, true] {
            for &node in from_head.iter().chain(before) {
                if set.len() >= size {
                    return Some(set);
                }
                if !set.contains(&node) && (bend || Rule::TWO_RACKS.harm(topology, &set, size, node).is_none()) {
                    set.push(node);
                }
            }
        }
        Some(set)
    }
}

/// A name's place on a ring. Changing this would make every `copyset` block of every cluster move.
fn point(name: &str, ring: u64) -> u64 {
    name.bytes().fold(scramble(ring + 1), |hash, byte| scramble(hash ^ u64::from(byte)))
}
