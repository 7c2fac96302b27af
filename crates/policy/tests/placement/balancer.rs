//! The balancer's plans.

use proptest::prelude::*;
use rand::RngExt;
use rdfs_core::{BlockId, PolicyKind};
use rdfs_policy::{
    balance::{Candidate, Planner},
    placement::{self, Targets, Verdict},
};

use crate::cluster::{BLOCK, Cluster, any_policy, any_racks, seeded};

/// Plans without moving anything, then carries out the moves as the NameNode does. Returns how many
/// there were, and whether the planner expected them to balance the cluster.
fn balance(cluster: &mut Cluster, blocks: &mut [Targets], threshold: f64) -> (u64, bool) {
    let Cluster { policy, replication, .. } = *cluster;
    let mut planner = Planner::new(&cluster.topology, threshold);
    let mut moves = Vec::new();
    'sources: while let Some(from) = planner.next_source() {
        for (id, replicas) in (0..).zip(&*blocks).filter(|(_, replicas)| replicas.contains(&from)) {
            let candidate =
                Candidate { block: BlockId(id), bytes: BLOCK, replication, policy, replicas: replicas.clone() };
            moves.extend(planner.offer(&cluster.topology, from, &candidate));
            if planner.next_source() != Some(from) {
                continue 'sources;
            }
        }
        planner.exhausted(from);
    }
    for planned in &moves {
        let replicas = &mut blocks[planned.block.0 as usize];
        let (verdict, racks) = (cluster.verify(replicas), cluster.topology.racks_of(replicas));
        assert!(!replicas.contains(&planned.to));
        replicas.push(planned.to);
        let dropped = placement::surplus(policy, &cluster.topology, replicas, replication, Some(planned.from));
        assert_eq!(dropped, Some(planned.from));
        replicas.retain(|node| *node != planned.from);
        assert!(cluster.topology.racks_of(replicas) >= racks);
        assert!(verdict != Verdict::Satisfied || cluster.verify(replicas) == Verdict::Satisfied);
        cluster.change(planned.to, |load| load.used += BLOCK);
        cluster.change(planned.from, |load| load.used -= BLOCK);
    }
    (moves.len() as u64, planner.balanced())
}

/// The blocks that nodes hold above the band, and those that they lack below it.
fn outside_the_band(cluster: &Cluster, threshold: f64) -> (u64, u64) {
    let loads = || cluster.topology.nodes().map(|node| cluster.topology.load(node));
    let mean =
        loads().map(|load| load.used).sum::<u64>() as f64 / loads().map(|load| load.capacity).sum::<u64>() as f64;
    let blocks = |bytes: f64| (bytes / BLOCK as f64 - 1e-5).ceil() as u64;
    let above = loads().map(|load| blocks(load.used as f64 - (mean + threshold / 100.0) * load.capacity as f64));
    let below = loads().map(|load| blocks((mean - threshold / 100.0) * load.capacity as f64 - load.used as f64));
    (above.sum(), below.sum())
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn no_move_breaks_a_policy_or_loses_a_rack(
        policy in any_policy(), racks in any_racks(), replication in 1..=5_usize, threshold in 0.1..10.0, seed: u64,
    ) {
        let mut cluster = Cluster::new(policy, &racks, replication, seed);
        let mut blocks: Vec<_> = (0..200).map(|_| cluster.write()).collect();
        for node in cluster.topology.nodes() {
            let capacity = cluster.rng.random_range(200..1000) * BLOCK;
            cluster.change(node, |load| load.capacity = capacity);
        }
        cluster.join(0);
        blocks.iter_mut().for_each(|replicas| _ = cluster.heal(replicas));
        let (_, balanced) = balance(&mut cluster, &mut blocks, threshold);
        prop_assert_eq!(balanced, outside_the_band(&cluster, threshold) == (0, 0));
    }
}

#[test]
fn the_plan_moves_no_more_than_it_must() {
    // New nodes make a deficit, small nodes an excess; the third case has both.
    for (joining, small) in [(3, 0), (0, 3), (1, 4), (12, 0)] {
        let mut cluster = Cluster::new(PolicyKind::Default, &[4, 4, 4], 3, 1);
        let mut blocks: Vec<_> = (0..1200).map(|_| cluster.write()).collect();
        for node in cluster.topology.nodes().step_by(3).take(small) {
            cluster.change(node, |load| load.capacity = 400 * BLOCK);
        }
        (0..joining).for_each(|node| _ = cluster.join(node % 3));
        let (above, below) = outside_the_band(&cluster, 5.0);
        let (moves, balanced) = balance(&mut cluster, &mut blocks, 5.0);
        assert!(balanced && moves > 0, "{joining} joining, {small} small");
        assert!(moves <= above.max(below) * 101 / 100, "{moves} moves for {above} above and {below} below");
    }
}

#[test]
fn no_node_gives_more_than_it_must_while_another_is_above_the_band() {
    let mut cluster = Cluster::new(PolicyKind::Balanced, &[2, 2], 2, 1);
    let mut blocks: Vec<_> = (0..80).map(|_| cluster.write()).collect();
    (0..2).for_each(|_| _ = cluster.join(2));
    // The band runs from 24.1 to 29.2 replicas.
    assert_eq!(balance(&mut cluster, &mut blocks, 0.256), (50, true));
}

#[test]
fn a_balanced_or_empty_cluster_needs_no_moves() {
    let mut cluster = Cluster::new(PolicyKind::Balanced, &[3, 2, 3, 2], 3, 1);
    let mut blocks: Vec<_> = (0..500).map(|_| cluster.write()).collect();
    assert_eq!(balance(&mut cluster, &mut blocks, 1.0), (0, true));
    assert_eq!(balance(&mut Cluster::new(PolicyKind::Default, &[], 3, 1), &mut [], 1.0), (0, true));
}
