//! Each policy keeps to its rule, which is stated again here from the nodes' labels alone.

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;
use rand::{RngExt, seq::IndexedRandom};
use rdfs_core::PolicyKind;
use rdfs_policy::{
    Availability, NodeId, NodeSpec,
    placement::{self, Request, Targets, Verdict},
};

use crate::cluster::{Cluster, any_policy, any_racks, seeded};

fn count_by<K: Ord>(cluster: &Cluster, nodes: &[NodeId], key: impl Fn(&NodeSpec) -> K) -> BTreeMap<K, usize> {
    let mut counts = BTreeMap::new();
    nodes.iter().for_each(|&node| *counts.entry(key(cluster.topology.spec(node))).or_default() += 1);
    counts
}

#[track_caller]
fn assert_rule(cluster: &Cluster, replicas: &[NodeId]) {
    let (all, count) = (cluster.topology.present(), replicas.len());
    assert_eq!(count, cluster.replication.min(all.len()));
    assert_eq!(replicas.iter().filter(|node| all.contains(node)).collect::<BTreeSet<_>>().len(), count);

    let rack = |spec: &NodeSpec| spec.rack.clone();
    let (sizes, per_rack) = (count_by(cluster, all, rack), count_by(cluster, replicas, rack));
    let fullest = per_rack.values().copied().max().unwrap_or(0);
    assert!(per_rack.len() >= count.min(sizes.len()).min(2), "one rack: {replicas:?}");
    let with_spare_nodes = sizes.iter().map(|(rack, &size)| (per_rack.get(rack).copied().unwrap_or(0), size));
    let emptiest_open = with_spare_nodes.filter(|(held, size)| held < size).map(|(held, _)| held).min();
    let limit = (count - 1) / sizes.len() + 2;

    let group = |spec: &NodeSpec| (spec.rack.clone(), spec.node_group.clone());
    let domain = |spec: &NodeSpec| spec.upgrade_domain.clone();
    match cluster.policy {
        PolicyKind::RackFaultTolerant => assert!(emptiest_open.is_none_or(|open| fullest <= open + 1), "{per_rack:?}"),
        PolicyKind::NodeGroup => {
            assert_eq!(count_by(cluster, replicas, group).len(), count.min(count_by(cluster, all, group).len()));
        }
        // With two replicas, a second rack comes before a second domain.
        PolicyKind::UpgradeDomain if cluster.verify(replicas) == Verdict::Satisfied || count > 3 => {
            assert!(
                count_by(cluster, replicas, domain).len() >= count.min(3).min(count_by(cluster, all, domain).len())
            );
        }
        PolicyKind::UpgradeDomain => {}
        _ => assert!(fullest <= limit || emptiest_open.is_none_or(|open| open >= limit), "{per_rack:?}"),
    }
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn blocks_keep_to_their_rule_as_nodes_join_and_die(
        policy in any_policy(), racks in any_racks(), replication in 1..=10_usize, seed: u64,
    ) {
        let mut cluster = Cluster::new(policy, &racks, replication, seed);
        let mut blocks: Vec<Targets> = Vec::new();
        for _ in 0..5 {
            let writer = cluster.topology.present().choose(&mut cluster.rng).copied();
            for writer in [None, writer] {
                let mut new = cluster.place(&Request { writer, ..cluster.request() });
                let copies = cluster.heal(&mut new);
                // Labels can corner a choice that is made one replica at a time; racks alone cannot.
                prop_assert!(copies == 0 || matches!(policy, PolicyKind::NodeGroup | PolicyKind::UpgradeDomain));
                assert_rule(&cluster, &new);
                blocks.push(new);
            }
            match cluster.topology.present() {
                nodes @ [_, _, ..] if cluster.rng.random() => {
                    let node = *nodes.choose(&mut cluster.rng).unwrap();
                    cluster.kill(node);
                }
                _ => {
                    let rack = cluster.rng.random_range(0..=racks.len());
                    cluster.join(rack);
                }
            }
            for replicas in &mut blocks {
                cluster.heal(replicas);
                assert_rule(&cluster, replicas);
            }
        }
    }

    #[test]
    fn any_placement_settles_under_any_policy_and_replication(
        policy in any_policy(), racks in any_racks(), before in 1..=10_usize, after in 1..=10_usize, seed: u64,
    ) {
        let mut cluster = Cluster::new(policy, &racks, after, seed);
        let mut replicas: Targets = cluster.topology.present().sample(&mut cluster.rng, before).copied().collect();
        replicas.iter().for_each(|&node| cluster.change(node, |load| load.used = crate::cluster::BLOCK));
        cluster.heal(&mut replicas);
        assert_rule(&cluster, &replicas);
    }

    #[test]
    fn only_nodes_that_can_take_a_replica_get_one_and_stale_ones_last(
        policy in any_policy(), racks in any_racks(), replication in 1..=10_usize, seed: u64,
    ) {
        let mut cluster = Cluster::new(policy, &racks, replication, seed);
        let (mut live, mut stale, mut excluded) = (BTreeSet::new(), BTreeSet::new(), Vec::new());
        for node in cluster.topology.nodes() {
            match cluster.rng.random_range(0..8) {
                0 => cluster.kill(node),
                1 => cluster.change(node, |load| load.used = load.capacity - 1),
                2 => excluded.push(node),
                3 => {
                    cluster.topology.set_availability(node, Availability::Stale);
                    stale.insert(node);
                }
                _ => _ = live.insert(node),
            }
        }
        let request = Request { excluded: &excluded, writer: Some(NodeId(0)), ..cluster.request() };
        for node in cluster.topology.nodes() {
            prop_assert!(live.contains(&node) || !placement::accepts(policy, &cluster.topology, &request, node));
        }
        let targets: BTreeSet<_> = cluster.place(&request).into_iter().collect();
        prop_assert_eq!(targets.len(), replication.min(live.len() + stale.len()));
        prop_assert_eq!(targets.intersection(&live).count(), replication.min(live.len()));
        prop_assert!(targets.is_subset(&(&live | &stale)));
    }

    #[test]
    fn an_accepted_node_completes_a_block_within_its_rule(policy in any_policy(), replication in 2..=5_usize, seed: u64) {
        let mut cluster = Cluster::new(policy, &[6; 5], replication, seed);
        let mut replicas = cluster.write();
        prop_assume!(cluster.verify(&replicas) == Verdict::Satisfied);
        replicas.pop();
        let request = Request { count: 1, existing: &replicas, ..cluster.request() };
        let accepted = cluster.topology.nodes().filter(|&node| placement::accepts(policy, &cluster.topology, &request, node));
        let verdicts: Vec<_> = accepted.map(|node| cluster.verify(&[&replicas[..], &[node]].concat())).collect();
        prop_assert!(!verdicts.is_empty() && verdicts.iter().all(|verdict| *verdict == Verdict::Satisfied), "{verdicts:?}");
    }
}

