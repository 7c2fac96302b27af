//! HDFS's `BlockPlacementPolicyRackFaultTolerant`: the writer's node, then as many racks as possible.

use super::{default::HdfsDefault, policy::Policy, rule::Rule, search::Search};
use crate::{NodeId, Rng};

pub(super) struct RackFaultTolerant;

impl Policy for RackFaultTolerant {
    fn rule(&self) -> Rule {
        Rule::EVERY_RACK
    }

    fn pairs_replicas(&self) -> bool {
        false
    }

    fn pick(&self, search: &Search, rng: &mut Rng) -> Option<NodeId> {
        if search.held.is_empty() { HdfsDefault.pick(search, rng) } else { search.anywhere(rng) }
    }
}
