//! Deciding that a replica may go, which is the one decision that cannot be taken back.
//!
//! A replica of a block that still exists goes only if the block keeps its full replication on
//! confirmed nodes. That is judged in the very heartbeat that carries the order, so nothing waits in
//! a queue while its reason goes out of date.

use rand::RngExt;
use rdfs_core::{BlockId, GenerationStamp};
use rdfs_policy::NodeId;
use rdfs_policy::placement::{self, Targets, Verdict};
use rdfs_proto::v1;

use super::block_map::Condition;
use super::{Census, Replicas};
use crate::namespace::Namespace;

const MAX_ORDERED: usize = 10_000;
const MAX_JUDGED: usize = 2000;

impl Replicas {
    /// Marks the replicas that the block can do without, for their nodes' next heartbeats.
    pub(super) fn find_unneeded(&mut self, census: &Census) {
        let block = census.block.id;
        let has_others = !self.map.others(block).is_empty();
        if census.counted.len() <= census.replication {
            if !self.work.copies.contains_key(&block) {
                self.work.moving_from.remove(&block);
            }
            if !has_others {
                return;
            }
        }
        if census.confirmed.len() < census.counted.len() {
            self.work.postponed.insert(block.0);
        }
        if census.confirmed.len() < census.replication {
            return;
        }
        for replica in self.map.others(block).iter().filter(|replica| replica.condition != Condition::Claimed) {
            self.nodes[replica.node].unneeded.insert(block.0);
        }
        // With a node in doubt the policy would choose among too few, and might undo a move.
        let in_service = census.counted.iter().filter(|node| self.nodes[**node].is_in_service()).count();
        let mut kept: Targets =
            if in_service == census.confirmed.len() { census.confirmed.clone() } else { Targets::new() };
        while kept.len() > census.replication {
            let prefer =
                self.work.moving_from.get(&block).and_then(|nodes| nodes.iter().find(|node| kept.contains(node)));
            let surplus = placement::surplus(census.policy, &self.topology, &kept, census.replication, prefer.copied());
            let Some(position) = kept.iter().position(|node| Some(*node) == surplus) else { break };
            self.nodes[kept.remove(position)].unneeded.insert(block.0);
        }
    }

    pub(super) fn order_deletions(&mut self, namespace: &Namespace, id: NodeId) -> Vec<v1::Block> {
        let node = &self.nodes[id];
        let has_work = !(node.garbage.is_empty() && node.unneeded.is_empty() && node.deleting.is_empty());
        if !has_work || self.term.is_none() || self.hold(namespace).is_some() {
            return Vec::new();
        }
        let room = MAX_JUDGED.min(MAX_ORDERED.saturating_sub(node.deleting.len()));
        for block in node.unneeded.iter().take(room).map(BlockId).collect::<Vec<_>>() {
            self.nodes[id].unneeded.remove(block.0);
            if let Some(stamp) = self.may_go(namespace, block, id) {
                self.map.start_deleting(block, id);
                self.nodes[id].deleting.insert(block, stamp);
                self.stop_moving(block, id);
            }
            self.note(block);
        }
        let node = &self.nodes[id];
        let deleting = node.deleting.iter().map(|(block, stamp)| (block.0, stamp.0));
        let all = deleting.chain(node.garbage.iter().map(|block| (block, u64::MAX)));
        all.take(MAX_ORDERED).map(|(id, stamp)| v1::Block { id, stamp, length: 0 }).collect()
    }

    /// Drops the orders for a node. Whether they were carried out is unknown, so if there were any
    /// it must register and report again.
    pub(super) fn forget_orders(&mut self, id: NodeId) {
        let node = &mut self.nodes[id];
        if let Some(session) = node.session.as_mut().filter(|_| !node.deleting.is_empty()) {
            (session.id, session.report_from) = (self.rng.random(), Some(BlockId(0)));
        }
        node.unneeded.clear();
        for block in std::mem::take(&mut node.deleting).into_keys() {
            self.map.stop_deleting(block, id);
            self.note(block);
        }
    }

    /// The highest stamp at which `node`'s replica may be deleted, if it may.
    fn may_go(&self, namespace: &Namespace, block: BlockId, node: NodeId) -> Option<GenerationStamp> {
        let census = self.census(namespace, block)?;
        let rest: Targets = census.confirmed.iter().copied().filter(|other| *other != node).collect();
        let is_busy = self.work.copies.get(&block).is_some_and(|copies| {
            copies.iter().any(|copy| copy.transfer.source == node || copy.transfer.target == node)
        });
        if rest.len() < census.replication || is_busy {
            return None;
        }
        if let Some(replica) = self.map.other(block, node) {
            return (replica.condition != Condition::Claimed).then_some(replica.stamp);
        }
        // Other replicas may have gone since this one was chosen.
        let choice =
            placement::surplus(census.policy, &self.topology, &census.confirmed, census.replication, Some(node));
        let still_fits = || {
            !matches!(
                placement::verify(census.policy, &self.topology, &rest, census.replication),
                Verdict::Misplaced(_)
            )
        };
        (census.confirmed.contains(&node) && (choice == Some(node) || still_fits()))
            .then_some(census.block.stamp.max(namespace.restored_stamp))
    }
}
