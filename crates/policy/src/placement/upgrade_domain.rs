//! HDFS's `BlockPlacementPolicyWithUpgradeDomain`: as the default, in distinct upgrade domains, so
//! that a whole domain can restart while every block stays readable.

use super::{default::HdfsDefault, policy::Policy, rule::Rule, search::Search};
use crate::{NodeId, Rng, topology::Layer};

pub(super) struct UpgradeDomain;

impl Policy for UpgradeDomain {
    fn rule(&self) -> Rule {
        Rule::TWO_RACKS.and_distinct(Layer::UpgradeDomain)
    }

    fn pick(&self, search: &Search, rng: &mut Rng) -> Option<NodeId> {
        HdfsDefault.pick(search, rng)
    }
}
