//! `rdfs sim repair` and `rdfs sim popularity`, as scripts call them.

use serde_json::json;

use crate::harness::{Outcome, rdfs, run, run_with_input};

fn sim(arguments: &str) -> Outcome {
    run(rdfs(&["sim"]).args(arguments.split(' ')))
}

fn replay(log: &str) -> Outcome {
    run_with_input(
        &mut rdfs(&["sim", "popularity", "-", "--json", "--set", "popularity.min_replication=1"]),
        log.as_bytes(),
    )
}

#[test]
fn sim_repair_has_the_papers_defaults_and_takes_settings() {
    let figure =
        |arguments: &str, name: &str| sim(&format!("repair --json {arguments}")).json()[name].as_f64().unwrap();
    assert_eq!(figure("--racks 2x8 --scheduler Load_Aware", "lower_bound_seconds"), 160.0);
    assert_eq!(figure("--set datanode.disk_bandwidth=33.5MB", "lower_bound_seconds"), 320.0);
    let prioritized = figure("--scheduler ring --set repair.ring.prioritized=true", "at_risk_seconds");
    assert!(prioritized < figure("--scheduler ring", "at_risk_seconds"));
    assert!(figure("--scheduler hdfs --runs 2", "seconds") > figure("--seed 7", "seconds"));
}

#[test]
fn sim_repair_names_what_is_wrong_with_its_arguments() {
    sim("repair --lose dn99").fails(2, "the nodes are dn1 to dn16");
    sim("repair --racks 2").fails(2, "two nodes that survive");
    sim("repair --set repair.ring.priority=true").fails(2, "repair.ring.prioritized");
}

#[test]
fn sim_popularity_prints_one_array_and_counts_what_it_skips() {
    let line = "2016-12-10 11:11:59,693 INFO ugi=ann ip=/10.0.0.1 cmd=open src=/a b dst=null perm=null\r\n";
    let outcome = replay(&format!("starting up\r\n{line}{}", &line[..70]));
    assert_eq!(outcome.stderr, "1 read, 2 lines skipped (2 not a whole audit line)\n");
    assert_eq!(
        outcome.json(),
        json!([{"window": 0, "path": "/a b", "accesses": 1, "popularity": 0.0, "replication": 1}])
    );
    assert_eq!(replay(&line.replace("open", "delete")).json(), json!([]));
    replay("starting up\n").fails(1, "no audit line");
    sim("popularity no-such.log").fails(1, "no-such.log");
}
