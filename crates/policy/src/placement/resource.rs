//! Soe, Yee and Htoon, *Resource-based Data Placement Strategy for Hadoop Distributed File System*:
//! the writer's node, a second in its rack, then the emptiest other rack. In a rack, the fastest of
//! the nodes that are no fuller than its mean.
//!
//! The paper says "below the mean", which leaves no candidate among equally full nodes.

use super::{
    balanced::is_no_fuller_than_the_cluster,
    policy::Policy,
    ranking::{self, Measure},
    search::Search,
};
use crate::{NodeId, RackId, Rng};

/// How many of a rack's emptiest nodes are compared. It is more than half of any real rack, and
/// bounds the work in a large cluster whose racks were never named.
const COMPARED: usize = 64;

pub(super) struct Resource;

impl Policy for Resource {
    fn measures(&self) -> &'static [Measure] {
        &[ranking::utilisation]
    }

    fn pick(&self, search: &Search, _: &mut Rng) -> Option<NodeId> {
        let topology = search.topology;
        let home = match search.held[..] {
            [] => search.request.writer.as_slice(),
            // Two replicas in two racks are what is left when one of the pair is lost.
            [_] | [_, _] if topology.racks_of(&search.held) == search.held.len() => &search.held[..],
            _ => &[],
        };
        let racks = || search.ranking(0).racks_by_mean();
        let is_remote = |rack: &RackId| search.held.iter().all(|&node| topology.rack_of(node) != *rack);
        let home = home.iter().map(|&node| topology.rack_of(node));
        let mut in_order = home.chain(racks().filter(is_remote)).chain(racks());
        search.local().or_else(|| in_order.find_map(|rack| best_in(search, rack)))
    }

    fn welcomes(&self, search: &Search, node: NodeId) -> bool {
        is_no_fuller_than_the_cluster(search.topology, node)
    }
}

fn best_in(search: &Search, rack: RackId) -> Option<NodeId> {
    let ranking = search.ranking(0);
    let emptiest = ranking.best_in(search, rack)?;
    let mean = ranking.mean(rack)?;
    let compute = |node| search.topology.load(node).compute;
    let candidates = ranking.in_rack(rack).take_while(|ranked| ranked.score <= mean).take(COMPARED);
    Some(candidates.fold(emptiest.node, |best, ranked| {
        if compute(ranked.node) > compute(best) && search.admits(ranked.node) { ranked.node } else { best }
    }))
}
