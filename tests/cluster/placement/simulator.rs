//! `rdfs sim place`, `compare` and `papers`.

use rdfs_core::PolicyKind;
use serde_json::json;

use crate::harness::{Cluster, Outcome, rdfs, run};

fn sim(arguments: &str) -> Outcome {
    run(rdfs(&["sim"]).args(arguments.split(' ')))
}

#[test]
fn place_prints_the_documented_json() {
    let document = sim("place --racks 30x20 --blocks 8000 --policy Partition --json").ok().json();
    assert_eq!(document["replicas_per_node"], json!({"min": 40, "max": 40, "mean": 40.0, "stddev": 0.0}));
    assert_eq!(document["racks_per_block"], json!({"1": 0.0, "2": 1.0, "3": 0.0}));
    assert!(document["copysets"].as_u64().unwrap() > 7000);
}

#[test]
fn the_seed_decides_the_result() {
    let output = |seed| sim(&format!("compare --racks 4x5 --seed {seed}")).ok().text();
    assert_eq!(output(1), output(1));
    assert_ne!(output(1), output(2));
}

#[test]
fn bad_input_is_bad_usage_and_says_why() {
    for (arguments, cause) in [
        ("place --racks 3x2 --policy fastest", "rack-fault-tolerant, available-space"),
        ("place --racks 0x5", "at least one rack"),
        ("place --racks 1000x1000", "at most 65535 nodes"),
        ("place --racks 3x2 --blocks 0", "from 1 to 10000000"),
        ("place --racks 3x2 --replication 0", "from 1 to 32"),
        ("place --racks 9,1,2 --policy partition --batch", "fails on these racks"),
        ("compare", "--racks"),
    ] {
        let outcome = sim(arguments);
        assert!(outcome.code == 2 && outcome.stderr.contains(cause), "{arguments}: {}", outcome.stderr);
    }
}

#[test]
fn compare_takes_the_nodes_of_the_running_cluster() {
    let cluster = Cluster::builder().racks("2,1").start();
    let outcomes = cluster.json(&["sim", "compare", "--live", "--blocks", "5", "--set", "block.size=64k"]);
    assert_eq!(outcomes.as_array().unwrap().len(), PolicyKind::ALL.len());
    assert_eq!(
        (&outcomes[0]["replicas_per_node"]["min"], &outcomes[0]["racks_per_block"]["2"]),
        (&json!(5), &json!(1.0))
    );
}

#[test]
fn papers_writes_every_plot_that_its_page_shows() {
    let out = tempfile::tempdir().unwrap();
    run(rdfs(&["sim", "papers", "five-policies", "--out"]).arg(out.path())).ok();
    let page = std::fs::read_to_string(out.path().join("papers.md")).unwrap();
    let plots: Vec<_> = page.lines().filter_map(|line| line.strip_suffix(')')?.rsplit_once("](")).collect();
    assert!(plots.len() >= 3, "{page}");
    for (_, name) in plots {
        assert!(std::fs::read_to_string(out.path().join(name)).unwrap().starts_with("<svg"), "{name}");
    }
}
