//! How to add a policy, as `docs/placement.md` tells it. Only the tests compile this one.

use super::{default::in_hdfs_order, policy::Policy, search::Search};
use crate::{NodeId, Rng};

/// As the default, but of two random nodes the one with fewer transfers wins.
pub(super) struct LeastBusy;

impl Policy for LeastBusy {
    fn pick(&self, search: &Search, rng: &mut Rng) -> Option<NodeId> {
        in_hdfs_order(search, |among, test| {
            let two = [search.random(among, test, rng)?, search.random(among, test, rng)?];
            two.into_iter().min_by_key(|&node| search.topology.load(node).transfers)
        })
    }
}

#[test]
fn the_busier_of_two_nodes_wins_only_when_it_is_drawn_twice() {
    use rand::SeedableRng;

    let mut topology = crate::Topology::new(&Default::default());
    for transfers in [0, 5] {
        let node = topology.add(crate::NodeSpec::default()).unwrap();
        topology.set_load(node, crate::NodeLoad { remaining: 1, transfers, ..Default::default() });
    }
    let request = super::Request { replication: 1, count: 1, ..Default::default() };
    let search = Search::new(rdfs_core::PolicyKind::Default, &topology, &request);
    let mut rng = Rng::seed_from_u64(1);
    let busier = (0..1000).filter(|_| LeastBusy.pick(&search, &mut rng) == Some(NodeId(1))).count();
    assert!((200..300).contains(&busier), "{busier}");
}
