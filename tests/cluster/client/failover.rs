//! Calls whose NameNode dies, hangs or is not the leader.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use rdfs_client::{Client, CreateOptions, ErrorKind};
use tokio_util::sync::CancellationToken;

use crate::harness::{Cluster, eventually};

/// With `--nocapture` it prints the longest that a write took.
#[tokio::test(flavor = "multi_thread")]
async fn no_client_sees_an_error_or_a_change_made_twice_when_the_leader_dies_or_hangs() {
    let cluster = Cluster::builder().racks("2,1").namenodes(3).start();
    let (stop, done, slowest) = (CancellationToken::new(), Arc::new(AtomicU64::new(0)), Arc::new(AtomicU64::new(0)));
    let writers = [0, 1, 2, 3].map(|id| {
        let (client, stop, done, slowest) = (cluster.client(), stop.clone(), done.clone(), slowest.clone());
        tokio::spawn(async move {
            let (path, moved) = (format!("/{id}"), format!("/{id}-moved"));
            // Each of these fails if it is made twice, or if the one before it was not made.
            while !stop.is_cancelled() {
                let started = Instant::now();
                client.write(&path, "text", &CreateOptions::new()).await.unwrap();
                client.rename(&path, &moved).await.unwrap();
                client.delete(&moved, false).await.unwrap();
                slowest.fetch_max(started.elapsed().as_millis() as u64, Ordering::Relaxed);
                done.fetch_add(1, Ordering::Relaxed);
            }
        })
    });
    let go_on = async |after: &str| {
        let target = done.load(Ordering::Relaxed) + 30;
        eventually("more writes", async || (done.load(Ordering::Relaxed) >= target).then_some(()).ok_or(after)).await;
        eprintln!("{after}: {:?}", Duration::from_millis(slowest.swap(0, Ordering::Relaxed)));
    };

    go_on("no fault").await;
    let leader = cluster.leader();
    cluster.kill(&leader);
    go_on("leader killed").await;
    cluster.start(&leader);
    let leader = cluster.leader();
    cluster.pause(&leader);
    go_on("leader paused").await;
    cluster.resume(&leader);
    go_on("old leader back").await;
    stop.cancel();
    for writer in writers {
        writer.await.unwrap();
    }

    for address in cluster.namenodes() {
        let knows_one = Client::new(&[address], &cluster.settings()).unwrap();
        assert_eq!(knows_one.stat("/").await.unwrap().children, 0);
        assert_eq!(knows_one.admin().report().await.unwrap().namenodes.len(), 3);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restart_is_waited_out_and_an_administrators_safe_mode_is_not() {
    let mut cluster = Cluster::builder().racks("1").set("block.replication", "1").set("client.retry_for", "5m").start();
    let client = cluster.client();
    client.write("/before", "text", &CreateOptions::new()).await.unwrap();

    cluster.kill_all();
    let waiting = client.clone();
    let write = tokio::spawn(async move { waiting.write("/after", "text", &CreateOptions::new()).await });
    cluster.up(&[]).ok();
    write.await.unwrap().unwrap();

    client.admin().set_safe_mode(true).await.unwrap();
    let refusal = tokio::time::timeout(Duration::from_mins(1), client.mkdir("/d")).await.unwrap().unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::SafeMode);
}
