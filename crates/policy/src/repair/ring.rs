//! Higai, Takefusa, Nakada and Oguchi, *A Study of Replica Reconstruction Schemes for Multi-rack
//! HDFS Clusters*, section III.
//!
//! A copy that can stay in its source's rack goes to the next node of a one-way ring. One that
//! cannot goes to the nodes of another rack in turn. The paper has two racks; with more, the racks
//! take turns too, and each has its own cap on the streams that enter it.

use rdfs_core::settings::RepairSettings;
use rustc_hash::FxHashMap;

use super::lines::Lane;
use super::need::Urgency;
use super::scheduler::{Job, Pick, STREAMS_PER_SOURCE, Scheduler, View};
use crate::placement::Targets;
use crate::{NodeId, RackId, Topology};

#[derive(Debug, Default)]
pub(super) struct Ring {
    prioritized: bool,
    intra_rack_control: bool,
    inter_rack_control: bool,
    /// The blocks given to each node to send, inside its rack (false) and out of it (true).
    assigned: FxHashMap<(NodeId, bool), u64>,
    /// Who got the last copy between racks: the rack, and the node of each rack.
    last_rack: Option<RackId>,
    last_node: FxHashMap<RackId, NodeId>,
}

/// The items in order, from the one after `last` round to `last` itself.
fn after<T: Ord + Copy>(items: impl IntoIterator<Item = T>, last: Option<T>) -> Vec<T> {
    let mut items: Vec<_> = items.into_iter().collect();
    items.sort_unstable_by_key(|&item| (Some(item) <= last, item));
    items
}

/// The first node of a rack's ring after `last` that the placement policy accepts.
fn next_in_ring(topology: &Topology, job: &Job, rack: RackId, last: Option<NodeId>) -> Option<NodeId> {
    after(topology.nodes_in(rack).iter().copied(), last).into_iter().find(|&node| job.accepts(topology, node))
}

fn successor(topology: &Topology, job: &Job, source: NodeId) -> Option<NodeId> {
    next_in_ring(topology, job, topology.rack_of(source), Some(source))
}

impl Ring {
    pub fn new(settings: &RepairSettings) -> Self {
        Self {
            prioritized: settings.ring_prioritized,
            intra_rack_control: settings.ring_prioritized && settings.ring_intra_rack_control,
            inter_rack_control: settings.ring_inter_rack_control,
            ..Self::default()
        }
    }
}

impl Scheduler for Ring {
    fn plan(&mut self, view: View, job: &Job, urgency: Urgency, sources: Targets) -> (Lane, Targets) {
        if view.lines.sources().next().is_none() {
            // What was sent in an earlier repair says nothing about this one.
            self.assigned.clear();
        }
        let routes = sources.into_iter().map(|source| (source, successor(view.topology, job, source).is_none()));
        let route = routes.min_by_key(|route| (route.1, self.assigned.get(route).copied().unwrap_or(0)));
        if let Some(route) = route {
            *self.assigned.entry(route).or_default() += 1;
        }
        let urgency = if urgency == Urgency::OneRack && !self.prioritized { Urgency::Short } else { urgency };
        let leaves_rack = route.is_some_and(|(_, leaves_rack)| leaves_rack);
        (Lane { urgency, leaves_rack }, route.map(|(source, _)| source).into_iter().collect())
    }

    fn may_send(&self, view: View, node: NodeId, _: Urgency) -> bool {
        let held_back =
            self.intra_rack_control && view.any_at_risk && view.failed_racks.contains(&view.topology.rack_of(node));
        view.traffic.of_node(node, Urgency::ANY).sending < if held_back { 1 } else { STREAMS_PER_SOURCE }
    }

    fn pick(&mut self, view: View, job: &Job, source: NodeId, _: Urgency) -> Pick {
        let topology = view.topology;
        if let Some(node) = successor(topology, job, source) {
            return Pick::Node(node);
        }
        let mut pick = Pick::AskPolicy;
        for rack in after(topology.racks(), self.last_rack) {
            let Some(node) = next_in_ring(topology, job, rack, self.last_node.get(&rack).copied()) else { continue };
            if self.inter_rack_control
                && view.traffic.of_rack(rack, Urgency::ANY).receiving as usize >= topology.nodes_in(rack).len()
            {
                pick = Pick::Wait;
                continue;
            }
            self.last_rack = Some(rack);
            self.last_node.insert(rack, node);
            return Pick::Node(node);
        }
        pick
    }
}
