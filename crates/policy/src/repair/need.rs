//! What a block lacks, and how badly.

use rdfs_core::{BlockId, PolicyKind};

use crate::placement::Targets;
use crate::{NodeId, Topology};

/// A block that needs copying.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Need {
    /// The block.
    pub block: BlockId,
    /// Its length.
    pub bytes: u64,
    /// Its file's placement policy.
    pub policy: PolicyKind,
    /// How many replicas it should have.
    pub replication: usize,
    /// The good replicas that count towards replication and placement. There may be none, as when
    /// all are on nodes that are leaving.
    pub holders: Targets,
    /// The good replicas that can be read now, those on leaving nodes included.
    pub sources: Targets,
    /// Nodes that must not be targets.
    pub barred: Targets,
    /// How many new replicas to make, those in flight included: 1 for a misplaced block.
    pub copies: usize,
}

/// One copy of a block.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Transfer {
    /// The block.
    pub block: BlockId,
    /// Its length.
    pub bytes: u64,
    /// The node that sends it.
    pub source: NodeId,
    /// The node that gains a replica.
    pub target: NodeId,
}

/// The work that is left, copies in flight included.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Backlog {
    /// Blocks with fewer replicas than they should have.
    pub under_replicated: u64,
    /// Of those, the ones that the loss of one node, or of one rack among several, would lose.
    pub at_risk: u64,
    /// Blocks that have all their replicas, in the wrong places.
    pub misplaced: u64,
    /// The bytes to copy.
    pub bytes_left: u64,
}

/// Why a block needs a copy, the most pressing reason first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Urgency {
    LastReplica,
    OneRack,
    Short,
    Misplaced,
}

impl Urgency {
    pub const COUNT: usize = 4;
    /// Every copy is at least this urgent.
    pub const ANY: Self = Self::Misplaced;
}

impl Need {
    /// The urgency, once the copies to the `coming` nodes are done.
    pub(super) fn urgency(&self, topology: &Topology, coming: &[NodeId]) -> Urgency {
        let mut replicas: Targets = self.holders.iter().chain(coming).copied().collect();
        if replicas.len() >= self.replication {
            return Urgency::Misplaced;
        }
        replicas.extend(self.sources.iter().copied().filter(|source| !self.holders.contains(source)));
        if replicas.len() <= 1 {
            Urgency::LastReplica
        } else if topology.rack_count() > 1 && topology.racks_of(&replicas) == 1 {
            Urgency::OneRack
        } else {
            Urgency::Short
        }
    }
}

impl Backlog {
    /// Adds a block with `u64::wrapping_add`, and takes it away again with `u64::wrapping_sub`.
    pub(super) fn count(&mut self, need: &Need, urgency: Urgency, change: fn(u64, u64) -> u64) {
        self.under_replicated = change(self.under_replicated, (urgency != Urgency::Misplaced).into());
        self.at_risk = change(self.at_risk, (urgency <= Urgency::OneRack).into());
        self.misplaced = change(self.misplaced, (urgency == Urgency::Misplaced).into());
        self.bytes_left = change(self.bytes_left, need.bytes.saturating_mul(need.copies as u64));
    }
}
