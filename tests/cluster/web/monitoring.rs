//! Health, metrics and logs.

use std::collections::BTreeSet;

use serde_json::Value;

use super::http::{ask, send, webhdfs};
use crate::harness::{Cluster, wait_for, wait_until};

const MANUAL: &str = include_str!("../../../docs/monitoring.md");
const ALERTS: &str = include_str!("../../../deploy/prometheus/alerts.yml");

fn metric_names(text: &str) -> BTreeSet<&str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    // The rest are the names of crates, in filters for the log.
    words.filter(|word| word.starts_with("rdfs_") && !["rdfs_web", "rdfs_datanode"].contains(word)).collect()
}

#[test]
fn the_metrics_are_those_that_the_manual_and_the_alerts_name() {
    let cluster = Cluster::builder().racks("1x1").start();
    let root = webhdfs(&cluster, "nn1");
    send("PUT", &format!("{root}/f?op=CREATE&data=true"), &[], b"12345").is(201);
    ask("GET", &format!("{root}/f?op=OPEN&data=true&length=3")).is(200);
    let nodes = cluster.nodes();
    let scrape = || nodes.iter().map(|node| ask("GET", &format!("{}/metrics", node.http)).is(200).text()).collect();
    let samples = [
        "rdfs_namenode_files 1",
        "rdfs_datanode_used_bytes 5",
        "rdfs_http_received_bytes_total 5",
        "rdfs_http_sent_bytes_total 3",
        "rdfs_http_requests_total{op=\"CREATE\",status=\"201\"} 1",
    ];
    let text = wait_for("the metrics to show the file", || {
        let text: String = scrape();
        if samples.iter().all(|sample| text.lines().any(|line| line == *sample)) { Ok(text) } else { Err(text) }
    });
    let served: BTreeSet<_> = text.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()).collect();
    let documented = metric_names(MANUAL);
    assert_eq!(served.symmetric_difference(&documented).collect::<Vec<_>>(), [] as [&&str; 0]);
    assert_eq!(metric_names(ALERTS).difference(&served).collect::<Vec<_>>(), [] as [&&str; 0]);
}

#[test]
fn a_datanode_without_a_namenode_is_healthy_and_not_ready() {
    let cluster = Cluster::builder().racks("1x1").quick().start();
    let probe = |node, what| ask("GET", &format!("{}/{what}", cluster.node(node).http));
    for node in ["nn1", "dn1"] {
        wait_until("readiness", || probe(node, "ready").status == 200);
    }
    cluster.kill("nn1");
    wait_until("dn1 to be unready", || probe("dn1", "ready").status == 503);
    assert!(probe("dn1", "ready").text().contains("NameNode"));
    assert!(probe("dn1", "metrics").text().contains("\nrdfs_ready 0\n"));
    probe("dn1", "health").is(200);
}

#[test]
fn one_request_id_runs_through_the_json_logs_of_the_whole_pipeline() {
    let cluster = Cluster::builder().racks("3x1").set("log.format", "json").set("log.level", "debug").start();
    let url = format!("{}/f?op=CREATE&data=true", webhdfs(&cluster, "nn1"));
    assert_eq!(send("PUT", &url, &["X-Request-Id: job-7"], b"x").is(201).header("X-Request-Id"), "job-7");
    assert_eq!(send("PUT", &url, &["X-Request-Id: not \"safe\""], b"x").header("X-Request-Id").len(), 16);
    for node in cluster.nodes() {
        wait_until(&format!("{} to log the id", node.name), || {
            let log = cluster.log(&node.name);
            let mut lines = log.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
            lines.any(|line| line["request_id"] == "job-7" || line["span"]["request_id"] == "job-7")
        });
    }
}
