//! The experiment of the five-policy paper on its unequal testbed: load, lose two nodes, balance.

use rand::{SeedableRng, seq::IndexedRandom};
use rdfs_core::{PolicyKind, Result, settings::PlacementSettings};
use rdfs_policy::{NodeId, NodeLoad, NodeSpec, Rng, Topology};

use crate::{Plot, Racks, Report, Table, placement::World};

/// The paper's GB.
const GIB: u64 = 1 << 30;
const RUNS: u32 = 20;
const STAGES: [&str; 3] = ["loading", "repair", "balancing"];

/// What one policy did, after each stage.
#[derive(Debug, Clone, Copy, Default)]
struct Figures {
    /// Of the nodes' utilisation, in points.
    stddev: [f64; 3],
    /// In percent of the blocks.
    in_three_racks: [f64; 3],
    moved_gib: f64,
}

/// Tables 1 to 6.
const PAPER: [(PolicyKind, Figures); 5] = [
    (PolicyKind::Default, figures([17.29, 18.67, 6.29], [0.0, 0.0, 16.42], 111.25)),
    (PolicyKind::RackFaultTolerant, figures([17.42, 21.72, 8.94], [100.0; 3], 116.38)),
    (PolicyKind::AvailableSpace, figures([15.40, 20.09, 6.16], [12.79, 48.84, 62.09], 119.13)),
    (PolicyKind::NodeGroup, figures([16.59, 17.92, 6.29], [0.0, 0.0, 18.59], 116.0)),
    (PolicyKind::UpgradeDomain, figures([19.31, 22.86, 7.58], [100.0; 3], 144.63)),
];

const fn figures(stddev: [f64; 3], in_three_racks: [f64; 3], moved_gib: f64) -> Figures {
    Figures { stddev, in_three_racks, moved_gib }
}

pub(super) fn paper(seed: u64) -> Result<Report> {
    let mut report = Report::new(
        "Fazul and Barcelos: The HDFS Replica Placement Policies: A Comparative Experimental Investigation",
    );
    report.text(format!(
        "Racks of 3, 2, 3 and 2 nodes, with 504 GiB a node in the first two and 183 GiB in the others. Random nodes \
         write 20 files of 15 GiB; nodes 3 and 8 are lost; the balancer runs with a threshold of 10 points. Each \
         cell is the paper's one run, then the mean of {RUNS} runs of rdfs."
    ));
    let run = |&policy| {
        let paper = PAPER.iter().find(|(known, _)| *known == policy).map(|&(_, figures)| figures);
        Ok((policy, paper, experiment(policy, seed)?))
    };
    let results = PolicyKind::ALL.iter().map(run).collect::<Result<Vec<_>>>()?;
    let table = |headings: &[&str], cells: &dyn Fn(&Figures) -> Vec<f64>| {
        let mut table = Table::new(headings);
        for (policy, paper, ours) in &results {
            let cell = |(at, ours): (usize, f64)| match paper {
                Some(paper) => format!("{:.1} / {ours:.1}", cells(paper)[at]),
                None => format!("{ours:.1}"),
            };
            table.row(std::iter::once(policy.to_string()).chain(cells(ours).into_iter().enumerate().map(cell)));
        }
        table
    };

    report.text("The standard deviation of the nodes' utilisation in points, and what the balancer moved.");
    let headings = ["Policy", ">After loading", ">After repair", ">After balancing", ">GiB moved"];
    report.table(table(&headings, &|figures| [&figures.stddev[..], &[figures.moved_gib]].concat()));
    let names: Vec<_> = PolicyKind::ALL.iter().map(|policy| policy.name()).collect();
    for (stage, name) in STAGES.iter().enumerate() {
        let paper = results.iter().map(|(_, paper, _)| paper.map_or(f64::NAN, |paper| paper.stddev[stage])).collect();
        let ours = results.iter().map(|(_, _, ours)| ours.stddev[stage]).collect();
        let (stem, title) = (format!("testbed-{name}"), format!("Unevenness of the unequal testbed after {name}"));
        let series = [("the paper (HDFS)", paper), ("rdfs", ours)];
        report.plot(Plot::bars(&stem, &title, "σ of utilisation, points", &names, &series)?);
    }

    report.text("The blocks that lie in three racks, in percent.");
    report.table(table(&headings[..4], &|figures| figures.in_three_racks.to_vec()));
    report.text(
        "The rule of available-space puts a block in two racks, as the default's does: the paper's share in three \
         comes from how Hadoop retries a choice. The balancer of rdfs stops as soon as every node is within the \
         threshold.",
    );
    Ok(report)
}

fn testbed() -> Result<Topology> {
    let mut topology = Topology::new(&PlacementSettings::default());
    for (at, spec) in Racks::new([3, 2, 3, 2])?.specs().enumerate() {
        let (gib, bytes_per_second, cores) = if at < 5 { (504, 1_250_000_000, 16.0) } else { (183, 125_000_000, 24.0) };
        let gigahertz = if at < 5 { 2.4 } else { 1.7 };
        let labels = NodeSpec { node_group: Some(spec.name.clone()), upgrade_domain: Some(spec.rack.clone()), ..spec };
        let (capacity, bandwidth, compute) = (gib * GIB, bytes_per_second, cores * gigahertz);
        if let Some(node) = topology.add(labels) {
            topology
                .set_load(node, NodeLoad { capacity, remaining: capacity, bandwidth, compute, ..NodeLoad::default() });
        }
    }
    Ok(topology)
}

/// The mean of the runs.
fn experiment(policy: PolicyKind, seed: u64) -> Result<Figures> {
    let mut rng = Rng::seed_from_u64(seed);
    let mut mean = Figures::default();
    for _ in 0..RUNS {
        let mut world = World::new(testbed()?, policy, 3, GIB / 8);
        let mut record = |stage: usize, world: &World| {
            let in_three = world.blocks.iter().filter(|nodes| world.topology.racks_of(nodes) == 3).count();
            mean.in_three_racks[stage] += 100.0 * in_three as f64 / world.blocks.len() as f64 / f64::from(RUNS);
            mean.stddev[stage] += world.utilisation_stddev() / f64::from(RUNS);
        };
        // TestDFSIO writes each file from a task on some node.
        for _ in 0..20 {
            let writer = world.topology.present().choose(&mut rng).copied();
            (0..15 * 8).try_for_each(|_| world.write(writer, &mut rng))?;
        }
        record(0, &world);
        world.lose(&[NodeId(2), NodeId(7)], &mut rng);
        record(1, &world);
        let moved = world.balance(10.0);
        record(2, &world);
        mean.moved_gib += moved as f64 / GIB as f64 / f64::from(RUNS);
    }
    Ok(mean)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn balanced_leaves_the_testbed_even_without_the_balancer() {
        let ours = experiment(PolicyKind::Balanced, 1).unwrap();
        assert!(ours.stddev[0] < 1.0 && ours.stddev[1] < 1.0 && ours.moved_gib == 0.0, "{ours:?}");
    }

    #[test]
    fn the_policies_of_hdfs_leave_it_about_as_uneven_as_the_paper_found() {
        for (policy, paper) in PAPER {
            let ours = experiment(policy, 1).unwrap();
            assert!((ours.stddev[0] - paper.stddev[0]).abs() < 3.0, "{policy}: {ours:?}");
            assert!((ours.stddev[2] - paper.stddev[2]).abs() < 3.0, "{policy}: {ours:?}");
            assert_eq!(ours.in_three_racks[1] > 99.9, paper.in_three_racks[1] > 99.9, "{policy}: {ours:?}");
        }
    }
}
