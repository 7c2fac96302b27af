//! What a placement policy has to say for itself.

use super::{Targets, ranking::Measure, rule::Rule, search::Search};
use crate::{NodeId, Rng, Topology};

/// A placement policy. Only [`pick`](Self::pick) has no default.
pub(super) trait Policy: Sync {
    /// Which placements are acceptable.
    fn rule(&self) -> Rule {
        Rule::TWO_RACKS
    }

    /// The node for the next replica, of those that the search [admits](Search::admits). `None`
    /// says that it admits none, and the search asks again with a lower bar.
    fn pick(&self, search: &Search, rng: &mut Rng) -> Option<NodeId>;

    /// Whether it keeps three replicas in exactly two racks, as HDFS does to save traffic between
    /// them. That is a habit, not a rule: repair and dropping follow it, and the balancer need not.
    fn pairs_replicas(&self) -> bool {
        true
    }

    /// The orders in which `pick` wants the nodes kept, for [`Search::ranking`].
    fn measures(&self) -> &'static [Measure] {
        &[]
    }

    /// Whether an admitted node suits the policy's preference well enough to take a repair copy.
    fn welcomes(&self, _search: &Search, _node: NodeId) -> bool {
        true
    }

    /// Of replicas that the rule can spare equally well, the one with the highest figure goes.
    fn dispensability(&self, topology: &Topology, node: NodeId) -> f64 {
        topology.utilisation(node)
    }

    /// For a policy that keeps each block within one of a few fixed sets of nodes: the sets that
    /// these replicas could belong to.
    fn fixed_sets(&self, _topology: &Topology, _replicas: &[NodeId], _replication: usize) -> Option<Vec<Targets>> {
        None
    }
}
