//! Where replicas go.
//!
//! Every policy answers three questions: where new replicas go ([`choose`]), whether a block is
//! well placed ([`verify`]) and which replica to drop ([`surplus`]). A policy is a *rule*, which
//! says what is acceptable, and a *preference* among the nodes that the rule admits. The answers
//! are worked out from those two here, once, so they cannot contradict each other: a misplaced
//! block that takes the node from `choose` and loses the one from `surplus` comes strictly closer
//! to its rule, and so moving ends.
//!
//! The caller says which replicas count. It leaves out those on dead or leaving nodes.

mod available_space;
mod balanced;
mod bandwidth;
mod copyset;
mod default;
#[cfg(test)]
mod example;
mod indexes;
mod judge;
mod node_group;
pub mod partition;
mod policy;
mod rack_fault_tolerant;
mod ranking;
mod resource;
mod rule;
mod search;
mod upgrade_domain;

use rdfs_core::PolicyKind;
use smallvec::SmallVec;

pub(crate) use self::{indexes::Indexes, judge::Judge};
use self::{policy::Policy, search::Search};
use crate::{NodeId, Rng, Topology};

/// The registry.
fn implementation(policy: PolicyKind) -> &'static dyn Policy {
    match policy {
        PolicyKind::Default => &default::HdfsDefault,
        PolicyKind::RackFaultTolerant => &rack_fault_tolerant::RackFaultTolerant,
        PolicyKind::AvailableSpace => &available_space::AvailableSpace,
        PolicyKind::NodeGroup => &node_group::NodeGroup,
        PolicyKind::UpgradeDomain => &upgrade_domain::UpgradeDomain,
        PolicyKind::Partition => &partition::Partition,
        PolicyKind::Resource => &resource::Resource,
        PolicyKind::Bandwidth => &bandwidth::Bandwidth,
        PolicyKind::Balanced => &balanced::Balanced,
        PolicyKind::Copyset => &copyset::Copyset,
    }
}

/// A block that needs more replicas.
#[derive(Debug, Clone, Copy, Default)]
pub struct Request<'a> {
    /// How many replicas the block should have in all.
    pub replication: usize,
    /// How many new ones to place.
    pub count: usize,
    /// The room that each takes.
    pub bytes: u64,
    /// The replicas that count, those on their way included.
    pub existing: &'a [NodeId],
    /// Nodes that must not get one.
    pub excluded: &'a [NodeId],
    /// The node on the writer's host.
    pub writer: Option<NodeId>,
}

/// The nodes of one block.
pub type Targets = SmallVec<[NodeId; 4]>;

/// How well a block is placed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// It meets its policy's rule.
    Satisfied,
    /// It breaks the rule in this way, and moving a replica would help.
    Misplaced(&'static str),
    /// It is placed as well as this cluster allows, which lacks this.
    Unmet(&'static str),
}

/// The nodes for a block's new replicas, in the order of its pipeline. The caller
/// [schedules](Topology::schedule) those that it uses.
///
/// The rule is bent, and then stale nodes are taken, before a block is left short; there are fewer
/// than `count` only when no more nodes have room. A misplaced block that has all its replicas
/// gets one node that brings it closer to its rule, or none while no such node can take it.
pub fn choose(policy: PolicyKind, topology: &mut Topology, request: &Request, rng: &mut Rng) -> Targets {
    Indexes::refresh(topology, policy);
    let mut search = Search::new(policy, topology, request);
    let count = if search.is_move() { request.count.min(1) } else { request.count };
    let targets = std::iter::from_fn(|| search.next(rng)).take(count).collect();
    pipeline(topology, request.writer, targets)
}

/// Whether the policy would gladly put the block's next replica on this node, for a scheduler that
/// has its own reasons to prefer some nodes. It never bends the rule: when no node is accepted,
/// ask [`choose`].
pub fn accepts(policy: PolicyKind, topology: &Topology, request: &Request, node: NodeId) -> bool {
    let search = Search::new(policy, topology, request).even_if_overloaded();
    let policy = implementation(policy);
    let is_third_rack = || matches!(search.held[..], [a, b] if topology.racks_of(&[a, b, node]) == 3);
    search.admits(node) && !(policy.pairs_replicas() && is_third_rack()) && policy.welcomes(&search, node)
}

/// Judges how the replicas are spread, not how many there are.
pub fn verify(policy: PolicyKind, topology: &Topology, replicas: &[NodeId], replication: usize) -> Verdict {
    Judge::new(policy, topology, replication).verdict(replicas)
}

/// The replica to drop, or `None` if there are no more than `replication`. It is `prefer` if that
/// leaves the block as close to its rule as any other would.
pub fn surplus(
    policy: PolicyKind,
    topology: &Topology,
    replicas: &[NodeId],
    replication: usize,
    prefer: Option<NodeId>,
) -> Option<NodeId> {
    Judge::new(policy, topology, replication).surplus(replicas, prefer)
}

/// Puts the nodes of each rack next to each other, from the writer on, so that the bytes enter
/// each rack once.
fn pipeline(topology: &Topology, writer: Option<NodeId>, mut targets: Targets) -> Targets {
    let mut last = writer;
    for at in 0..targets.len() {
        let distance = |node| last.map(|last| (topology.rack_of(node) != topology.rack_of(last), node != last));
        let nearest = (at..targets.len()).min_by_key(|&other| distance(targets[other])).unwrap_or(at);
        targets[at..=nearest].rotate_right(1);
        last = Some(targets[at]);
    }
    targets
}
