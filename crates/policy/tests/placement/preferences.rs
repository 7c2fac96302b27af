//! What each policy prefers among the nodes that its rule admits.

use std::collections::BTreeSet;

use rdfs_core::PolicyKind;
use rdfs_policy::{
    Availability, NodeId, Topology,
    placement::{self, Request, Targets, Verdict},
};

use crate::cluster::{BLOCK, Cluster};

/// The replicas that each node gets of so many new blocks.
fn tally(cluster: &mut Cluster, blocks: usize) -> Vec<usize> {
    let mut counts = vec![0; cluster.topology.nodes().len()];
    (0..blocks).flat_map(|_| cluster.write()).for_each(|node| counts[node.index()] += 1);
    counts
}

#[test]
fn the_writers_node_comes_first_in_the_policies_that_prefer_it() {
    let indifferent = [PolicyKind::Partition, PolicyKind::Bandwidth];
    for &policy in PolicyKind::ALL.iter().filter(|policy| !indifferent.contains(policy)) {
        let mut cluster = Cluster::new(policy, &[5; 4], 3, 1);
        assert_eq!(cluster.place(&Request { writer: Some(NodeId(7)), ..cluster.request() })[0], NodeId(7), "{policy}");
    }
}

#[test]
fn the_default_puts_the_second_and_third_replica_in_one_other_rack() {
    let mut cluster = Cluster::new(PolicyKind::Default, &[3, 2, 3, 2], 3, 1);
    for _ in 0..100 {
        let racks: Vec<_> = cluster.write().iter().map(|&node| cluster.topology.rack_of(node)).collect();
        assert!(racks[0] != racks[1] && racks[1] == racks[2], "{racks:?}");
    }
}

#[test]
fn a_block_stays_in_two_racks_when_a_node_dies_and_returns() {
    for policy in [PolicyKind::Default, PolicyKind::AvailableSpace, PolicyKind::Partition, PolicyKind::Resource] {
        let mut cluster = Cluster::new(policy, &[2, 2, 2], 3, 1);
        let blocks: Vec<_> = (0..50).map(|_| cluster.write()).filter(|nodes| nodes.contains(&NodeId(0))).collect();
        for mut nodes in blocks {
            cluster.kill(NodeId(0));
            nodes.retain(|node| *node != NodeId(0));
            let request = Request { count: 1, existing: &nodes, ..cluster.request() };
            for node in cluster.topology.nodes() {
                let racks = cluster.topology.racks_of(&[nodes[0], nodes[1], node]);
                assert!(racks == 2 || !placement::accepts(policy, &cluster.topology, &request, node), "{policy}");
            }
            cluster.heal(&mut nodes);
            assert_eq!(cluster.topology.racks_of(&nodes), 2, "{policy} after repair: {nodes:?}");
            cluster.topology.set_availability(NodeId(0), Availability::Live);
            cluster.change(NodeId(0), |load| load.used += BLOCK);
            nodes.push(NodeId(0));
            cluster.heal(&mut nodes);
            assert_eq!(cluster.topology.racks_of(&nodes), 2, "{policy} after the return: {nodes:?}");
        }
    }
}

#[test]
fn an_overloaded_node_is_passed_over() {
    for &policy in PolicyKind::ALL.iter().filter(|&&policy| policy != PolicyKind::Copyset) {
        let mut cluster = Cluster::new(policy, &[5; 4], 3, 1);
        cluster.change(NodeId(3), |load| load.transfers = 100);
        assert_eq!(tally(&mut cluster, 100)[3], 0, "{policy}");
    }
}

#[test]
fn available_space_takes_the_emptier_of_two_different_nodes_six_times_in_ten() {
    let mut cluster = Cluster::new(PolicyKind::AvailableSpace, &[2], 1, 1);
    cluster.change(NodeId(1), |load| load.used = load.capacity / 2);
    let request = cluster.request();
    let mut choose = || placement::choose(cluster.policy, &mut cluster.topology, &request, &mut cluster.rng)[0];
    let emptier = (0..20_000).filter(|_| choose() == NodeId(0)).count();
    // Half of the draws are one node twice: 0.25 + 0.5 × 0.6.
    assert!((10_800..11_200).contains(&emptier), "{emptier}");
}

#[test]
fn resource_takes_the_fastest_node_below_the_mean_of_the_local_and_the_emptiest_rack() {
    let mut cluster = Cluster::new(PolicyKind::Resource, &[4, 3, 3], 3, 1);
    let nodes = [(50, 1), (10, 2), (20, 3), (90, 9), (40, 9), (40, 9), (40, 9), (10, 1), (15, 2), (60, 9)];
    for (node, (used, compute)) in cluster.topology.nodes().zip(nodes) {
        cluster.change(node, |load| (load.used, load.compute) = (used * BLOCK, f64::from(compute)));
    }
    assert_eq!(cluster.place(&Request { writer: Some(NodeId(0)), ..cluster.request() })[..], [0, 2, 8].map(NodeId));
}

