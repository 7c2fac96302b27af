//! The default's rack rule, with every node equally full in proportion to its capacity: each replica
//! goes to the emptiest node that the rule admits.
//!
//! Nodes less than half a block apart count as equally full. Among those, the writer's node and
//! the rack of the last replica come first, which saves traffic between racks, and chance decides
//! the rest, so that a node shares its blocks with many others and is repaired from many.

use rand::seq::IteratorRandom;

use super::{
    policy::Policy,
    ranking::{self, FULL, Measure},
    search::Search,
};
use crate::{NodeId, RackId, Rng, Topology};

/// Among how many equally empty racks, and then nodes, chance decides.
const CHOICES: usize = 4;

pub(super) struct Balanced;

impl Policy for Balanced {
    fn measures(&self) -> &'static [Measure] {
        &[ranking::utilisation]
    }

    fn pairs_replicas(&self) -> bool {
        false
    }

    fn pick(&self, search: &Search, rng: &mut Rng) -> Option<NodeId> {
        let (topology, ranking) = (search.topology, search.ranking(0));
        let emptiest = ranking.best(search, |_| true)?;
        let block = search.request.bytes as f64 / topology.load(emptiest.node).capacity.max(1) as f64;
        let limit = emptiest.score + (block.min(1.0) / 2.0 * FULL as f64) as u64;
        let draw_in = |rack: RackId, rng: &mut Rng| {
            let equals = ranking.in_rack(rack).take_while(|ranked| ranked.score <= limit).take(CHOICES);
            equals.map(|ranked| ranked.node).filter(|&node| search.admits(node)).choose(rng)
        };
        let local = search.local().filter(|&writer| ranking::utilisation(topology, writer) <= Some(limit));
        local
            .or_else(|| draw_in(topology.rack_of(*search.held.get(1..)?.last()?), rng))
            .or_else(|| {
                let equals = ranking.racks_by_best().take_while(|(best, _)| best.score <= limit).take(CHOICES);
                draw_in(equals.choose(rng)?.1, rng)
            })
            .or(Some(emptiest.node))
    }

    fn welcomes(&self, search: &Search, node: NodeId) -> bool {
        is_no_fuller_than_the_cluster(search.topology, node)
    }
}

pub(super) fn is_no_fuller_than_the_cluster(topology: &Topology, node: NodeId) -> bool {
    let totals = topology.totals();
    topology.utilisation(node) <= totals.used as f64 / totals.capacity.max(1) as f64
}
