//! Thu, Nwe and Aye, *Dynamic Replication Management Scheme for Hadoop Distributed File System*,
//! Algorithm 2: the nodes with the highest bandwidth that have room.
//!
//! Taken literally that fills the three fastest nodes before a fourth gets a byte. So a node is
//! ranked by the share of its bandwidth that one more transfer would get, and since measurements
//! are noisy, shares in the same power of two count as equal and the emptier node wins.

use super::{
    policy::Policy,
    ranking::{self, FULL, Measure},
    search::Search,
};
use crate::{NodeId, Rng, Topology};

/// What a node is taken to have until it is measured: gigabit Ethernet.
const ASSUMED_BYTES_PER_SECOND: u64 = 125_000_000;

pub(super) struct Bandwidth;

impl Policy for Bandwidth {
    fn measures(&self) -> &'static [Measure] {
        &[slowness]
    }

    fn pairs_replicas(&self) -> bool {
        false
    }

    fn pick(&self, search: &Search, _: &mut Rng) -> Option<NodeId> {
        search.ranking(0).best(search, |_| true).map(|ranked| ranked.node)
    }

    /// At least half the mean.
    fn welcomes(&self, search: &Search, node: NodeId) -> bool {
        let totals = search.topology.totals();
        2 * i128::from(bandwidth(search.topology, node)) * totals.nodes >= totals.bandwidth
    }

    fn dispensability(&self, topology: &Topology, node: NodeId) -> f64 {
        f64::from(bandwidth(topology, node).leading_zeros()) + topology.utilisation(node)
    }
}

fn bandwidth(topology: &Topology, node: NodeId) -> u64 {
    match topology.load(node).bandwidth {
        0 => ASSUMED_BYTES_PER_SECOND,
        measured => measured,
    }
}

fn slowness(topology: &Topology, node: NodeId) -> Option<u64> {
    // A scheduled replica may be among the reported transfers already.
    let transfers = topology.load(node).transfers.max(topology.scheduled_replicas(node));
    let share = bandwidth(topology, node) / (u64::from(transfers) + 1);
    // Full nodes go last, or every search would step over the fast ones that filled up first.
    let halvings = if topology.is_nearly_full(node) { u64::BITS } else { share.leading_zeros() };
    Some(u64::from(halvings) * FULL + ranking::utilisation(topology, node)?)
}