#[test]
fn scheduled_bytes_spread_the_blocks_between_two_heartbeats() {
    for policy in [PolicyKind::Resource, PolicyKind::Bandwidth, PolicyKind::Balanced, PolicyKind::Partition] {
        let mut cluster = Cluster::new(policy, &[3, 3, 3], 3, 1);
        cluster.change(NodeId(0), |load| load.compute = 9.0);
        let request = cluster.request();
        for _ in 0..30 {
            for node in placement::choose(policy, &mut cluster.topology, &request, &mut cluster.rng) {
                cluster.topology.schedule(node, BLOCK);
            }
        }
        let counts: Vec<_> = cluster.topology.nodes().map(|node| cluster.topology.used(node) / BLOCK).collect();
        assert!(counts.iter().all(|count| (8..=12).contains(count)), "{policy}: {counts:?}");
    }
}

#[test]
fn bandwidth_leaves_a_slow_node_until_the_fast_ones_are_full() {
    let mut cluster = Cluster::new(PolicyKind::Bandwidth, &[3, 3], 3, 1);
    for node in cluster.topology.nodes() {
        cluster.change(node, |load| load.bandwidth = if node == NodeId(0) { 10_000_000 } else { 100_000_000 });
    }
    let counts = tally(&mut cluster, 1000);
    assert!(counts[0] == 0 && counts[1..].iter().all(|count| count.abs_diff(600) <= 2), "{counts:?}");
    assert!(tally(&mut cluster, 900)[0] > 0);
}

#[test]
fn balanced_shares_a_nodes_blocks_among_many_others() {
    let mut cluster = Cluster::new(PolicyKind::Balanced, &[10; 6], 3, 1);
    cluster.topology.nodes().for_each(|node| cluster.change(node, |load| load.used = u64::from(node.0)));
    let with_first = (0..4000).map(|_| cluster.write()).filter(|nodes| nodes.contains(&NodeId(25)));
    let peers: BTreeSet<_> = with_first.flatten().collect();
    assert!(peers.len() > 20, "{peers:?}");
}

fn copyset_blocks() -> (Cluster, Vec<Targets>) {
    let mut cluster = Cluster::new(PolicyKind::Copyset, &[10; 10], 3, 1);
    let blocks = (0..3000).map(|_| cluster.write()).collect();
    (cluster, blocks)
}

#[test]
fn copysets_do_not_depend_on_the_order_of_registration() {
    let (cluster, blocks) = copyset_blocks();
    let mut reversed = Topology::new(&Default::default());
    (0..100).rev().for_each(|node| _ = reversed.add(cluster.topology.spec(NodeId(node)).clone()));
    for nodes in blocks {
        let nodes: Targets = nodes.iter().map(|node| NodeId(99 - node.0)).collect();
        assert_eq!(placement::verify(PolicyKind::Copyset, &reversed, &nodes, 3), Verdict::Satisfied);
    }
}

#[test]
fn one_node_joining_or_dying_moves_about_its_share_of_the_copyset_blocks() {
    let (mut cluster, mut blocks) = copyset_blocks();
    let share = 3 * blocks.len() / 100;
    cluster.join(0);
    let copies: usize = blocks.iter_mut().map(|nodes| cluster.heal(nodes)).sum();
    assert!((1..=share).contains(&copies), "{copies} copies after a join");
    cluster.kill(NodeId(42));
    let copies: usize = blocks.iter_mut().map(|nodes| cluster.heal(nodes)).sum();
    assert!((1..=share * 3 / 2).contains(&copies), "{copies} copies after a death");
}

#[test]
fn a_node_in_maintenance_does_not_misplace_its_copyset_blocks() {
    let (mut cluster, blocks) = copyset_blocks();
    cluster.kill(NodeId(42));
    assert!(blocks.iter().all(|nodes| cluster.verify(nodes) == Verdict::Satisfied));
}

/// If these change, every `copyset` block of every cluster is misplaced after an upgrade.
#[test]
fn the_copysets_of_known_names_never_change() {
    let (_, blocks) = copyset_blocks();
    let sets: BTreeSet<BTreeSet<u16>> = blocks.iter().map(|nodes| nodes.iter().map(|node| node.0).collect()).collect();
    let first: Vec<Vec<u16>> = sets.into_iter().take(4).map(Vec::from_iter).collect();
    assert_eq!(first, [[0, 2, 54], [0, 23, 31], [0, 26, 27], [0, 27, 35]]);
}
