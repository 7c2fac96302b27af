//! What a placement policy does with a cluster: how evenly it fills the nodes, and how safely.

mod cluster;
mod loss;
mod world;

use std::collections::BTreeMap;

use rand::{SeedableRng, seq::IndexedRandom};
use rdfs_core::{Error, PolicyKind, Result, limits::MAX_REPLICATION, settings::PlacementSettings};
use rdfs_policy::{Rng, placement::Targets};
use serde::Serialize;

pub use self::cluster::Cluster;
pub(crate) use self::world::World;

/// The most blocks of one run, which bounds its memory.
pub const MAX_BLOCKS: usize = 10_000_000;
/// The most replicas over all runs, counting at least one a node, which bounds their time.
pub const MAX_REPLICAS: usize = 1_000_000_000;

/// Blocks to write to an empty cluster.
#[derive(Debug, Clone)]
pub struct Workload {
    /// How many in each run.
    pub blocks: usize,
    /// The bytes of each.
    pub block_size: u64,
    /// The replicas of each.
    pub replication: usize,
    /// Whether each is written from a random node, rather than from outside the cluster.
    pub local_writers: bool,
    /// How many times to start again from empty.
    pub runs: usize,
    /// The seed of the first run; the others follow from it.
    pub seed: u64,
}

/// What decides where the blocks go.
#[derive(Debug, Clone, Copy)]
pub enum Placer {
    /// A policy, one block at a time, as in the NameNode.
    Policy(PolicyKind),
    /// The partition paper's own algorithm, which lays out all blocks at once.
    PartitionBatch,
}

/// The range and scatter of a count over all nodes and runs.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Spread {
    /// The lowest.
    pub min: usize,
    /// The highest.
    pub max: usize,
    /// The mean.
    pub mean: f64,
    /// The sample standard deviation.
    pub stddev: f64,
}

/// How the blocks lie, over all runs.
#[derive(Debug, Clone, Serialize)]
pub struct Outcome {
    /// The policy.
    pub policy: PolicyKind,
    /// The replicas on a node.
    pub replicas_per_node: Spread,
    /// The mean over the runs of the standard deviation of the nodes' utilisation, in points.
    pub utilisation_stddev: f64,
    /// The share of the blocks that lie in 1, 2, 3… racks.
    pub racks_per_block: BTreeMap<usize, f64>,
    /// The distinct sets of nodes that hold a block, in a mean run.
    pub copysets: usize,
    /// The bytes that the write pipelines carried from one rack to another, in a mean run.
    pub cross_rack_bytes: u64,
    /// The chance that losing one rack loses a block.
    pub rack_loss_probability: f64,
    /// 1% of the nodes, and no fewer than a block has replicas.
    pub failed_nodes: usize,
    /// The chance that losing that many nodes at once loses a block.
    pub node_loss_probability: f64,
    /// What `fsck` would say that the cluster lacks, with the share of the blocks.
    pub unmet: BTreeMap<&'static str, f64>,
    /// How often a node had each number of replicas.
    #[serde(skip)]
    pub histogram: BTreeMap<usize, usize>,
}

/// Writes the workload to the cluster.
pub fn simulate(
    cluster: &Cluster,
    settings: &PlacementSettings,
    placer: Placer,
    workload: &Workload,
) -> Result<Outcome> {
    workload.check(cluster, placer)?;
    let policy = match placer {
        Placer::Policy(policy) => policy,
        Placer::PartitionBatch => PolicyKind::Partition,
    };
    let empty = World::new(cluster.topology(settings, workload), policy, workload.replication, workload.block_size);
    let failed_nodes = cluster.nodes().div_ceil(100).max(workload.replication).min(cluster.nodes());
    let mut rng = Rng::seed_from_u64(workload.seed);
    let mut sums = Sums::default();
    for _ in 0..workload.runs {
        let mut world = empty.clone();
        match placer {
            Placer::Policy(_) => (0..workload.blocks).try_for_each(|_| {
                let writer = workload.local_writers.then(|| world.topology.present().choose(&mut rng).copied());
                world.write(writer.flatten(), &mut rng)
            })?,
            Placer::PartitionBatch => {
                for nodes in rdfs_policy::placement::partition::plan(&world.topology, workload.blocks, &mut rng)? {
                    world.store(Targets::from_slice(&nodes));
                }
            }
        }
        sums.add(world, failed_nodes, workload.runs, &mut rng);
    }
    Ok(sums.outcome(policy, failed_nodes, workload))
}

