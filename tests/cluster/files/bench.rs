//! `rdfs bench` does the work that it reports. How fast it goes is not tested.

use serde_json::{Value, json};

use super::{listed, small_cluster};

#[test]
fn each_workload_reports_its_phases_and_cleans_up() {
    let cluster = small_cluster();
    let phases = |arguments: &[&str]| {
        let report = cluster.json(&[&["bench", "--block-size", "1M"], arguments].concat());
        let phases = report["phases"].as_array().unwrap().iter();
        phases.map(|phase| json!([phase["name"], phase["operations"], phase["bytes"]])).collect::<Value>()
    };

    assert_eq!(phases(&["write", "--size", "1k"]), json!([["write", 1, 1024]]));
    assert_eq!(
        phases(&["read", "--size", "1500000", "--files", "2", "--random-reads", "5"]),
        json!([["write", 2, 3_000_000], ["read", 2, 3_000_000], ["random-read", 5, 5 << 16]])
    );
    assert_eq!(phases(&["small", "--files", "20"]), json!([["write", 20, 20 << 12], ["read", 20, 20 << 12]]));
    assert_eq!(
        phases(&["meta", "--files", "20"]),
        json!([["create", 20, 0], ["stat", 20, 0], ["rename", 20, 0], ["delete", 20, 0]])
    );
    cluster.run(&["bench", "small", "--replication", "4"]).fails(1, "only 3 of 4 replicas");
    assert_eq!(listed(&cluster, &["/"]), [""; 0]);
}
