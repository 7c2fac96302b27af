//! HDFS's `BlockPlacementPolicyWithNodeGroup`: as the default, never twice on one physical host.

use super::{default::HdfsDefault, policy::Policy, rule::Rule, search::Search};
use crate::{NodeId, Rng, topology::Layer};

pub(super) struct NodeGroup;

impl Policy for NodeGroup {
    fn rule(&self) -> Rule {
        Rule::TWO_RACKS.and_distinct(Layer::NodeGroup)
    }

    fn pick(&self, search: &Search, rng: &mut Rng) -> Option<NodeId> {
        let topology = search.topology;
        let group = |node| topology.label(Layer::NodeGroup, node);
        let mut on_the_writers_host = || {
            let writer = search.request.writer.filter(|_| search.held.is_empty())?;
            search.random(topology.nodes_in(topology.rack_of(writer)), |node| group(node) == group(writer), rng)
        };
        search.local().or_else(&mut on_the_writers_host).or_else(|| HdfsDefault.pick(search, rng))
    }
}
