//! Finding one block's targets, a replica at a time.
//!
//! The search says which nodes are good enough, and the policy picks among those. When there is
//! none, the search lowers its bar to the best node that the cluster has, and the policy picks again.

use rand::seq::{IndexedRandom, IteratorRandom};
use rdfs_core::PolicyKind;

use super::{
    Judge, Request, Targets, Verdict, implementation,
    ranking::Ranking,
    rule::{Rule, Shortfall},
};
use crate::{Availability, NodeId, RackId, Rng, Topology};

/// How many nodes are drawn at random before all are looked through.
const DRAWS: usize = 32;

/// What is wrong with a node as the next target, the gravest first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Grade {
    /// A stale node is probably dead: a replica in the wrong rack is worth more than one sent there.
    stale: bool,
    harm: Shortfall,
    overloaded: bool,
}

/// The state of one [`choose`](super::choose).
pub(super) struct Search<'a> {
    pub topology: &'a Topology,
    pub request: &'a Request<'a>,
    /// The existing replicas, then the targets so far.
    pub held: Targets,
    /// How many replicas the block will have.
    pub wanted: usize,
    policy: PolicyKind,
    rule: Rule,
    /// For a misplaced block that has all its replicas: the shortfall that the target must lower.
    to_lower: Option<Shortfall>,
    bar: Grade,
}

impl<'a> Search<'a> {
    pub fn new(policy: PolicyKind, topology: &'a Topology, request: &'a Request<'a>) -> Self {
        let judge = Judge::new(policy, topology, request.replication);
        let existing = request.existing;
        let is_move = existing.len() >= request.replication && matches!(judge.verdict(existing), Verdict::Misplaced(_));
        let held = if is_move { judge.kept(existing) } else { Targets::from_slice(existing) };
        let at_least = if is_move { 0 } else { existing.len().saturating_add(request.count) };
        // As in HDFS, a block that wants more nodes than there are is spread as one that wants them all.
        let wanted = request.replication.max(at_least).min(topology.present().len().max(held.len() + 1));
        let to_lower = is_move.then(|| judge.shortfall(&held));
        let rule = implementation(policy).rule();
        Self { topology, request, held, wanted, policy, rule, to_lower, bar: Grade::default() }
    }

    pub fn even_if_overloaded(mut self) -> Self {
        self.bar.overloaded = true;
        self
    }

    /// Finds the next target.
    pub fn next(&mut self, rng: &mut Rng) -> Option<NodeId> {
        let policy = implementation(self.policy);
        self.bar = Grade::default();
        let node = policy.pick(self, rng).or_else(|| {
            self.bar = match self.to_lower {
                Some(_) => Grade { overloaded: true, ..Grade::default() },
                None => self.topology.present().iter().filter_map(|&node| self.grade(node)).min()?,
            };
            policy.pick(self, rng)
        })?;
        self.held.push(node);
        Some(node)
    }

    /// Whether the target is to replace a replica rather than add one.
    pub fn is_move(&self) -> bool {
        self.to_lower.is_some()
    }

    /// Whether a node is good enough for the next replica.
    pub fn admits(&self, node: NodeId) -> bool {
        self.grade(node).is_some_and(|grade| grade <= self.bar)
    }

    /// False if no node of this rack is admitted, so that none needs a look.
    pub fn may_admit(&self, rack: RackId) -> bool {
        self.is_move()
            || self.bar.stale
            || self.rule.harm_in(self.topology, &self.held, self.wanted, rack) <= self.bar.harm
    }

    /// Whether a node could take a replica of the block, whatever the rule says.
    pub fn has_room(&self, node: NodeId) -> bool {
        self.topology.availability(node) != Availability::Gone
            && self.topology.free(node) >= self.request.bytes.max(1)
            && ![&self.held, self.request.existing, self.request.excluded].iter().any(|nodes| nodes.contains(&node))
    }

    /// The writer's node, if this is the block's first replica and that node is admitted.
    pub fn local(&self) -> Option<NodeId> {
        self.request.writer.filter(|&writer| self.held.is_empty() && self.admits(writer))
    }

    /// Any admitted node among these that passes a test, each as likely as the others.
    pub fn random(&self, among: &[NodeId], test: impl Fn(NodeId) -> bool, rng: &mut Rng) -> Option<NodeId> {
        let suits = |node: &NodeId| test(*node) && self.admits(*node);
        let drawn = (0..DRAWS.min(among.len())).find_map(|_| among.choose(rng).copied().filter(suits));
        drawn.or_else(|| among.iter().copied().filter(suits).choose(rng))
    }

    /// Any admitted node.
    pub fn anywhere(&self, rng: &mut Rng) -> Option<NodeId> {
        self.random(self.topology.present(), |_| true, rng)
    }

    /// The nodes in the order of the policy's `measure`th [measure](super::Policy::measures).
    pub fn ranking(&self, measure: usize) -> &'a Ranking {
        self.topology.indexes.ranking(self.policy, measure)
    }

    fn grade(&self, node: NodeId) -> Option<Grade> {
        if !self.has_room(node) {
            return None;
        }
        let harm = match self.to_lower {
            Some(now) => Judge::new(self.policy, self.topology, self.request.replication)
                .improves(&self.held, now, node)
                .then(Shortfall::default)?,
            None => self.rule.harm(self.topology, &self.held, self.wanted, node),
        };
        let stale = self.topology.availability(node) == Availability::Stale;
        Some(Grade { stale, harm, overloaded: self.topology.is_overloaded(node) })
    }
}