#[test]
fn a_misplaced_block_is_not_moved_while_the_other_rack_is_full() {
    for &policy in PolicyKind::ALL {
        let mut cluster = Cluster::new(policy, &[6, 1], 2, 1);
        cluster.change(NodeId(6), |load| load.used = load.capacity);
        let mut replicas = cluster.write();
        assert_eq!(cluster.verify(&replicas), Verdict::Misplaced("all replicas are in one rack"), "{policy}");
        assert!(cluster.place(&Request { count: 1, existing: &replicas, ..cluster.request() }).is_empty(), "{policy}");
        cluster.change(NodeId(6), |load| load.used = 0);
        assert_eq!(cluster.heal(&mut replicas), 1, "{policy}");
    }
}

#[test]
fn the_verdict_names_what_the_cluster_lacks() {
    let verdict = |policy, racks: &[usize], replication, label: fn(&mut NodeSpec)| {
        let mut cluster = Cluster::new(policy, racks, replication, 1);
        for node in cluster.topology.nodes() {
            let mut spec = cluster.topology.spec(node).clone();
            label(&mut spec);
            cluster.topology.relabel(node, spec);
        }
        let replicas = cluster.write();
        match cluster.verify(&replicas) {
            Verdict::Unmet(lack) => lack,
            other => panic!("{policy}: {other:?}"),
        }
    };
    assert!(verdict(PolicyKind::Default, &[5], 3, |_| {}).contains("one rack"));
    assert!(verdict(PolicyKind::RackFaultTolerant, &[6, 1], 5, |_| {}).contains("too few nodes"));
    assert!(verdict(PolicyKind::NodeGroup, &[3, 3], 3, |spec| spec.node_group = None).contains("datanode.node_group"));
    let by_rack = |spec: &mut NodeSpec| spec.upgrade_domain = Some(spec.rack.clone());
    assert!(verdict(PolicyKind::UpgradeDomain, &[3, 3], 3, by_rack).contains("too few upgrade domains"));
}

#[test]
fn the_preferred_replica_is_dropped_unless_the_rule_needs_it() {
    let cluster = Cluster::new(PolicyKind::Default, &[3, 3], 3, 1);
    let drop =
        |prefer| placement::surplus(cluster.policy, &cluster.topology, &[0, 1, 2, 3].map(NodeId), 3, Some(prefer));
    assert_eq!(drop(NodeId(1)), Some(NodeId(1)));
    assert_ne!(drop(NodeId(3)), Some(NodeId(3)));
}

#[test]
fn every_policy_works_on_the_largest_cluster() {
    let mut cluster = Cluster::new(PolicyKind::Default, &[257; 255], 3, 1);
    assert_eq!(cluster.topology.add(NodeSpec::default()), None);
    for &policy in PolicyKind::ALL {
        cluster.policy = policy;
        let replicas = cluster.write();
        assert_eq!((replicas.len(), cluster.verify(&replicas)), (3, Verdict::Satisfied), "{policy}");
    }
}
