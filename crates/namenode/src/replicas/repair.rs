//! Looking at blocks that have changed, and the copies that follow from it. The scheduler in
//! [`rdfs_policy::repair`] decides their order, sources and targets.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use rdfs_core::{Block, BlockId, Term};
use rdfs_policy::NodeId;
use rdfs_policy::balance::Move;
use rdfs_policy::placement::{Targets, Verdict};
use rdfs_policy::repair::{Need, Transfer};
use rdfs_proto::store::Duty;
use rdfs_proto::v1;
use tokio_util::sync::CancellationToken;

use super::block_map::Condition;
use super::{Census, Replicas};
use crate::namespace::Namespace;

/// How many blocks are looked at under one hold of the lock.
const BATCH: usize = 1000;
/// The search for each copy weighs every node. This many are weighed under one hold of the lock.
const WEIGHED_NODES: usize = 4000;
const RATE_WINDOW: Duration = Duration::from_secs(3);

/// A copy in flight.
#[derive(Debug, Clone)]
pub struct Copy {
    pub transfer: Transfer,
    pub block: Block,
    pub term: Term,
    pub source: Arc<v1::DataNodeInfo>,
    pub target: Arc<v1::DataNodeInfo>,
    pub copied: Arc<AtomicU64>,
    pub cancel: CancellationToken,
    /// The balancer's, which the repair queue knows nothing of.
    pub is_move: bool,
}

/// Totals since the NameNode started.
#[derive(Debug, Default)]
pub struct Meter {
    pub done: u64,
    pub failed: u64,
    pub bytes: u64,
    /// The bytes of copies in flight, and of all that have ended in any way.
    pub progress: Arc<AtomicU64>,
    samples: VecDeque<(Duration, u64)>,
}

impl Meter {
    pub fn tick(&mut self, now: Duration) {
        self.samples.push_back((now, self.progress.load(Ordering::Relaxed)));
        while self.samples.pop_front_if(|(at, _)| now - *at > RATE_WINDOW).is_some() {}
    }

    pub fn bytes_per_second(&self) -> u64 {
        match self.samples.front().zip(self.samples.back()) {
            Some((first, last)) if last.0 > first.0 => {
                ((last.1 - first.1) as f64 / (last.0 - first.0).as_secs_f64()) as u64
            }
            _ => 0,
        }
    }
}

impl Replicas {
    /// Looks at a batch of blocks, those that have changed first. Returns whether more are waiting.
    pub fn examine_some(&mut self, namespace: &Namespace) -> bool {
        // While reports pour in, every block would look short of replicas, and then no longer.
        if !self.is_examining() {
            return false;
        }
        let mut batch: Vec<BlockId> = self.work.dirty.iter().take(BATCH).map(BlockId).collect();
        match (batch.last(), self.work.sweep) {
            (Some(last), _) => drop(self.work.dirty.remove_range(..=last.0)),
            (None, Some(first)) => {
                batch.extend(namespace.blocks_from(first).take(BATCH + 1));
                self.work.sweep = if batch.len() > BATCH { batch.pop() } else { None };
            }
            (None, None) => {}
        }
        for block in batch {
            self.examine(namespace, block);
        }
        !self.work.dirty.is_empty() || self.work.sweep.is_some()
    }

    fn examine(&mut self, namespace: &Namespace, block: BlockId) {
        let Some(census) = self.census(namespace, block) else { return self.withdraw(block) };
        if census.readable.is_empty() {
            self.work.missing.insert(block.0);
        } else {
            self.work.missing.remove(block.0);
        }
        match self.need_of(&census) {
            Some(need) => self.work.queue.set(&self.topology, need),
            None => {
                self.work.queue.remove(block);
                let copies = self.work.copies.get(&block).into_iter().flatten();
                for needless in copies.filter(|copy| !copy.is_move && !census.readable.contains(&copy.transfer.target))
                {
                    needless.cancel.cancel();
                }
            }
        }
        self.find_unneeded(&census);
        self.update_leaving_nodes(&census);
    }

