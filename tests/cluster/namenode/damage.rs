//! A NameNode whose metadata is damaged stops. It never starts empty, or with a part of it.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::harness::{Cluster, run, wait_until};

fn copy(from: &Path, to: &Path) {
    let _ = fs::remove_dir_all(to);
    run(Command::new("cp").arg("-R").args([from, to])).ok();
}

fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

/// Flips a bit wherever `text` stands.
fn flip(bytes: &mut [u8], text: &[u8]) {
    let places: Vec<usize> = (0..bytes.len()).filter(|at| bytes[*at..].starts_with(text)).collect();
    assert!(!places.is_empty());
    places.into_iter().for_each(|at| bytes[at] ^= 1);
}

#[test]
fn every_kind_of_damage_stops_the_namenode_with_a_message() {
    let mut cluster = Cluster::builder().racks("1x1").set("namenode.snapshot_after", "1").start();
    for n in 0..70 {
        cluster.ok(&["mkdir", &format!("/in-the-snapshot-{n}")]);
    }
    let dir = cluster.node("nn1").dir;
    let has_all = |snapshot: Vec<u8>| snapshot.windows(11).any(|text| text == b"snapshot-69");
    wait_until("a snapshot of them all", || {
        cluster.ok(&["chmod", "755", "/"]);
        fs::read(dir.join("snapshot")).is_ok_and(has_all)
    });
    cluster.down();
    cluster.up(&["--set", "namenode.snapshot_after=1G"]).ok();
    cluster.ok(&["mkdir", "/only-in-the-log"]);
    cluster.ok(&["mkdir", "/last"]);
    cluster.kill_all();
    let good = cluster.local("good");
    copy(&dir, &good);

    type Damage = fn(&Path);
    let cases: [(Damage, &str); 9] = [
        (|dir| edit(&dir.join("log/db"), |bytes| flip(bytes, b"only-in-the-log")), "is damaged"),
        (|dir| edit(&dir.join("log/db"), Vec::clear), "is damaged"),
        (|dir| fs::remove_dir_all(dir.join("log")).unwrap(), "its log is missing"),
        (|dir| fs::remove_file(dir.join("snapshot")).unwrap(), "the snapshot is missing"),
        (|dir| edit(&dir.join("snapshot"), |bytes| flip(bytes, b"in-the-snapshot-7")), "does not match its checksums"),
        (|dir| edit(&dir.join("snapshot"), |bytes| bytes.truncate(bytes.len() - 1)), "cut short"),
        (|dir| fs::remove_file(dir.join("IDENTITY")).unwrap(), "IDENTITY file is missing"),
        (|dir| edit(&dir.join("IDENTITY"), Vec::clear), "IDENTITY file is unreadable"),
        (|dir| fs::write(dir.join("IDENTITY"), "namenode_format = 2\n").unwrap(), "NameNode format 2"),
    ];
    for (damage, cause) in cases {
        copy(&good, &dir);
        damage(&dir);
        cluster.up(&[]).fails(1, cause);
    }
    copy(&good, &dir);
    cluster.up(&[]).ok();
    assert_eq!(cluster.json(&["ls", "/"]).as_array().unwrap().len(), 72);
}

#[test]
fn a_namenode_that_lost_everything_has_no_block_deleted() {
    let mut cluster = Cluster::builder().racks("1x1").start();
    let bytes = cluster.put_random("/f", 1, 1000, &["--replication", "1"]);
    cluster.kill_all();
    let (dir, saved) = (cluster.node("nn1").dir, cluster.local("saved"));
    fs::rename(&dir, &saved).unwrap();
    cluster.up(&[]).fails(1, "belong to cluster");
    copy(&saved, &dir);
    cluster.up(&[]).ok();
    cluster.assert_holds("/f", &bytes);
}
