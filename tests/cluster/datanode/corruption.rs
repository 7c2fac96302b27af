//! Replicas that are overwritten on the disk.

use std::fs;

use super::data_files;
use crate::harness::{Cluster, assert_same, random_bytes, wait_until};

fn overwrite(cluster: &Cluster, node: &str) {
    for path in data_files(&cluster.node(node).dir) {
        let noise = random_bytes(99, path.metadata().unwrap().len() as usize);
        fs::write(path, noise).unwrap();
    }
}

/// Waits until the cluster's disks hold `bytes` three times, and nothing else.
fn wait_for_three_good_replicas(cluster: &Cluster, bytes: &[u8]) {
    wait_until("three good replicas", || {
        let files = data_files(&cluster.dir());
        files.len() == 3 && files.iter().all(|path| fs::read(path).is_ok_and(|held| held == bytes))
    });
    cluster.wait_until_healthy();
}

#[test]
fn with_two_replicas_overwritten_get_returns_the_right_bytes_and_both_are_replaced() {
    let cluster = Cluster::builder().racks("2,1").quick().start();
    let bytes = cluster.put_random("/f", 1, 300_000, &[]);
    overwrite(&cluster, "dn1");
    overwrite(&cluster, "dn2");

    // A reader finds only the damage in its way, so it stands next to each in turn.
    for node in ["dn1", "dn2"] {
        cluster.ok(&["get", "-f", "--set", &format!("client.node={node}"), "/f", "got"]);
        assert_same(&fs::read(cluster.local("got")).unwrap(), &bytes);
    }
    wait_for_three_good_replicas(&cluster, &bytes);
}

#[test]
fn with_all_three_overwritten_get_names_the_file_and_the_block_and_none_is_deleted() {
    let cluster = Cluster::builder().racks("2,1").quick().start();
    cluster.put_random("/large", 1, 300_000, &[]);
    cluster.put_random("/small", 2, 3000, &[]);
    let ids = ["/large", "/small"].map(|path| (path, cluster.blocks(path)[0]["id"].to_string()));
    ["dn1", "dn2", "dn3"].into_iter().for_each(|node| overwrite(&cluster, node));

    for (path, id) in ids {
        let failure = cluster.run(&["get", path, "got"]).fails(1, path);
        assert!(failure.stderr.contains(&format!("blk_{id}")) && !cluster.local("got").exists(), "{failure:?}");
    }
    wait_until("fsck to know", || cluster.json(&["fsck"])["missing"] == 2);
    assert_eq!(cluster.run(&["fsck"]).code, 1);
    assert_eq!(data_files(&cluster.dir()).len(), 6);
}

#[test]
fn the_scanner_finds_damage_that_nobody_reads() {
    let cluster = Cluster::builder().racks("2x2").quick().set("datanode.scan_period", "1s").start();
    let bytes = cluster.put_random("/f", 1, 300_000, &[]);
    let replicas = data_files(&cluster.dir());
    let mut flipped = bytes.clone();
    flipped[299_999] ^= 1;
    fs::write(&replicas[0], flipped).unwrap();
    fs::write(&replicas[1], &bytes[..1000]).unwrap();
    wait_for_three_good_replicas(&cluster, &bytes);

    fs::remove_file(&data_files(&cluster.dir())[0]).unwrap();
    wait_for_three_good_replicas(&cluster, &bytes);
}
