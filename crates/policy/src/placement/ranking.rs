//! Nodes kept in the order of some measure, within each rack and across racks.

use std::collections::BTreeSet;

use super::{indexes::scramble, search::Search};
use crate::{Availability, NodeId, RackId, Topology};

/// A node's score, where lower is better; `None` leaves the node out. It may depend on the node's
/// own load and on which nodes there are, but not on the load of others.
pub(super) type Measure = fn(&Topology, NodeId) -> Option<u64>;

/// The [`utilisation`] of a full node.
pub(super) const FULL: u64 = 1 << 56;

/// The emptier node first.
pub(super) fn utilisation(topology: &Topology, node: NodeId) -> Option<u64> {
    Some((topology.utilisation(node) * FULL as f64) as u64)
}

/// A node's place in a ranking.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ranked {
    pub score: u64,
    /// Shuffles equal nodes anew at each score, or the same few would share all their blocks.
    lot: u32,
    pub node: NodeId,
}

#[derive(Debug, Clone, Default)]
struct Rack {
    nodes: BTreeSet<Ranked>,
    total: u128,
}

impl Rack {
    /// Its best node and its mean score.
    fn standing(&self) -> Option<(Ranked, u64)> {
        self.nodes.first().map(|&best| (best, (self.total / self.nodes.len() as u128) as u64))
    }
}

/// The nodes that are not gone, by one measure.
#[derive(Debug, Clone)]
pub(super) struct Ranking {
    measure: Measure,
    places: Vec<Option<Ranked>>,
    racks: Vec<Rack>,
    by_best: BTreeSet<(Ranked, RackId)>,
    by_mean: BTreeSet<(u64, Ranked, RackId)>,
    /// The nodes whose place may be out of date, as a list and as a flag for each node.
    touched: Vec<NodeId>,
    is_touched: Vec<bool>,
}

impl Ranking {
    /// A ranking that is whole after its first [`refresh`](Self::refresh).
    pub fn new(topology: &Topology, measure: Measure) -> Self {
        let nodes = topology.nodes().len();
        let racks = topology.nodes().map(|node| topology.rack_of(node).index() + 1).max().unwrap_or(0);
        Self {
            measure,
            places: vec![None; nodes],
            racks: vec![Rack::default(); racks],
            by_best: BTreeSet::new(),
            by_mean: BTreeSet::new(),
            touched: topology.nodes().collect(),
            is_touched: vec![true; nodes],
        }
    }

    pub fn touch(&mut self, node: NodeId) {
        if !std::mem::replace(&mut self.is_touched[node.index()], true) {
            self.touched.push(node);
        }
    }

    pub fn refresh(&mut self, topology: &Topology) {
        while let Some(node) = self.touched.pop() {
            self.is_touched[node.index()] = false;
            let is_present = topology.availability(node) != Availability::Gone;
            let score = if is_present { (self.measure)(topology, node) } else { None };
            let lot = |score| scramble(scramble(score) ^ u64::from(node.0)) as u32;
            let new = score.map(|score| Ranked { score, lot: lot(score), node });
            let old = std::mem::replace(&mut self.places[node.index()], new);
            if old != new {
                self.replace(topology.rack_of(node), old, new);
            }
        }
    }

    fn replace(&mut self, id: RackId, old: Option<Ranked>, new: Option<Ranked>) {
        let rack = &mut self.racks[id.index()];
        if let Some((best, mean)) = rack.standing() {
            self.by_best.remove(&(best, id));
            self.by_mean.remove(&(mean, best, id));
        }
        if let Some(old) = old {
            rack.nodes.remove(&old);
            rack.total -= u128::from(old.score);
        }
        if let Some(new) = new {
            rack.nodes.insert(new);
            rack.total += u128::from(new.score);
        }
        if let Some((best, mean)) = rack.standing() {
            self.by_best.insert((best, id));
            self.by_mean.insert((mean, best, id));
        }
    }

    /// A rack's nodes, the best first.
    pub fn in_rack(&self, rack: RackId) -> impl Iterator<Item = Ranked> {
        self.racks[rack.index()].nodes.iter().copied()
    }

    /// The racks, the one with the best node first.
    pub fn racks_by_best(&self) -> impl Iterator<Item = (Ranked, RackId)> {
        self.by_best.iter().copied()
    }

    /// The racks, the lowest mean score first.
    pub fn racks_by_mean(&self) -> impl Iterator<Item = RackId> {
        self.by_mean.iter().map(|&(_, _, rack)| rack)
    }

    /// The mean score of a rack's nodes.
    pub fn mean(&self, rack: RackId) -> Option<u64> {
        self.racks[rack.index()].standing().map(|(_, mean)| mean)
    }

    /// The best admitted node of a rack.
    pub fn best_in(&self, search: &Search, rack: RackId) -> Option<Ranked> {
        search.may_admit(rack).then(|| self.in_rack(rack).find(|ranked| search.admits(ranked.node)))?
    }

    /// The best admitted node of the racks that pass a test.
    pub fn best(&self, search: &Search, test: impl Fn(RackId) -> bool) -> Option<Ranked> {
        let mut best: Option<Ranked> = None;
        for (first, rack) in self.racks_by_best().filter(|&(_, rack)| test(rack)) {
            if best.is_some_and(|best| best < first) {
                break;
            }
            best = best.into_iter().chain(self.best_in(search, rack)).min();
        }
        best
    }
}
