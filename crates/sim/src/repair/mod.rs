//! Repair after a loss, as discrete events: the NameNode's [`RepairQueue`] starts copies, and a model
//! of disks and links says when they end.
//!
//! A copy uses its source's disk and link, its target's link and disk, and between racks the two
//! racks' links. A disk's bandwidth covers reads and writes together. The model leaves out seeks,
//! users' traffic, and the time that it takes to notice the loss.

mod bound;
mod flows;
mod paper;
mod scenario;
#[cfg(test)]
mod tests;

use rand::SeedableRng;
use rdfs_core::Result;
use rdfs_policy::repair::{RepairQueue, Transfer};
use rdfs_policy::{Rng, Topology};
use serde::Serialize;

use self::flows::{Flows, Resource};
pub use self::paper::paper;
pub use self::scenario::Scenario;
use self::scenario::rate;

/// How a repair went: one run, or the means of several.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// Until the last copy ended.
    pub seconds: f64,
    /// Until no block was left with one replica or in one rack, as far as the cluster allows.
    pub at_risk_seconds: f64,
    /// What no scheduler can beat on this hardware.
    pub lower_bound_seconds: f64,
    /// The copies made.
    pub copies: f64,
    /// Of those, the ones between racks.
    pub copies_between_racks: f64,
    /// The blocks at risk just after the loss.
    pub at_risk_blocks: f64,
    /// The blocks that had no replica left.
    pub lost_blocks: f64,
}

/// One run in detail.
struct Run {
    outcome: Outcome,
    /// The time and the blocks at risk, at each change.
    at_risk: Vec<(f64, u64)>,
}

struct NodeHardware {
    disk: Resource,
    outbound: Resource,
    inbound: Resource,
    /// `repair.bandwidth`.
    cap: Resource,
}

struct Hardware {
    nodes: Vec<NodeHardware>,
    /// Each rack's link, outbound and inbound.
    racks: Vec<[Resource; 2]>,
}

impl Hardware {
    fn new(scenario: &Scenario, topology: &Topology, flows: &mut Flows<Transfer>) -> Self {
        let link = scenario.settings.datanode.network_bandwidth;
        let mut add = |cap| flows.add_resource(rate(cap));
        let node = |node| {
            let caps = [scenario.disk(node), link, link, scenario.settings.repair.bandwidth];
            let [disk, outbound, inbound, cap] = caps.map(&mut add);
            NodeHardware { disk, outbound, inbound, cap }
        };
        let nodes = topology.nodes().map(node).collect();
        let racks = scenario.racks.sizes().iter().map(|_| [scenario.rack_bandwidth; 2].map(&mut add)).collect();
        Self { nodes, racks }
    }

    fn path(&self, topology: &Topology, transfer: Transfer) -> Vec<Resource> {
        let (source, target) = (&self.nodes[transfer.source.index()], &self.nodes[transfer.target.index()]);
        let mut path = vec![source.disk, source.cap, source.outbound, target.inbound, target.disk];
        let (from, to) = (topology.rack_of(transfer.source), topology.rack_of(transfer.target));
        if from != to {
            path.extend([self.racks[from.index()][0], self.racks[to.index()][1]]);
        }
        path
    }
}

/// The blocks depend on the seed and not on the scheduler, so schedulers meet the same loss.
fn run(scenario: &Scenario, seed: u64) -> Result<Run> {
    let mut rng = Rng::seed_from_u64(seed);
    let damage = scenario.damage(&mut rng)?;
    let lower_bound_seconds = bound::lower_bound(scenario, &damage);
    let mut topology = damage.topology;
    let mut queue = RepairQueue::new(&scenario.settings.repair);
    damage.lost_nodes.iter().for_each(|&node| queue.node_lost(&topology, node));
    damage.needs.into_iter().filter(|need| need.copies > 0).for_each(|need| queue.set(&topology, need));

    let mut flows = Flows::new();
    let hardware = Hardware::new(scenario, &topology, &mut flows);
    let (at_risk_blocks, lost_blocks) = (queue.backlog().at_risk as f64, damage.lost_blocks as f64);
    let mut outcome = Outcome { lower_bound_seconds, at_risk_blocks, lost_blocks, ..Outcome::default() };
    let mut at_risk = vec![(0.0, queue.backlog().at_risk)];
    loop {
        while let Some(transfer) = queue.next(&mut topology, &mut rng) {
            flows.start(transfer, hardware.path(&topology, transfer), transfer.bytes, scenario.latency.as_secs_f64());
        }
        let ended = flows.advance();
        if ended.is_empty() && !queue.has_more() {
            return Ok(Run { outcome: Outcome { seconds: flows.now(), ..outcome }, at_risk });
        }
        let were_at_risk = queue.backlog().at_risk;
        for transfer in ended {
            scenario::store(&mut topology, transfer.target, transfer.bytes);
            queue.finished(&mut topology, transfer, true);
            outcome.copies += 1.0;
            outcome.copies_between_racks += (topology.racks_of(&[transfer.source, transfer.target]) - 1) as f64;
        }
        if queue.backlog().at_risk != were_at_risk {
            outcome.at_risk_seconds = flows.now();
            at_risk.push((flows.now(), queue.backlog().at_risk));
        }
    }
}

/// The means over `runs` runs, with the seeds from `seed` up.
pub fn simulate(scenario: &Scenario, seed: u64, runs: u32) -> Result<Outcome> {
    let outcomes = (0..runs.max(1)).map(|index| Ok(run(scenario, seed.wrapping_add(index.into()))?.outcome));
    let outcomes = outcomes.collect::<Result<Vec<_>>>()?;
    let mean = |figure: fn(&Outcome) -> f64| outcomes.iter().map(figure).sum::<f64>() / outcomes.len() as f64;
    Ok(Outcome {
        seconds: mean(|run| run.seconds),
        at_risk_seconds: mean(|run| run.at_risk_seconds),
        lower_bound_seconds: mean(|run| run.lower_bound_seconds),
        copies: mean(|run| run.copies),
        copies_between_racks: mean(|run| run.copies_between_racks),
        at_risk_blocks: mean(|run| run.at_risk_blocks),
        lost_blocks: mean(|run| run.lost_blocks),
    })
}
