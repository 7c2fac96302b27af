//! Holding a block's replicas to their policy's rule.

use std::cmp::Reverse;

use rdfs_core::PolicyKind;

use super::{Targets, Verdict, implementation, policy::Policy, rule::Shortfall};
use crate::{Availability, NodeId, Topology};

/// One policy's view of the blocks of one replication.
#[derive(Clone, Copy)]
pub(crate) struct Judge<'a> {
    policy: &'static dyn Policy,
    topology: &'a Topology,
    replication: usize,
}

impl<'a> Judge<'a> {
    pub fn new(policy: PolicyKind, topology: &'a Topology, replication: usize) -> Self {
        Self { policy: implementation(policy), topology, replication: replication.max(1) }
    }

    /// The one figure that every move must lower, or for the balancer must not raise.
    pub fn shortfall(&self, replicas: &[NodeId]) -> Shortfall {
        let wanted = replicas.len().min(self.replication);
        let mut shortfall = self.policy.rule().shortfall(self.topology, replicas, wanted);
        if let Some(sets) = self.policy.fixed_sets(self.topology, replicas, self.replication) {
            // A node in maintenance is in no set just now, and that is no reason to copy its blocks.
            let is_away = |node| self.topology.availability(node) == Availability::Gone;
            let fitting = |set: &Targets| replicas.iter().filter(|&&node| set.contains(&node) || is_away(node)).count();
            shortfall.strays = wanted.saturating_sub(sets.iter().map(fitting).max().unwrap_or(wanted));
        }
        shortfall
    }

    pub fn verdict(&self, replicas: &[NodeId]) -> Verdict {
        let rule = self.policy.rule();
        let kept = self.kept(replicas);
        let shortfall = self.shortfall(&kept);
        if shortfall.is_none() {
            rule.lack(self.topology, &kept, kept.len()).map_or(Verdict::Satisfied, Verdict::Unmet)
        } else if self.can_improve(&kept, shortfall) {
            Verdict::Misplaced(rule.describe(shortfall))
        } else {
            Verdict::Unmet("some racks have too few nodes to spread the replicas")
        }
    }

    pub fn surplus(&self, replicas: &[NodeId], prefer: Option<NodeId>) -> Option<NodeId> {
        if replicas.len() <= self.replication {
            return None;
        }
        let wants_two_racks = self.policy.pairs_replicas() && self.replication == 3;
        let loss = |node| {
            let rest = without(replicas, node);
            let racks = self.topology.racks_of(&rest);
            let racks_off = if wants_two_racks { racks.abs_diff(2) } else { replicas.len() - racks };
            (self.shortfall(&rest), Some(node) != prefer, Reverse(self.topology.availability(node)), racks_off)
        };
        let dispensability = |node| self.policy.dispensability(self.topology, node);
        let losses = replicas.iter().map(|&node| (loss(node), node));
        let least =
            losses.min_by(|a, b| a.0.cmp(&b.0).then_with(|| dispensability(b.1).total_cmp(&dispensability(a.1))));
        least.map(|(_, node)| node)
    }

    /// The replicas that stay once the surplus is dropped.
    pub fn kept(&self, replicas: &[NodeId]) -> Targets {
        let mut kept = Targets::from_slice(replicas);
        while let Some(node) = self.surplus(&kept, None) {
            kept = without(&kept, node);
        }
        kept
    }

    /// Whether `node` in place of one of the replicas would lower their shortfall, which is `now`.
    pub fn improves(&self, replicas: &[NodeId], now: Shortfall, node: NodeId) -> bool {
        let mut changed = Targets::from_slice(replicas);
        (0..replicas.len()).any(|at| {
            changed.copy_from_slice(replicas);
            changed[at] = node;
            self.shortfall(&changed) < now
        })
    }

    /// The only nodes that can join these replicas, if the policy keeps blocks in fixed sets.
    pub fn companions(&self, replicas: &[NodeId]) -> Option<Vec<NodeId>> {
        let sets = self.policy.fixed_sets(self.topology, replicas, self.replication)?;
        Some(sets.into_iter().flatten().filter(|node| !replicas.contains(node)).collect())
    }

    fn can_improve(&self, replicas: &[NodeId], now: Shortfall) -> bool {
        let per_rack = if self.policy.rule().looks_inside_racks() { usize::MAX } else { 1 };
        let outsiders =
            |rack| self.topology.nodes_in(rack).iter().filter(|node| !replicas.contains(node)).take(per_rack);
        let companions = self.companions(replicas).unwrap_or_default();
        companions
            .iter()
            .chain(self.topology.racks().flat_map(outsiders))
            .any(|&node| self.improves(replicas, now, node))
    }
}

fn without(replicas: &[NodeId], node: NodeId) -> Targets {
    replicas.iter().copied().filter(|&other| other != node).collect()
}