    fn need_of(&self, census: &Census) -> Option<Need> {
        let in_service = census.counted.iter().filter(|node| self.nodes[**node].is_in_service()).count();
        let copies = match census.replication.checked_sub(census.counted.len()) {
            Some(short @ 1..) => short,
            // Nodes in maintenance may all go down, and the block must stay readable.
            _ if in_service == 0 => 1,
            Some(0) if in_service == census.replication && matches!(self.verdict(census), Verdict::Misplaced(_)) => 1,
            _ => return None,
        };
        let mut sources: Targets = census.readable.iter().copied().filter(|node| self.nodes[*node].is_live()).collect();
        if sources.is_empty() {
            sources.clone_from(&census.readable);
        }
        (!sources.is_empty()).then(|| Need {
            block: census.block.id,
            bytes: census.block.length,
            policy: census.policy,
            replication: census.replication,
            holders: census.counted.clone(),
            sources,
            barred: self.map.deleting(census.block.id).iter().copied().collect(),
            copies,
        })
    }

    fn update_leaving_nodes(&mut self, census: &Census) {
        let block = census.block.id;
        let resting = census.counted.iter().filter(|node| !self.nodes[**node].is_in_service()).count();
        for replica in self.map.others(block).iter().filter(|replica| replica.condition != Condition::Claimed) {
            // A bad replica is worth keeping a node for only while the block has no other.
            if !census.confirmed.is_empty() {
                self.nodes[replica.node].needed_for.remove(block.0);
            }
        }
        for &id in self.map.good(block) {
            let node = &mut self.nodes[id];
            let is_needed = match node.duty {
                Duty::InService | Duty::Decommissioned => continue,
                Duty::Maintenance => census.confirmed.is_empty(),
                Duty::Decommissioning => {
                    census.confirmed.is_empty() || census.confirmed.len() + resting < census.replication
                }
            };
            if is_needed {
                node.needed_for.insert(block.0);
                self.work.postponed.insert(block.0);
            } else {
                node.needed_for.remove(block.0);
            }
        }
    }

    /// The block is open or gone, so there is nothing to repair.
    pub(super) fn withdraw(&mut self, block: BlockId) {
        if self.term.is_some() {
            self.work.queue.remove(block);
            self.work.missing.remove(block.0);
            self.work.moving_from.remove(&block);
            self.work.copies.get(&block).into_iter().flatten().for_each(|copy| copy.cancel.cancel());
        }
    }

    pub(super) fn cancel_copies_of(&mut self, node: NodeId) {
        let involves = |copy: &&Copy| copy.transfer.source == node || copy.transfer.target == node;
        self.work.copies.values().flatten().filter(involves).for_each(|copy| copy.cancel.cancel());
    }

    /// Blocks that had no possible target get another try, since nodes may have room again.
    pub fn retry_repairs(&mut self) {
        self.work.queue.topology_changed();
    }

    /// The repair copies that can start now, and whether another call may find more.
    pub fn start_copies(&mut self, namespace: &Namespace) -> (Vec<Copy>, bool) {
        let mut copies = Vec::new();
        let backlog = self.work.queue.backlog();
        if backlog.under_replicated + backlog.misplaced == 0 || self.copy_hold(namespace).is_some() {
            return (copies, false);
        }
        for _ in 0..WEIGHED_NODES.div_ceil(self.nodes.len().max(4)) {
            let Some(transfer) = self.work.queue.next(&mut self.topology, &mut self.rng) else {
                return (copies, self.work.queue.has_more());
            };
            match self.start_copy(namespace, transfer, false) {
                Some(copy) => copies.push(copy),
                None => self.work.queue.finished(&mut self.topology, transfer, false),
            }
        }
        (copies, true)
    }

