//! Which node has which replica.
//!
//! Nearly every replica is good: finalized, and of its closed block's version. Such a one costs two
//! bytes here. The few others are kept whole, until their block or their node catches up with them.

use rdfs_core::{Block, BlockId, GenerationStamp};
use rdfs_policy::NodeId;
use roaring::RoaringTreemap;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::table::Table;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Condition {
    Finalized,
    Unfinished,
    Corrupt,
    /// The node has acknowledged the block to a writer or a copier, and its own report is on its
    /// way. It can be read and needs no repair, but nothing is deleted on the strength of it.
    Claimed,
}

/// A replica that is not simply good.
#[derive(Debug, Clone, Copy)]
pub struct Replica {
    pub node: NodeId,
    pub stamp: GenerationStamp,
    pub length: u64,
    pub condition: Condition,
}

/// A node is at most once among a block's good and other replicas together.
#[derive(Debug, Default)]
pub struct BlockMap {
    good: Table<SmallVec<[NodeId; 8]>>,
    covered: u64,
    others: FxHashMap<BlockId, Vec<Replica>>,
    /// The nodes that have been told to delete a replica, and cannot take a new one meanwhile.
    deleting: FxHashMap<BlockId, SmallVec<[NodeId; 8]>>,
    /// For each node, the blocks that it has any replica of.
    held: Vec<RoaringTreemap>,
}

impl BlockMap {
    /// Makes room for the blocks in order. Reports bring them in no order, and each would shift its page.
    pub fn expecting(blocks: impl Iterator<Item = BlockId>) -> Self {
        let mut map = Self::default();
        blocks.for_each(|block| map.good.insert(block.0, SmallVec::new()));
        map
    }

    pub fn add_node(&mut self) {
        self.held.push(RoaringTreemap::new());
    }

    pub fn held_by(&self, node: NodeId) -> &RoaringTreemap {
        &self.held[node.index()]
    }

    /// The blocks of a node from `first` on, in order.
    pub fn held_from(&self, node: NodeId, first: BlockId) -> impl Iterator<Item = BlockId> {
        let mut blocks = self.held_by(node).iter();
        blocks.advance_to(first.0);
        blocks.map(BlockId)
    }

    pub fn good(&self, block: BlockId) -> &[NodeId] {
        self.good.get(block.0).map_or(&[], |nodes| nodes)
    }

    pub fn others(&self, block: BlockId) -> &[Replica] {
        self.others.get(&block).map_or(&[], |replicas| replicas)
    }

    pub fn other(&self, block: BlockId, node: NodeId) -> Option<Replica> {
        self.others(block).iter().find(|replica| replica.node == node).copied()
    }

    /// How many blocks have a good replica.
    pub fn covered(&self) -> u64 {
        self.covered
    }

    /// Returns whether that is news.
    pub fn set_good(&mut self, block: BlockId, node: NodeId) -> bool {
        if !self.held[node.index()].insert(block.0) {
            self.remove_other(block, node);
        }
        match self.good.get_mut(block.0) {
            Some(nodes) if nodes.contains(&node) => return false,
            Some(nodes) => {
                self.covered += u64::from(nodes.is_empty());
                nodes.push(node);
            }
            None => {
                self.covered += 1;
                self.good.insert(block.0, SmallVec::from_slice(&[node]));
            }
        }
        true
    }

    pub fn set_other(&mut self, block: BlockId, replica: Replica) {
        self.remove(block, replica.node);
        self.held[replica.node.index()].insert(block.0);
        self.others.entry(block).or_default().push(replica);
    }

    pub fn remove(&mut self, block: BlockId, node: NodeId) {
        if !self.held[node.index()].remove(block.0) {
            return;
        }
        self.remove_other(block, node);
        if let Some(nodes) = self.good.get_mut(block.0).filter(|nodes| nodes.contains(&node)) {
            nodes.retain(|other| *other != node);
            self.covered -= u64::from(nodes.is_empty());
        }
    }

    fn take_good(&mut self, block: BlockId) -> SmallVec<[NodeId; 8]> {
        let nodes = self.good.remove(block.0).unwrap_or_default();
        self.covered -= u64::from(!nodes.is_empty());
        nodes
    }

    fn remove_other(&mut self, block: BlockId, node: NodeId) {
        if let Some(replicas) = self.others.get_mut(&block) {
            replicas.retain(|replica| replica.node != node);
            if replicas.is_empty() {
                self.others.remove(&block);
            }
        }
    }

    pub fn deleting(&self, block: BlockId) -> &[NodeId] {
        self.deleting.get(&block).map_or(&[], |nodes| nodes)
    }

    pub fn start_deleting(&mut self, block: BlockId, node: NodeId) {
        self.remove(block, node);
        self.deleting.entry(block).or_default().push(node);
    }

    pub fn stop_deleting(&mut self, block: BlockId, node: NodeId) {
        if let Some(nodes) = self.deleting.get_mut(&block) {
            nodes.retain(|other| *other != node);
            if nodes.is_empty() {
                self.deleting.remove(&block);
            }
        }
    }

    pub fn is_claimed(&self, block: BlockId, node: NodeId) -> bool {
        self.other(block, node).is_some_and(|replica| replica.condition == Condition::Claimed)
    }

    /// Returns whether there was such a claim.
    pub fn drop_claim(&mut self, block: BlockId, node: NodeId) -> bool {
        let claimed = self.is_claimed(block, node);
        if claimed {
            self.remove(block, node);
        }
        claimed
    }

    /// The block is open again, so its good replicas are now just replicas of the version `was`.
    pub fn reopen(&mut self, was: Block) {
        for node in self.take_good(was.id) {
            self.set_other(
                was.id,
                Replica { node, stamp: was.stamp, length: was.length, condition: Condition::Finalized },
            );
        }
    }

    /// Returns the nodes that had a replica.
    pub fn remove_block(&mut self, block: BlockId) -> SmallVec<[NodeId; 8]> {
        let mut nodes = self.take_good(block);
        nodes.extend(self.others.remove(&block).unwrap_or_default().iter().map(|replica| replica.node));
        for node in &nodes {
            self.held[node.index()].remove(block.0);
        }
        nodes
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn covered_counts_the_blocks_with_a_good_replica() {
        let mut rng = rdfs_policy::Rng::seed_from_u64(1);
        let mut map = BlockMap::expecting((0..10).map(BlockId));
        (0..2).for_each(|_| map.add_node());
        for _ in 0..5000 {
            let (id, node, stamp) =
                (BlockId(rng.random_range(0..20)), NodeId(rng.random_range(0..2)), GenerationStamp(1));
            match rng.random_range(0..8) {
                0 => map.remove(id, node),
                1 => drop(map.remove_block(id)),
                2 => map.reopen(Block { id, stamp, length: 1 }),
                3 => map.set_other(id, Replica { node, stamp, length: 1, condition: Condition::Corrupt }),
                _ => _ = map.set_good(id, node),
            }
            assert_eq!(map.covered(), (0..20).filter(|id| !map.good(BlockId(*id)).is_empty()).count() as u64);
        }
    }
}
