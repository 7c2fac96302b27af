//! HDFS's default (`BlockPlacementPolicyDefault`): the writer's node, then two nodes of one other
//! rack, then any.

use super::{policy::Policy, search::Search};
use crate::{NodeId, Rng};

pub(super) struct HdfsDefault;

impl Policy for HdfsDefault {
    fn pick(&self, search: &Search, rng: &mut Rng) -> Option<NodeId> {
        in_hdfs_order(search, |among, test| search.random(among, test, rng))
    }
}

/// Goes through the places where HDFS looks for the next replica, until `draw` finds a node in one.
/// A place is a list of nodes and a test that narrows it.
pub(super) fn in_hdfs_order(
    search: &Search,
    mut draw: impl FnMut(&[NodeId], &dyn Fn(NodeId) -> bool) -> Option<NodeId>,
) -> Option<NodeId> {
    let topology = search.topology;
    let mut beside = |node| draw(topology.nodes_in(topology.rack_of(node)), &|_| true);
    let preferred = match search.held[..] {
        [] => search.local().or_else(|| beside(search.request.writer?)),
        [first, second] if topology.racks_of(&search.held) == 2 => {
            // A repair copy stays in the rack of the first replica, as if that were its writer.
            let (near, far) = if search.request.existing.is_empty() { (second, first) } else { (first, second) };
            beside(near).or_else(|| beside(far))
        }
        [first] | [first, _] if topology.rack_count() > 1 => {
            draw(topology.present(), &|node| topology.rack_of(node) != topology.rack_of(first))
        }
        _ => None,
    };
    preferred.or_else(|| draw(topology.present(), &|_| true))
}
