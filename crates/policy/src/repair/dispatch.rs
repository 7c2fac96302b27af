//! The search for the next copy to start.

use std::hash::BuildHasher;

use rdfs_core::BlockId;
use rustc_hash::FxBuildHasher;

use super::lines::{Cause, Lane, Place};
use super::need::Urgency;
use super::scheduler::Pick;
use super::{RepairQueue, Transfer};
use crate::{NodeId, Rng, Topology, placement};

/// The most blocks that one search tries, and the most that it calls back.
const BATCH: usize = 256;
/// How far into a lane a search looks, past blocks whose targets are busy.
const LOOK_AHEAD: usize = 4;

enum Attempt {
    Start(Transfer),
    Wait,
    NoTarget,
}

impl RepairQueue {
    /// Starts a copy: takes its slots, and schedules its bytes on the target. Call it until it
    /// returns `None`, whenever a copy ends or anything else changes.
    pub fn next(&mut self, topology: &mut Topology, rng: &mut Rng) -> Option<Transfer> {
        self.unpark(topology);
        self.cut_short = false;
        let (mut tried, mut parked) = (0, false);
        for (source, lane) in self.open_lanes(topology) {
            let mut passed = 0;
            while passed < LOOK_AHEAD
                && let Some(block) = self.state.lines.nth(source, lane, passed)
            {
                match self.attempt(topology, rng, block, source, lane.urgency) {
                    Attempt::Start(transfer) => {
                        self.state.traffic.start(topology, transfer, lane.urgency);
                        self.requeue(topology, block);
                        return Some(transfer);
                    }
                    Attempt::Wait => passed += 1,
                    Attempt::NoTarget => {
                        self.park(topology, block);
                        parked = true;
                    }
                }
                tried += 1;
                if tried == BATCH {
                    // If all of them only wait, the end of a copy brings the next search.
                    self.cut_short = parked;
                    return None;
                }
            }
        }
        None
    }

    /// Whether [`next`](Self::next) returned `None` only to keep its work bounded, so that it is
    /// worth calling again once others have had their turn.
    pub fn has_more(&self) -> bool {
        self.cut_short || self.state.lines.due().is_some()
    }

    /// The lanes of the sources that may send, in the order in which to try them.
    fn open_lanes(&mut self, topology: &Topology) -> Vec<(NodeId, Lane)> {
        let view = self.state.view(topology);
        let mut lanes = Vec::new();
        if view.lines.sources().next().is_some() {
            self.scheduler.survey(view);
        }
        for source in view.lines.sources().filter(|&source| !view.traffic.is_resting(source)) {
            let open = view.lines.lanes(source).filter(|(lane, _)| self.scheduler.may_send(view, source, lane.urgency));
            let rank = || self.scheduler.rank(view, source);
            lanes.extend(open.map(|(lane, first)| ((lane.urgency, rank(), first), source, lane)));
        }
        lanes.sort_unstable();
        lanes.into_iter().map(|(_, source, lane)| (source, lane)).collect()
    }

    fn attempt(
        &mut self,
        topology: &mut Topology,
        rng: &mut Rng,
        block: BlockId,
        source: NodeId,
        urgency: Urgency,
    ) -> Attempt {
        let Some(entry) = self.entries.get(&block) else { return Attempt::Wait };
        let mut job = entry.job(&self.state.traffic);
        let target = match self.scheduler.pick(self.state.view(topology), &job, source, urgency) {
            Pick::Node(target) => target,
            Pick::Wait => return Attempt::Wait,
            Pick::AskPolicy => {
                // A policy that follows HDFS looks beside the first replica, which keeps the
                // copy inside the source's rack where the rule allows.
                job.existing.sort_by_key(|&node| node != source);
                match placement::choose(entry.need.policy, topology, &job.request(), rng).first() {
                    Some(&target) if self.scheduler.may_receive(self.state.view(topology), target, urgency) => target,
                    Some(_) => return Attempt::Wait,
                    None => return Attempt::NoTarget,
                }
            }
        };
        Attempt::Start(Transfer { block, bytes: entry.need.bytes, source, target })
    }

    fn park(&mut self, topology: &Topology, block: BlockId) {
        if let Some(entry) = self.take(block) {
            // The target that failed may be the only one, so next time it is not ruled out.
            self.put_at(topology, super::Entry { failed: None, ..entry }, Place::Parked(Cause::Setback));
        }
    }

    fn unpark(&mut self, topology: &Topology) {
        if std::mem::take(&mut self.stirred) {
            // Every block of a cluster with too few nodes is parked for good. Unless the nodes or
            // their room have changed, a few of them at a time are enough to look at.
            let digest = |&node: &NodeId| FxBuildHasher.hash_one((node, topology.load(node).remaining.leading_zeros()));
            let room = topology.present().iter().map(digest).fold(0, u64::wrapping_add);
            let unchanged = std::mem::replace(&mut self.room, room) == room;
            self.state.lines.call_back(Cause::NoRoom, unchanged.then_some(BATCH));
            self.state.lines.call_back(Cause::Setback, None);
        }
        for _ in 0..BATCH {
            let Some(entry) = self.state.lines.due().and_then(|block| self.take(block)) else { break };
            self.put(topology, super::Entry { failures: 0, ..entry });
        }
    }
}
