//! The five-policy paper's experiment in miniature, for every policy: write, lose two nodes, balance.

use std::collections::BTreeSet;

use rdfs_core::PolicyKind;

use super::{BLOCK, racks_per_block, replicas_per_node};
use crate::harness::Cluster;

const BLOCKS: usize = 100;
/// For `dn1` to `dn10`, in racks of 3, 2, 3 and 2.
const HOSTS: [&str; 10] = ["a", "a", "b", "c", "d", "e", "e", "f", "g", "g"];
const DOMAINS: [&str; 10] = ["1", "2", "3", "4", "1", "2", "3", "4", "1", "2"];
/// Two rings, so each node heads two copysets.
const SCATTER_WIDTH: &str = "8";

fn start(policy: PolicyKind) -> Cluster {
    let mut builder =
        Cluster::builder().racks("3,2,3,2").quick().set("block.size", "64k").set("datanode.sync", "false");
    builder = builder.set("placement.policy", policy.name()).set("placement.copyset.scatter_width", SCATTER_WIDTH);
    for at in 0..10 {
        let node = format!("dn{}", at + 1);
        builder = builder
            .set_node(&node, "datanode.capacity", if at < 5 { "13M" } else { "5M" })
            .set_node(&node, "datanode.node_group", HOSTS[at])
            .set_node(&node, "datanode.upgrade_domain", DOMAINS[at]);
    }
    builder.start()
}

#[track_caller]
fn assert_rule(cluster: &Cluster, policy: PolicyKind, live_nodes: usize) {
    let holders = cluster.holders("/f");
    assert_eq!(holders.len(), BLOCKS);
    for (nodes, racks) in holders.iter().zip(racks_per_block(cluster, "/f")) {
        let distinct = |labels: [&'static str; 10]| {
            nodes.iter().map(|node| labels[node[2..].parse::<usize>().unwrap() - 1]).collect::<BTreeSet<_>>().len()
        };
        assert!(nodes.len() == 3 && racks >= 2, "{nodes:?}");
        match policy {
            PolicyKind::RackFaultTolerant => assert_eq!(racks, 3, "{nodes:?}"),
            PolicyKind::NodeGroup => assert_eq!(distinct(HOSTS), 3, "{nodes:?}"),
            PolicyKind::UpgradeDomain => assert_eq!(distinct(DOMAINS), 3, "{nodes:?}"),
            _ => {}
        }
    }
    if policy == PolicyKind::Copyset {
        let sets: BTreeSet<BTreeSet<_>> = holders.iter().map(|nodes| nodes.iter().collect()).collect();
        assert!(sets.len() <= 2 * live_nodes, "{sets:?}");
    }
}

fn write_lose_two_nodes_and_balance(policy: PolicyKind) {
    let cluster = start(policy);
    let bytes = cluster.put_random("/f", 1, BLOCKS * BLOCK, &[]);
    cluster.wait_until_healthy();
    assert_rule(&cluster, policy, 10);
    let counts: Vec<usize> = replicas_per_node(&cluster, "/f").into_values().collect();
    match policy {
        PolicyKind::Default | PolicyKind::AvailableSpace | PolicyKind::Resource => {
            assert_eq!(racks_per_block(&cluster, "/f"), [2; BLOCKS]);
        }
        PolicyKind::Partition => assert!(counts.iter().all(|count| count.abs_diff(30) <= 3), "{counts:?}"),
        // 300 replicas over 90 MiB: 43.3 for 13 MiB and 16.7 for 5 MiB.
        PolicyKind::Balanced => {
            assert!(counts.iter().all(|count| count.abs_diff(43).min(count.abs_diff(17)) <= 2), "{counts:?}")
        }
        _ => {}
    }

    for node in ["dn3", "dn8"] {
        cluster.kill(node);
    }
    for node in ["dn3", "dn8"] {
        cluster.wait_for_state(node, "dead");
    }
    cluster.wait_until_healthy();
    assert_rule(&cluster, policy, 8);

    let racks_before = racks_per_block(&cluster, "/f");
    // A block in three racks keeps a replica on a small node, which alone fills those to 5 points above the mean.
    let result = cluster.json(&["balance", "--threshold", "15"]);
    // Its few sets leave the balancer little choice.
    assert!(result["balanced"] == true || (policy == PolicyKind::Copyset && result["moved"] != 0), "{result}");
    cluster.wait_until_healthy();
    assert_rule(&cluster, policy, 8);
    assert!(racks_per_block(&cluster, "/f").iter().zip(racks_before).all(|(&after, before)| after >= before));
    cluster.assert_holds("/f", &bytes);
}

macro_rules! for_each_policy {
    ($($test:ident: $policy:ident,)*) => {$(
        #[test]
        fn $test() {
            write_lose_two_nodes_and_balance(PolicyKind::$policy);
        }
    )*};
}

for_each_policy! {
    default_keeps_its_rule: Default,
    rack_fault_tolerant_keeps_its_rule: RackFaultTolerant,
    available_space_keeps_its_rule: AvailableSpace,
    node_group_keeps_its_rule: NodeGroup,
    upgrade_domain_keeps_its_rule: UpgradeDomain,
    partition_keeps_its_rule: Partition,
    resource_keeps_its_rule: Resource,
    bandwidth_keeps_its_rule: Bandwidth,
    balanced_keeps_its_rule: Balanced,
    copyset_keeps_its_rule: Copyset,
}
