//! A time that no scheduler can beat.

use rdfs_core::PolicyKind;
use rdfs_policy::placement::{self, Request};
use rdfs_policy::{NodeId, RackId};

use super::scenario::{Damage, Scenario, rate};

/// The bytes that one rack cannot avoid.
#[derive(Debug, Clone, Copy, Default)]
struct Duty {
    read: f64,
    written: f64,
    sent_out: f64,
}

/// The longest of the times that some part of the hardware needs for work that it cannot avoid:
/// all disks together, all senders together, and each rack's disks and link.
pub(super) fn lower_bound(scenario: &Scenario, damage: &Damage) -> f64 {
    let topology = &damage.topology;
    let mut duties = vec![Duty::default(); scenario.racks.sizes().len()];
    let mut total = 0.0;
    for need in damage.needs.iter().filter(|need| need.copies > 0) {
        let bytes = need.bytes as f64;
        total += bytes * need.copies as f64;
        let Some(&source) = need.sources.first().filter(|_| topology.racks_of(&need.sources) == 1) else { continue };
        let home = topology.rack_of(source);
        duties[home.index()].read += bytes;
        // Only the rule on racks is certain, not a policy's preferences.
        let request =
            Request { replication: need.replication, count: 1, existing: &need.holders, ..Request::default() };
        let allows = |&node: &NodeId| placement::accepts(PolicyKind::Default, topology, &request, node);
        if topology.rack_count() > 1 && !topology.nodes_in(home).iter().any(allows) {
            duties[home.index()].sent_out += bytes;
            if let [only] = topology.racks().filter(|&rack| rack != home).collect::<Vec<_>>()[..] {
                duties[only.index()].written += bytes;
            }
        }
    }
    let link = rate(scenario.settings.datanode.network_bandwidth);
    let sum = |nodes: &[NodeId], most: f64| nodes.iter().map(|&node| rate(scenario.disk(node)).min(most)).sum::<f64>();
    let rack_link = rate(scenario.rack_bandwidth);
    let of_rack = |rack: RackId| {
        let duty = duties[rack.index()];
        ((duty.read + duty.written) / sum(topology.nodes_in(rack), 2.0 * link)).max(duty.sent_out / rack_link)
    };
    let of_cluster = [
        2.0 * total / sum(topology.present(), 2.0 * link),
        total / sum(topology.present(), link.min(rate(scenario.settings.repair.bandwidth))),
    ];
    topology.racks().map(of_rack).chain(of_cluster).fold(0.0, f64::max)
}