    /// Starts the balancer's move, unless the block has changed so that it no longer fits.
    pub fn start_move(&mut self, namespace: &Namespace, Move { block, bytes, from, to }: Move) -> Option<Copy> {
        let census = self.census(namespace, block)?;
        let is_free = !self.map.held_by(to).contains(block.0) && !self.map.deleting(block).contains(&to);
        if !(is_free && census.confirmed.contains(&from) && self.nodes[to].is_live())
            || self.copy_hold(namespace).is_some()
        {
            return None;
        }
        let copy = self.start_copy(namespace, Transfer { block, bytes, source: from, target: to }, true)?;
        self.topology.schedule(to, bytes);
        self.work.moving_from.entry(block).or_default().push(from);
        Some(copy)
    }

    fn start_copy(&mut self, namespace: &Namespace, transfer: Transfer, is_move: bool) -> Option<Copy> {
        let copy = Copy {
            transfer,
            block: namespace.block(transfer.block)?.version(transfer.block),
            term: self.term?,
            source: Arc::new(self.nodes[transfer.source].info.clone()),
            target: Arc::new(self.nodes[transfer.target].info.clone()),
            copied: Arc::default(),
            cancel: CancellationToken::new(),
            is_move,
        };
        self.work.copies.entry(transfer.block).or_default().push(copy.clone());
        Some(copy)
    }

    /// Counts the bytes of all copies as they go.
    pub fn progress_counter(&self) -> Arc<AtomicU64> {
        self.meter.progress.clone()
    }

    pub fn finish_copy(&mut self, namespace: &Namespace, copy: &Copy, succeeded: bool) {
        let (block, transfer) = (copy.block.id, copy.transfer);
        let Some(copies) = self.work.copies.get_mut(&block).filter(|_| self.term == Some(copy.term)) else { return };
        copies.retain(|other| !Arc::ptr_eq(&other.copied, &copy.copied));
        if copies.is_empty() {
            self.work.copies.remove(&block);
        }
        if copy.is_move {
            self.topology.unschedule(transfer.target, transfer.bytes);
        } else if !succeeded && copy.cancel.is_cancelled() {
            self.work.queue.cancelled(&mut self.topology, transfer);
        } else {
            self.work.queue.finished(&mut self.topology, transfer, succeeded);
        }
        if succeeded {
            (self.meter.done, self.meter.bytes) = (self.meter.done + 1, self.meter.bytes + transfer.bytes);
            if namespace.block(block).is_some_and(|record| !record.open && record.stamp == copy.block.stamp)
                && !self.map.good(block).contains(&transfer.target)
            {
                // The copy has replaced whatever damaged replica was there.
                self.map.remove(block, transfer.target);
                self.claim(copy.block, transfer.target);
                self.reserve(block, transfer.target, transfer.bytes);
            }
        } else {
            self.meter.failed += u64::from(!copy.cancel.is_cancelled());
            self.stop_moving(block, transfer.source);
        }
        self.examine(namespace, block);
    }

    pub(super) fn stop_moving(&mut self, block: BlockId, from: NodeId) {
        if let Some(nodes) = self.work.moving_from.get_mut(&block) {
            nodes.retain(|node| *node != from);
            if nodes.is_empty() {
                self.work.moving_from.remove(&block);
            }
        }
    }

    /// Whether the balancer's moves have all ended, the deletions that follow them included.
    pub fn moves_are_settled(&self) -> bool {
        self.work.moving_from.is_empty() && self.nodes.iter().all(|node| node.deleting.is_empty() || !node.is_live())
    }

    /// The blocks of a node from `first` on, in order.
    pub fn blocks_of(&self, node: NodeId, first: BlockId) -> impl Iterator<Item = BlockId> {
        self.map.held_from(node, first)
    }

    /// The nodes with any replica of a block that is open.
    pub fn nodes_with(&self, block: BlockId) -> impl Iterator<Item = NodeId> {
        self.map.others(block).iter().map(|replica| replica.node)
    }
}
