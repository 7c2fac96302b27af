//! The baseline: a random source, the placement policy's own target, and two streams for each
//! source. Nothing limits what one node receives.

use rand::SeedableRng;
use rand::seq::IndexedRandom;

use super::lines::Lane;
use super::need::Urgency;
use super::scheduler::{Job, Pick, STREAMS_PER_SOURCE, Scheduler, View};
use crate::placement::Targets;
use crate::{NodeId, Rng};

#[derive(Debug)]
pub(super) struct Hdfs {
    /// Sources are drawn as blocks are queued, where the caller lends no generator.
    rng: Rng,
}

impl Hdfs {
    pub fn new() -> Self {
        Self { rng: Rng::seed_from_u64(0) }
    }
}

impl Scheduler for Hdfs {
    fn plan(&mut self, _: View, _: &Job, urgency: Urgency, sources: Targets) -> (Lane, Targets) {
        // HDFS ranks a block by how many replicas it has left, not by their racks.
        let urgency = if urgency == Urgency::OneRack { Urgency::Short } else { urgency };
        (Lane { urgency, leaves_rack: false }, sources.choose(&mut self.rng).copied().into_iter().collect())
    }

    fn may_send(&self, view: View, node: NodeId, _: Urgency) -> bool {
        view.traffic.of_node(node, Urgency::ANY).sending < STREAMS_PER_SOURCE
    }

    fn pick(&mut self, _: View, _: &Job, _: NodeId, _: Urgency) -> Pick {
        Pick::AskPolicy
    }
}
