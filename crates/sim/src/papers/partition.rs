//! The three scenarios of the partition paper, and the racks on which its algorithm fails.

use rand::SeedableRng;
use rdfs_core::{PolicyKind, Result, settings::PlacementSettings};
use rdfs_policy::{NodeLoad, Rng, placement::partition};

use crate::{
    Plot, Racks, Report, Table,
    placement::{Cluster, Outcome, Placer, Spread, Workload, simulate},
};

const DEFAULT: Placer = Placer::Policy(PolicyKind::Default);
const ONLINE: Placer = Placer::Policy(PolicyKind::Partition);

/// The paper has 10,000, which finds wider extremes and the same deviation.
const RUNS: usize = 100;

/// Table II's mean and standard deviation, which are the same in both large scenarios.
const PAPER_MEAN: f64 = 40.0;
const PAPER_STDDEV: f64 = 6.31;

/// Figure 7: the blocks whose third replica is on node 18, on node 19, and so on.
const FIGURE_7: [[usize; 6]; 9] = [
    [0, 2, 4, 10, 12, 18],
    [1, 3, 9, 11, 13, 19],
    [5, 17, 26, 33, 40, 47],
    [6, 20, 27, 34, 41, 48],
    [7, 21, 28, 35, 42, 49],
    [8, 22, 29, 36, 43, 50],
    [14, 23, 30, 37, 44, 51],
    [15, 24, 31, 38, 45, 52],
    [16, 25, 32, 39, 46, 53],
];
const FIRST_NODE_OF_FIGURE_7: usize = 18;

pub(super) fn paper(seed: u64) -> Result<Report> {
    let mut report =
        Report::new("Dai, Ibrahim and Bassiouni: A New Replica Placement Policy for Hadoop Distributed File System");
    scenarios(&mut report, seed)?;
    let sorted = |placer| place(&Racks::uniform(30, 20)?, placer, 8000, 1, seed).map(|outcome| in_order(&outcome));
    let series = [("default", sorted(DEFAULT)?), ("partition", sorted(ONLINE)?)];
    let title = "Replicas on each node in scenario one";
    report.plot(Plot::lines("partition-nodes", title, ("nodes, the emptiest first", "replicas"), &series)?);

    report.text("Figure 7: the blocks whose third replica each node takes in scenario three.");
    let mut table = Table::new([">Node", "Paper", "rdfs"]);
    let list = |blocks: &[usize]| blocks.iter().map(usize::to_string).collect::<Vec<_>>().join(" ");
    for (node, (paper, ours)) in (FIRST_NODE_OF_FIGURE_7..).zip(FIGURE_7.iter().zip(figure_7(seed)?)) {
        table.row([node.to_string(), list(paper), list(&ours)]);
    }
    report.table(table);

    report.text("Beyond the paper: replicas on a node after 1,000 blocks, on racks that its sections do not divide.");
    let mut table = Table::new(["Racks", ">Paper's algorithm", ">partition", ">balanced"]);
    for racks in ["4,3,3", "3,2,3,2", "9,1,2", "12"] {
        let placers = [Placer::PartitionBatch, ONLINE, Placer::Policy(PolicyKind::Balanced)];
        let cells = placers.map(|placer| match place(&racks.parse()?, placer, 1000, 1, seed) {
            Ok(outcome) => Ok(range(outcome.replicas_per_node)),
            Err(_) if matches!(placer, Placer::PartitionBatch) => Ok("never ends".to_owned()),
            Err(error) => Err(error),
        });
        table.row(std::iter::once(Ok(racks.to_owned())).chain(cells).collect::<Result<Vec<_>>>()?);
    }
    report.table(table);
    Ok(report)
}

