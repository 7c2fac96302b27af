//! After the last fault: every file is right, every replica is right, and there are no others.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use futures::TryStreamExt;
use rdfs_client::admin::BlockHealth;
use rdfs_client::{Client, Result};

use crate::Tally;
use crate::disks::{StoredReplica, stored_replicas};
use crate::harness::{Cluster, eventually};
use crate::ledger::Record;

/// Every block of every file, each file's in order.
pub async fn listed_blocks(client: &Client) -> Result<Vec<BlockHealth>> {
    client.admin().fsck("/", true).await?.map_ok(|page| page.block_list).try_concat().await
}

pub async fn check(cluster: &Cluster, client: &Client, records: Vec<Record>, tally: &mut Tally) {
    let nodes = cluster.nodes();
    eventually("every file to be closed and every node to be live", async || {
        let report = client.admin().report().await.map_err(|error| error.to_string())?;
        let live = report.datanodes.iter().filter(|node| node.state == "live" && node.reported).count();
        let voters = report.namenodes.iter().filter(|node| node.reachable).count();
        let settled = report.open_files == 0 && live + voters == nodes.len() && report.safe_mode.is_empty();
        if settled { Ok(()) } else { Err(format!("{report:?}")) }
    })
    .await;

    let mut contents = BTreeMap::new();
    for record in &records {
        contents.extend(record.verify(client).await);
    }
    assert!(contents.values().any(|content| !content.is_empty()), "the clients stored nothing");
    let listed: Vec<_> =
        client.list("/files").map_ok(|file| format!("/files/{}", file.name)).try_collect().await.unwrap();
    assert!(listed.iter().eq(contents.keys()), "there are files that no client made: {listed:?}");

    // Ballast whose writer was cut off may have been completed late.
    client.delete("/ballast", true).await.ok();
    let replicas = eventually("full health", async || {
        let blocks = listed_blocks(client).await.map_err(|error| error.to_string())?;
        compare(&blocks, &stored_replicas(&nodes), &contents)
    });
    tally.add("replicas compared on the disks", replicas.await);

    client.delete("/files", true).await.unwrap();
    eventually("the replicas of deleted files to go", async || compare(&[], &stored_replicas(&nodes), &contents)).await;
    for node in &nodes {
        assert!(!cluster.log(&node.name).contains("panicked"), "{} panicked", node.name);
    }
}

/// Counts the replicas if the disks hold just what the NameNode says, and that is what the clients wrote.
fn compare(
    blocks: &[BlockHealth],
    stored: &[StoredReplica],
    contents: &BTreeMap<String, Bytes>,
) -> Result<u64, String> {
    let mut unclaimed: BTreeSet<_> = stored.iter().map(|replica| &replica.path).collect();
    let mut offsets = BTreeMap::<&str, usize>::new();
    for listed in blocks {
        let block = listed.block.unwrap();
        if !listed.problem.is_empty() || !listed.corrupt.is_empty() || listed.replicas.len() != 3 {
            return Err(format!("a block is not healthy: {listed:?}"));
        }
        let offset = offsets.entry(&listed.path).or_default();
        let expected = &contents[&listed.path][*offset..][..block.length as usize];
        *offset += expected.len();
        for node in listed.replicas.iter().map(|node| &node.name) {
            let replica = stored.iter().find(|at| at.block == block.id && at.node == *node && at.finalized);
            let replica = replica.ok_or_else(|| format!("{node} lacks its replica of {block:?} of {}", listed.path))?;
            // A truncation leaves the replica longer than its block.
            if !std::fs::read(&replica.path).is_ok_and(|bytes| bytes.starts_with(expected)) {
                return Err(format!("{:?} does not hold the bytes of {block:?} of {}", replica.path, listed.path));
            }
            unclaimed.remove(&replica.path);
        }
    }
    if unclaimed.is_empty() { Ok(stored.len() as u64) } else { Err(format!("leaked replicas: {unclaimed:?}")) }
}
