//! What a repair scheduler has to say for itself, and what it gets to see.

use std::fmt;

use super::lines::{Lane, Lines};
use super::need::{Need, Urgency};
use super::traffic::Traffic;
use crate::placement::{self, Request, Targets};
use crate::{Availability, NodeId, RackId, Topology};

/// HDFS's `dfs.namenode.replication.max-streams`.
pub(super) const STREAMS_PER_SOURCE: u32 = 2;

/// The state of the cluster and of its repair.
#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    pub topology: &'a Topology,
    pub traffic: &'a Traffic,
    pub lines: &'a Lines,
    /// The racks that have lost a node since there was last nothing to repair.
    pub failed_racks: &'a [RackId],
    pub any_at_risk: bool,
}

/// A block's next copy, as its placement policy sees it.
pub(super) struct Job<'a> {
    pub need: &'a Need,
    /// The holders, and the targets of the copies in flight.
    pub existing: Targets,
    pub excluded: Targets,
}

impl Job<'_> {
    pub fn request(&self) -> Request<'_> {
        let Need { replication, bytes, .. } = *self.need;
        Request { replication, count: 1, bytes, existing: &self.existing, excluded: &self.excluded, writer: None }
    }

    pub fn accepts(&self, topology: &Topology, node: NodeId) -> bool {
        placement::accepts(self.need.policy, topology, &self.request(), node)
    }

    /// Whether any node could take the copy, whatever the policy and the failures so far.
    pub fn has_room(&self, topology: &Topology) -> bool {
        let taken = [&self.existing, &self.need.sources, &self.need.barred];
        topology.present().iter().any(|node| {
            topology.free(*node) >= self.need.bytes.max(1) && !taken.iter().any(|nodes| nodes.contains(node))
        })
    }
}

/// A scheduler's answer about a target.
pub(super) enum Pick {
    Node(NodeId),
    /// The right nodes are busy.
    Wait,
    /// Whatever node the placement policy chooses, once that node may receive.
    AskPolicy,
}

/// The queue tries the blocks of the most urgent lanes first, at sources that may send.
pub(super) trait Scheduler: fmt::Debug + Send + Sync {
    /// The lane in which a block waits, and at which of the sources, of which there is at least one.
    fn plan(&mut self, view: View, job: &Job, urgency: Urgency, sources: Targets) -> (Lane, Targets);

    /// Called before each search for a copy to start.
    fn survey(&mut self, _view: View) {}

    fn may_send(&self, view: View, node: NodeId, urgency: Urgency) -> bool;

    fn may_receive(&self, _view: View, _node: NodeId, _urgency: Urgency) -> bool {
        true
    }

    /// Between equally urgent lanes, the source with the lower rank goes first, then the older block.
    fn rank(&self, _view: View, _source: NodeId) -> [i64; 3] {
        [0; 3]
    }

    /// A node that is picked gets the copy.
    fn pick(&mut self, view: View, job: &Job, source: NodeId, urgency: Urgency) -> Pick;
}

/// The sources to read from: any but the one that failed last, and not stale ones, as far as that
/// leaves a choice.
pub(super) fn preferred_sources(view: View, need: &Need, failed: Option<NodeId>) -> Targets {
    let doubt = |node| (view.topology.availability(node) == Availability::Stale, Some(node) == failed);
    let least = need.sources.iter().map(|&node| doubt(node)).min();
    need.sources.iter().copied().filter(|&node| Some(doubt(node)) == least).collect()
}