fn scenarios(report: &mut Report, seed: u64) -> Result<()> {
    report.text(format!(
        "Replicas on a node, with 3 replicas a block. For the default, the paper gives the extremes of 10,000 runs \
         and rdfs those of {RUNS}; in scenario three each gives one run."
    ));
    let mut table = Table::new(["Scenario", "Placement", ">Paper", ">rdfs", ">Paper σ", ">rdfs σ"]);
    let mut curves = Vec::new();
    let paper_stddev = PAPER_STDDEV.to_string();
    for (name, racks, blocks, runs, default_range, default_stddev, even) in [
        ("one: 30 racks of 20", Racks::uniform(30, 20)?, 8000, RUNS, "12 to 79", paper_stddev.as_str(), "40"),
        ("two: 45 racks of 20, 15, 5", Racks::new([20, 15, 5].repeat(15))?, 8000, RUNS, "9 to 77", &paper_stddev, "40"),
        ("three: racks of 10, 10, 7", Racks::new([10, 10, 7])?, 54, 1, "2 to 10", "", "6"),
    ] {
        for (label, placer, runs, paper_range, paper_stddev) in [
            ("default", DEFAULT, runs, default_range, default_stddev),
            ("partition, batch", Placer::PartitionBatch, 1, even, "0.00"),
            ("partition, online", ONLINE, 1, "", ""),
        ] {
            let outcome = place(&racks, placer, blocks, runs, seed)?;
            let spread = outcome.replicas_per_node;
            table.row([name, label, paper_range, &range(spread), paper_stddev, &format!("{:.2}", spread.stddev)]);
            if runs == RUNS {
                curves.push(distribution(&outcome));
            }
        }
    }
    report.table(table);
    let normal = |count: f64| {
        let deviations = (count - PAPER_MEAN) / PAPER_STDDEV;
        (count, 100.0 * (-deviations * deviations / 2.0).exp() / (PAPER_STDDEV * std::f64::consts::TAU.sqrt()))
    };
    curves.push((10..=70).map(f64::from).map(normal).collect());
    let names = ["rdfs, scenario one", "rdfs, scenario two", "a normal curve with the paper's mean and σ"];
    let series: Vec<_> = names.into_iter().zip(curves).collect();
    let title = "Replicas on a node with the default policy, 600 nodes and 8,000 blocks";
    report.plot(Plot::lines("partition-default", title, ("replicas", "% of nodes"), &series)?);
    Ok(())
}

fn place(racks: &Racks, placer: Placer, blocks: usize, runs: usize, seed: u64) -> Result<Outcome> {
    let workload = Workload { blocks, block_size: 128 << 20, replication: 3, local_writers: false, runs, seed };
    simulate(&Cluster::from(racks), &PlacementSettings::default(), placer, &workload)
}

fn range(Spread { min, max, .. }: Spread) -> String {
    if min == max { min.to_string() } else { format!("{min} to {max}") }
}

fn distribution(outcome: &Outcome) -> Vec<(f64, f64)> {
    let all = outcome.histogram.values().sum::<usize>() as f64;
    outcome.histogram.iter().map(|(&count, &nodes)| (count as f64, 100.0 * nodes as f64 / all)).collect()
}

fn in_order(outcome: &Outcome) -> Vec<(f64, f64)> {
    let counts = outcome.histogram.iter().flat_map(|(&count, &nodes)| std::iter::repeat_n(count as f64, nodes));
    (1..).map(f64::from).zip(counts).collect()
}

/// Ours, in the shape of [`FIGURE_7`].
fn figure_7(seed: u64) -> Result<Vec<Vec<usize>>> {
    let topology = Racks::new([10, 10, 7])?.topology(&PlacementSettings::default(), NodeLoad::default());
    let plan = partition::plan(&topology, 54, &mut Rng::seed_from_u64(seed))?;
    let thirds_on = |node| (0..plan.len()).filter(|&block| plan[block][2] == node).collect();
    Ok(topology.nodes().skip(FIRST_NODE_OF_FIGURE_7).map(thirds_on).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_batch_algorithm_reproduces_figure_7() {
        assert_eq!(figure_7(1).unwrap(), FIGURE_7);
    }
}