impl Workload {
    fn check(&self, cluster: &Cluster, placer: Placer) -> Result<()> {
        let replicas = self.blocks.saturating_mul(self.replication).max(cluster.nodes()).saturating_mul(self.runs);
        let fault = if !(1..=MAX_BLOCKS).contains(&self.blocks) {
            format!("the blocks must number from 1 to {MAX_BLOCKS}")
        } else if !(1..=MAX_REPLICATION as usize).contains(&self.replication) {
            format!("the replication must be from 1 to {MAX_REPLICATION}")
        } else if self.runs == 0 {
            "there must be at least one run".to_owned()
        } else if replicas > MAX_REPLICAS {
            format!("all runs together may place at most {MAX_REPLICAS} replicas (ask for fewer runs or blocks)")
        } else if matches!(placer, Placer::PartitionBatch) && self.replication != 3 {
            "the partition paper's algorithm places exactly 3 replicas".to_owned()
        } else {
            return Ok(());
        };
        Err(Error::invalid(fault))
    }
}

/// The figures of the runs so far, added up.
#[derive(Default)]
struct Sums {
    histogram: BTreeMap<usize, usize>,
    utilisation_stddev: f64,
    by_racks: BTreeMap<usize, usize>,
    unmet: BTreeMap<&'static str, usize>,
    copysets: usize,
    crossings: usize,
    rack_loss: f64,
    node_loss: f64,
}

impl Sums {
    fn add(&mut self, world: World, failed_nodes: usize, runs: usize, rng: &mut Rng) {
        let topology = &world.topology;
        world.replicas_per_node().into_iter().for_each(|count| *self.histogram.entry(count).or_default() += 1);
        self.utilisation_stddev += world.utilisation_stddev();
        for nodes in &world.blocks {
            *self.by_racks.entry(topology.racks_of(nodes)).or_default() += 1;
            self.crossings += nodes.windows(2).filter(|hop| topology.racks_of(hop) == 2).count();
            if let Some(lack) = world.lack(nodes) {
                *self.unmet.entry(lack).or_default() += 1;
            }
        }
        let sets = loss::Copysets::new(world.blocks);
        self.copysets += sets.count();
        self.rack_loss += sets.chance_when_a_rack_fails(topology);
        self.node_loss += sets.chance_when_nodes_fail(topology, failed_nodes, loss::TRIALS.div_ceil(runs), rng);
    }

    fn outcome(self, policy: PolicyKind, failed_nodes: usize, workload: &Workload) -> Outcome {
        let runs = workload.runs as f64;
        let share = |blocks: usize| blocks as f64 / (workload.blocks as f64 * runs);
        let counts = || self.histogram.iter().map(|(&count, &nodes)| (count as f64, nodes));
        let (mean, stddev) = mean_and_stddev(counts);
        let (min, max) = (self.histogram.keys().next(), self.histogram.keys().next_back());
        let in_racks = |racks| (racks, share(self.by_racks.get(&racks).copied().unwrap_or(0)));
        Outcome {
            policy,
            replicas_per_node: Spread { min: min.copied().unwrap_or(0), max: max.copied().unwrap_or(0), mean, stddev },
            utilisation_stddev: self.utilisation_stddev / runs,
            racks_per_block: (1..=workload.replication.max(3)).map(in_racks).collect(),
            copysets: (self.copysets as f64 / runs).round() as usize,
            cross_rack_bytes: (self.crossings as f64 / runs * workload.block_size as f64).round() as u64,
            rack_loss_probability: self.rack_loss / runs,
            failed_nodes,
            node_loss_probability: (self.node_loss / runs).min(1.0),
            unmet: self.unmet.iter().map(|(&lack, &blocks)| (lack, share(blocks))).collect(),
            histogram: self.histogram,
        }
    }
}

/// Of values that each occur some number of times. The deviation is the sample's, as in the papers.
fn mean_and_stddev<I: Iterator<Item = (f64, usize)>>(values: impl Fn() -> I) -> (f64, f64) {
    let count = values().map(|(_, times)| times).sum::<usize>() as f64;
    let mean = values().map(|(value, times)| value * times as f64).sum::<f64>() / count.max(1.0);
    let squares: f64 = values().map(|(value, times)| (value - mean).powi(2) * times as f64).sum();
    (mean, (squares / (count - 1.0).max(1.0)).sqrt())
}

#[cfg(test)]
mod tests;
