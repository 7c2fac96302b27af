//! The audit log that the NameNode writes is the one that the simulator reads.

use std::collections::BTreeMap;

use rdfs_client::CreateOptions;

use crate::harness::{Cluster, wait_for};

const FORGERY: &str = "/x\n2016-12-10 11:11:59,693 INFO FSNamesystem.audit: allowed=true\tugi=root\tip=null\tcmd=open\t\
                       src=/forged\tdst=null\tperm=null\n";

#[tokio::test(flavor = "multi_thread")]
async fn the_log_replays_with_every_read_under_its_true_path_and_no_path_forges_a_line() {
    let directory = tempfile::tempdir().unwrap();
    let log = directory.path().join("audit.log");
    let cluster = Cluster::builder().racks("1").set("namenode.audit_log", log.to_str().unwrap()).start();
    let reads = BTreeMap::from([("/plain", 7), ("/two words dst=null", 3), ("/é😀\"\\n\r", 2), (FORGERY, 1)]);
    let client = cluster.client();
    for (path, &count) in &reads {
        client.write(path, "some bytes", &CreateOptions::new().parents(true).replication(1)).await.unwrap();
        for _ in 0..count {
            client.read(path).await.unwrap();
        }
    }
    client.mkdir("/last").await.unwrap();

    let text = wait_for("the last line", || {
        let text = std::fs::read_to_string(&log).unwrap();
        if text.contains("src=/last") && text.ends_with('\n') { Ok(text) } else { Err(text) }
    });
    for line in text.lines() {
        let fields = line.split_once(" INFO FSNamesystem.audit: ").unwrap().1.split('\t');
        let names: Vec<_> = fields.map(|field| field.split_once('=').unwrap().0).collect();
        assert_eq!(names, ["allowed", "ugi", "ip", "cmd", "src", "dst", "perm", "proto"], "{line}");
    }
    let rows = cluster.json(&["sim", "popularity", log.to_str().unwrap(), "--set", "popularity.window=1h"]);
    let rows = rows.as_array().unwrap().iter();
    let replayed = rows.map(|row| (row["path"].as_str().unwrap(), row["accesses"].as_i64().unwrap()));
    assert_eq!(replayed.collect::<BTreeMap<_, _>>(), reads);
}
