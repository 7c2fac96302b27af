//! What the policies work out from a topology, kept so that no placement looks at every node.
//!
//! Each index is built when it is first needed, and dropped when a node joins or leaves.

use std::sync::OnceLock;

use rdfs_core::PolicyKind;

use super::{copyset::Rings, implementation, partition::Sections, ranking::Ranking};
use crate::{NodeId, Topology};

#[derive(Debug, Clone, Default)]
pub(crate) struct Indexes {
    /// For each policy, one ranking for each of its measures.
    rankings: [Vec<Ranking>; PolicyKind::ALL.len()],
    pub(super) rings: OnceLock<Rings>,
    pub(super) sections: OnceLock<Sections>,
}

impl Indexes {
    /// Notes that a node's load has changed.
    pub(crate) fn touch(&mut self, node: NodeId) {
        self.rankings.iter_mut().flatten().for_each(|ranking| ranking.touch(node));
    }

    /// Brings a policy's rankings up to date.
    pub(super) fn refresh(topology: &mut Topology, policy: PolicyKind) {
        let mut rankings = std::mem::take(&mut topology.indexes.rankings[policy as usize]);
        if rankings.is_empty() {
            rankings.extend(implementation(policy).measures().iter().map(|&measure| Ranking::new(topology, measure)));
        }
        rankings.iter_mut().for_each(|ranking| ranking.refresh(topology));
        topology.indexes.rankings[policy as usize] = rankings;
    }

    pub(super) fn ranking(&self, policy: PolicyKind, measure: usize) -> &Ranking {
        &self.rankings[policy as usize][measure]
    }
}

/// Scrambles a number: the last step of the SplitMix64 generator. Copysets depend on its exact output.
pub(super) fn scramble(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}
