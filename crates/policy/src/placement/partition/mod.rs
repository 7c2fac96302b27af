//! Dai, Ibrahim and Bassiouni, *A New Replica Placement Policy for Hadoop Distributed File System*:
//! two thirds of the nodes take the two replicas that share a rack, the others take the third, and
//! so every node ends with the same number.
//!
//! [`plan`] is the paper's algorithm, which lays out a known batch of blocks. The NameNode places
//! one block at a time, on nodes that join, fill and die, so it keeps the paper's sections and takes
//! the node with the fewest bytes in each. A node that falls more than a block behind is taken
//! whatever its section, which evens out the clusters that the sections do not divide exactly.

mod batch;
mod sections;

pub use self::batch::plan;
pub use self::sections::{Section, Sections};
use super::{
    policy::Policy,
    ranking::{Measure, Ranked},
    search::Search,
};
use crate::{NodeId, Rng, Topology};

/// The ranking of section 1.
const PAIRS: usize = 0;
/// The ranking of sections 2 and 3.
const SINGLES: usize = 1;

pub(super) struct Partition;

impl Policy for Partition {
    fn measures(&self) -> &'static [Measure] {
        &[
            |topology, node| (section(topology, node)? == Section::One).then(|| score(topology, node)),
            |topology, node| match section(topology, node)? {
                Section::One => None,
                // Section 2 goes first, while the pair still has other racks to go to.
                Section::Two => Some(score(topology, node)),
                Section::Three => Some(score(topology, node) + 1),
            },
        ]
    }

    fn pick(&self, search: &Search, _: &mut Rng) -> Option<NodeId> {
        let rack_of = |node| search.topology.rack_of(node);
        let anywhere = |side| search.ranking(side).best(search, |_| true);
        let beside = |node| emptiest(search, PAIRS, |side| search.ranking(side).best_in(search, rack_of(node)));
        let preferred = match search.held[..] {
            [single] => {
                let remote = |side| search.ranking(side).best(search, |rack| rack != rack_of(single));
                unless_behind(search, emptiest(search, PAIRS, remote), beside(single))
            }
            [single, half] if rack_of(single) != rack_of(half) => beside(half).or_else(|| beside(single)),
            [] | [_, _] => emptiest(search, SINGLES, anywhere),
            _ => None,
        };
        preferred.or_else(|| anywhere(PAIRS).into_iter().chain(anywhere(SINGLES)).min().map(|ranked| ranked.node))
    }

    fn welcomes(&self, search: &Search, node: NodeId) -> bool {
        let totals = search.topology.totals();
        i128::from(search.topology.used(node)) * totals.nodes <= totals.used
    }

    fn dispensability(&self, topology: &Topology, node: NodeId) -> f64 {
        topology.used(node) as f64
    }
}

/// The best node of one side, unless the other side's is behind it.
fn emptiest(search: &Search, side: usize, best: impl Fn(usize) -> Option<Ranked>) -> Option<NodeId> {
    let [own, other] = [side, PAIRS + SINGLES - side].map(|side| best(side).map(|ranked| ranked.node));
    unless_behind(search, own, other)
}

/// The node that the paper would take, unless the other has more than a block less.
fn unless_behind(search: &Search, usual: Option<NodeId>, other: Option<NodeId>) -> Option<NodeId> {
    let used = |node| search.topology.used(node);
    match (usual, other) {
        (Some(usual), Some(other)) if used(usual).saturating_sub(used(other)) > search.request.bytes => Some(other),
        _ => usual.or(other),
    }
}

fn section(topology: &Topology, node: NodeId) -> Option<Section> {
    topology.indexes.sections.get_or_init(|| Sections::new(topology)).of(node)
}

/// The bytes used, with the lowest bit left for a tie-break. Nodes about to be full go last, or
/// every search would step over the small ones.
fn score(topology: &Topology, node: NodeId) -> u64 {
    let last = if topology.is_nearly_full(node) { 1 << 63 } else { 0 };
    last | (topology.used(node).min((1 << 62) - 1) << 1)
}
