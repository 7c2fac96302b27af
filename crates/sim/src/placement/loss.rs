//! The chance that one failure takes every replica of some block.

use rand::seq::IndexedRandom;
use rdfs_policy::{NodeId, Rng, Topology, placement::Targets};
use rustc_hash::FxHashSet;

/// Enough for an estimate within a few percent of itself, however small the chance.
pub(super) const TRIALS: usize = 2000;

/// The distinct sets of nodes that hold a block, all of one size, each sorted and in order.
pub(super) struct Copysets(Vec<Targets>);

impl Copysets {
    pub fn new(mut blocks: Vec<Targets>) -> Self {
        blocks.iter_mut().for_each(|nodes| nodes.sort_unstable());
        blocks.sort_unstable();
        blocks.dedup();
        Self(blocks)
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Exact: the share of the racks that hold a whole set.
    pub fn chance_when_a_rack_fails(&self, topology: &Topology) -> f64 {
        let in_one_rack = self.0.iter().filter(|set| topology.racks_of(set) == 1);
        let fatal: FxHashSet<_> = in_one_rack.map(|set| topology.rack_of(set[0])).collect();
        fatal.len() as f64 / topology.rack_count() as f64
    }

    /// Karp and Luby's estimate for a union of events. The chances of the sets, added up, count a
    /// failure once for each set that it covers. So each trial draws a failure that covers some set,
    /// and weighs it by one over the number that it covers. Plain sampling would need millions of
    /// trials to see a rare loss at all.
    pub fn chance_when_nodes_fail(&self, topology: &Topology, failed: usize, trials: usize, rng: &mut Rng) -> f64 {
        let nodes = topology.present();
        let size = self.0.first().map_or(0, |set| set.len());
        let chance_of_one: f64 =
            (0..size).map(|at| failed.saturating_sub(at) as f64 / (nodes.len() - at) as f64).product();
        let mut is_down = vec![false; topology.nodes().len()];
        let mut weight = 0.0;
        for _ in 0..trials {
            let Some(set) = self.0.choose(rng) else { break };
            let others = nodes.sample(rng, failed).filter(|node| !set.contains(node));
            let down: Vec<NodeId> = set.iter().chain(others).copied().take(failed.max(size)).collect();
            down.iter().for_each(|node| is_down[node.index()] = true);
            let beginning_down = down.iter().flat_map(|&node| self.beginning_with(node));
            weight += 1.0 / beginning_down.filter(|set| set.iter().all(|node| is_down[node.index()])).count() as f64;
            down.iter().for_each(|node| is_down[node.index()] = false);
        }
        self.0.len() as f64 * chance_of_one * weight / trials as f64
    }

    fn beginning_with(&self, node: NodeId) -> &[Targets] {
        &self.0[self.0.partition_point(|set| set[0] < node)..self.0.partition_point(|set| set[0] <= node)]
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rdfs_policy::NodeLoad;

    use super::*;
    use crate::Racks;

    #[test]
    fn the_estimate_agrees_with_counting_every_failure() {
        let topology = Racks::uniform(4, 4).unwrap().topology(&Default::default(), NodeLoad::default());
        let mut rng = Rng::seed_from_u64(1);
        let sets = Copysets::new((0..30).map(|_| topology.present().sample(&mut rng, 3).copied().collect()).collect());
        let failures: Vec<u16> = (0..=u16::MAX).filter(|down| down.count_ones() == 6).collect();
        let is_fatal = |down: &&u16| sets.0.iter().any(|set| set.iter().all(|node| *down & (1 << node.0) != 0));
        let exact = failures.iter().filter(is_fatal).count() as f64 / failures.len() as f64;
        let estimate = sets.chance_when_nodes_fail(&topology, 6, TRIALS, &mut rng);
        assert!((estimate / exact - 1.0).abs() < 0.04, "{estimate} against {exact}");
    }
}
