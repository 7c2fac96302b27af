use super::*;
use crate::Racks;

fn workload(blocks: usize, runs: usize) -> Workload {
    Workload { blocks, block_size: 128 << 20, replication: 3, local_writers: false, runs, seed: 1 }
}

fn place(racks: &str, placer: Placer, workload: &Workload) -> Result<Outcome> {
    let cluster = Cluster::from(&racks.parse::<Racks>().unwrap());
    simulate(&cluster, &PlacementSettings::default(), placer, workload)
}

const SIX_HUNDRED_NODES: [&str; 3] = ["30x20", "15x20,15x15,15x5", "15x5,15x15,15x20"];

#[test]
fn partition_gives_each_of_600_nodes_exactly_40_replicas_in_two_racks() {
    for racks in SIX_HUNDRED_NODES {
        for placer in [Placer::PartitionBatch, Placer::Policy(PolicyKind::Partition)] {
            let outcome = place(racks, placer, &workload(8000, 1)).unwrap();
            assert_eq!(
                outcome.replicas_per_node,
                Spread { min: 40, max: 40, mean: 40.0, stddev: 0.0 },
                "{racks} {placer:?}"
            );
            assert_eq!(outcome.racks_per_block[&2], 1.0, "{racks} {placer:?}");
        }
    }
}

#[test]
fn the_default_scatters_as_the_partition_paper_found() {
    for racks in SIX_HUNDRED_NODES {
        let outcome = place(racks, Placer::Policy(PolicyKind::Default), &workload(8000, 10)).unwrap();
        assert!((outcome.replicas_per_node.stddev - 6.3).abs() < 0.2, "{racks}: {:?}", outcome.replicas_per_node);
        assert_eq!((outcome.racks_per_block[&2], outcome.cross_rack_bytes), (1.0, 8000 * (128 << 20)));
    }
}

#[test]
fn balanced_keeps_equal_nodes_within_two_replicas() {
    // In 6,3 and 4,2 the rack rule only just allows it.
    for racks in ["4,3,3", "3,2,3,2", "6,3", "4,2", "5x1", "7", "9,3,2", "30x20"] {
        for (blocks, local_writers) in [(7, false), (100, true), (1000, false), (1001, true)] {
            let workload = Workload { local_writers, ..workload(blocks, 3) };
            let spread = place(racks, Placer::Policy(PolicyKind::Balanced), &workload).unwrap().replicas_per_node;
            assert!(spread.max - spread.min <= 2, "{racks} with {blocks} blocks: {spread:?}");
        }
    }
}

#[test]
fn the_online_partition_is_even_where_the_papers_algorithm_is_not() {
    let spread = |placer| place("4,3,3", placer, &workload(1000, 1)).unwrap().replicas_per_node;
    let (batch, online) = (spread(Placer::PartitionBatch), spread(Placer::Policy(PolicyKind::Partition)));
    assert_eq!((batch.min, batch.max), (250, 334));
    assert!(online.max - online.min <= 4, "{online:?}");
    // Each block needs one of the three nodes outside the large rack.
    let lopsided = place("9,1,2", Placer::Policy(PolicyKind::Partition), &workload(1000, 1)).unwrap();
    assert!(lopsided.replicas_per_node.max <= 340, "{:?}", lopsided.replicas_per_node);
}

#[test]
fn the_papers_algorithm_is_refused_where_it_would_never_end() {
    for racks in ["12", "9,1,2", "6x1", "1", "2"] {
        let error = place(racks, Placer::PartitionBatch, &workload(100, 1)).unwrap_err();
        assert!(error.message().contains("fails on these racks"), "{racks}: {error}");
    }
}

#[test]
fn copyset_makes_loss_a_hundred_times_less_likely_when_six_of_600_nodes_fail() {
    let run = |policy, blocks| place("30x20", Placer::Policy(policy), &workload(blocks, 1)).unwrap();
    let (default, copyset) = (run(PolicyKind::Default, 2_000_000), run(PolicyKind::Copyset, 100_000));
    // Five rings give each node five sets to head. With all of them in use, more blocks change nothing.
    assert!((2990..=3000).contains(&copyset.copysets), "{}", copyset.copysets);
    let (default, copyset) = (default.node_loss_probability, copyset.node_loss_probability);
    assert!(copyset > 0.0 && default > 100.0 * copyset, "{default} against {copyset}");
}

#[test]
fn available_space_is_more_even_than_the_default() {
    let stddev = |policy| place("5x8", Placer::Policy(policy), &workload(1000, 30)).unwrap().replicas_per_node.stddev;
    assert!(stddev(PolicyKind::AvailableSpace) < 0.95 * stddev(PolicyKind::Default));
}

#[test]
fn one_rack_of_two_nodes_is_placed_and_says_what_it_lacks() {
    for &policy in PolicyKind::ALL {
        let outcome = place("2", Placer::Policy(policy), &workload(10, 1)).unwrap();
        assert_eq!((outcome.replicas_per_node.min, outcome.rack_loss_probability), (10, 1.0), "{policy}");
        assert_eq!(outcome.unmet.values().sum::<f64>(), 1.0, "{policy}");
    }
}

#[test]
fn a_workload_past_the_limits_is_refused() {
    let placer = Placer::Policy(PolicyKind::Default);
    let no_replicas = Workload { replication: 0, ..workload(1, 1) };
    for workload in [workload(0, 1), workload(MAX_BLOCKS + 1, 1), workload(1, 0), workload(1, usize::MAX), no_replicas]
    {
        assert!(place("3x2", placer, &workload).is_err(), "{workload:?}");
    }
}

#[test]
fn a_topology_file_gives_nodes_their_capacity() {
    let file = "\u{feff}[[nodes]]\r\nrack = 'a'\r\ncount = 2\r\ncapacity = '1GiB'\r\n[[nodes]]\r\nrack = 'b'\r\ncapacity = 536870912\r\n";
    let cluster = Cluster::from_toml(file.as_bytes()).unwrap();
    let run =
        |blocks| simulate(&cluster, &Default::default(), Placer::Policy(PolicyKind::Default), &workload(blocks, 1));
    assert_eq!(run(4).unwrap().replicas_per_node.max, 4);
    assert!(run(5).unwrap_err().message().contains("full after 4 blocks"));
}

#[test]
fn a_bad_topology_file_is_refused_with_its_fault() {
    for (file, fault) in [
        ("", "no nodes"),
        ("[[nodes]]\nrack = 'a'\ncuont = 2", "line 3"),
        ("[[nodes]]\nrack = 'a'\ncount = 0", "at least 1"),
        ("[[nodes]]\nrack = 'a'\ncount = 9000000000000", "at most 65535"),
        ("[[nodes]]\nrack = 'a'\ncapacity = 'big'", "capacity"),
        ("[[nodes]]\nrack = 'a'\ncapacity = '1g'\n[[nodes]]\nrack = 'b'", "to all or to none"),
    ] {
        let error = Cluster::from_toml(file.as_bytes()).unwrap_err();
        assert!(error.message().contains(fault), "{file:?}: {error}");
    }
}
