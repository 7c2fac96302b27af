//! Replication follows reads.

use std::collections::BTreeSet;

use futures::future::try_join_all;
use serde_json::json;

use crate::harness::{Builder, Cluster, eventually, wait_until};

/// With this window six reads call for three replicas, and 41 for four.
fn builder() -> Builder {
    let builder = Cluster::builder().racks("2x3").quick().set("block.replication", "2");
    builder.set("popularity.window", "1s").set("popularity.max_replication", "4")
}

/// Reads the files hard until `done`.
async fn read_until(cluster: &Cluster, paths: &[&str], what: &str, done: impl Fn() -> bool) {
    let client = cluster.client();
    let reading = async {
        loop {
            try_join_all(paths.repeat(8).iter().map(|path| client.open(path))).await.unwrap();
        }
    };
    let waiting = eventually(what, async || done().then_some(()).ok_or(()));
    tokio::select! {
        () = waiting => {}
        () = reading => {}
    }
}

fn replicas(cluster: &Cluster, path: &str) -> usize {
    cluster.holders(path)[0].len()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hot_file_gains_replicas_that_readers_use_and_falls_back_while_one_set_by_hand_stays() {
    let cluster = builder().set("popularity.enabled", "true").start();
    let bytes = cluster.put_random("/hot", 1, 1000, &[]);
    cluster.put_random("/chosen", 2, 1000, &["--replication", "1"]);
    cluster.put_random("/reset", 3, 1000, &[]);
    cluster.ok(&["setrep", "-w", "3", "/reset"]);

    read_until(&cluster, &["/hot", "/chosen", "/reset"], "four replicas", || replicas(&cluster, "/hot") == 4).await;
    let (client, mut first_choices) = (cluster.client(), BTreeSet::new());
    eventually("readers to be sent to every replica", async || {
        let located = try_join_all([(); 50].map(|()| client.block_locations("/hot", 0, 0))).await.unwrap();
        first_choices.extend(located.iter().map(|blocks| blocks[0].replicas[0].name.clone()));
        if first_choices.len() >= 4 { Ok(()) } else { Err(first_choices.clone()) }
    })
    .await;
    let is_listed = || cluster.ok(&["top"]).lines().any(|row| row.contains("set by hand") && row.ends_with("/chosen"));
    read_until(&cluster, &["/chosen"], "top to explain itself", is_listed).await;

    wait_until("the floor", || replicas(&cluster, "/hot") == 2);
    assert_eq!(["/chosen", "/reset"].map(|path| replicas(&cluster, path)), [1, 3]);
    assert_eq!(cluster.json(&["stat", "/hot"])["replication"], 2);
    cluster.wait_until_healthy();
    cluster.assert_holds("/hot", &bytes);
}

#[tokio::test(flavor = "multi_thread")]
async fn top_advises_while_popularity_is_off_and_a_raised_file_cools_after_a_restart() {
    let cluster = builder().start();
    cluster.put_random("/hot", 1, 1000, &[]);
    let advises = || {
        let top = cluster.json(&["top"]);
        let file = &top["files"][0];
        json!([top["enabled"], file["path"], file["replication"], file["decision"]])
            == json!([false, "/hot", 2, "raise to 4"])
    };
    read_until(&cluster, &["/hot"], "the advice", advises).await;
    assert_eq!(cluster.json(&["stat", "/hot"])["replication"], 2);

    cluster.client().admin().configure("popularity.enabled", Some("true")).await.unwrap();
    read_until(&cluster, &["/hot"], "four replicas", || replicas(&cluster, "/hot") == 4).await;
    cluster.kill("nn1");
    cluster.start("nn1");
    wait_until("the floor", || replicas(&cluster, "/hot") == 2);
}
