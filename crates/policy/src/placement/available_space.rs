//! HDFS's `AvailableSpaceBlockPlacementPolicy`: as the default, but each random choice draws two
//! nodes and leans towards the emptier.

use rand::RngExt;

use super::{default::in_hdfs_order, policy::Policy, search::Search};
use crate::{NodeId, Rng};

pub(super) struct AvailableSpace;

impl Policy for AvailableSpace {
    fn pick(&self, search: &Search, rng: &mut Rng) -> Option<NodeId> {
        let settings = search.topology.settings();
        in_hdfs_order(search, |among, test| {
            let (one, other) = (search.random(among, test, rng)?, search.random(among, test, rng)?);
            let points_fuller = 100.0 * (search.topology.utilisation(one) - search.topology.utilisation(other));
            if points_fuller.abs() < f64::from(settings.space_tolerance) {
                return Some(one);
            }
            let (emptier, fuller) = if points_fuller < 0.0 { (one, other) } else { (other, one) };
            Some(if rng.random_range(0..100) < settings.space_preference { emptier } else { fuller })
        })
    }
}
