//! A closed block's replicas, sorted by what they are good for.

use rdfs_core::{Block, BlockId, InodeId, PolicyKind};
use rdfs_policy::placement::{self, Targets, Verdict};
use rdfs_proto::store::Duty;

use super::Replicas;
use super::block_map::Condition;
use crate::namespace::Namespace;

#[derive(Debug)]
pub struct Census {
    pub block: Block,
    pub replication: usize,
    pub policy: PolicyKind,
    /// The good replicas on nodes that are not dead.
    pub readable: Targets,
    /// Those that count towards the replication: in service, or in maintenance even if down.
    pub counted: Targets,
    /// Those that are sure enough to delete others, or to let a node go, on the strength of them.
    pub confirmed: Targets,
    /// Those on nodes that are being decommissioned, which must be made again elsewhere.
    pub leaving: Targets,
    /// The nodes that are not dead and have a damaged replica of this version.
    pub corrupt: Targets,
}

impl Replicas {
    pub fn policy_for(&self, namespace: &Namespace, inode: InodeId) -> PolicyKind {
        namespace.policy_of(inode).unwrap_or(self.settings.placement.policy)
    }

    /// `None` if the block is open or gone.
    pub fn census(&self, namespace: &Namespace, id: BlockId) -> Option<Census> {
        let record = namespace.block(id).filter(|record| !record.open)?;
        let mut census = Census {
            block: record.version(id),
            replication: namespace.file(record.file)?.replication.into(),
            policy: self.policy_for(namespace, record.file),
            readable: Targets::new(),
            counted: Targets::new(),
            confirmed: Targets::new(),
            leaving: Targets::new(),
            corrupt: Targets::new(),
        };
        let current = |condition| {
            let others = self
                .map
                .others(id)
                .iter()
                .filter(move |other| other.condition == condition && other.stamp >= record.stamp);
            others.map(|other| other.node)
        };
        let reported = self.map.good(id).iter().map(|node| (*node, true));
        for (id, is_reported) in reported.chain(current(Condition::Claimed).map(|node| (node, false))) {
            let node = &self.nodes[id];
            if !node.is_dead() {
                census.readable.push(id);
            }
            match node.duty {
                Duty::Maintenance => census.counted.push(id),
                _ if node.is_dead() => {}
                Duty::InService => census.counted.push(id),
                Duty::Decommissioning => census.leaving.push(id),
                Duty::Decommissioned => {}
            }
            if is_reported && node.is_in_service() && node.is_confirmed(self.term) {
                census.confirmed.push(id);
            }
        }
        census.corrupt = current(Condition::Corrupt).filter(|node| !self.nodes[*node].is_dead()).collect();
        Some(census)
    }

    /// What the block's policy says of where the replicas that count lie.
    pub fn verdict(&self, census: &Census) -> Verdict {
        placement::verify(census.policy, &self.topology, &census.counted, census.replication)
    }
}
