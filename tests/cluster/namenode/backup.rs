//! Backup and restore.

use crate::harness::{Cluster, Outcome, random_bytes, run, wait_until};

fn restore(cluster: &Cluster, backup: &str) -> Outcome {
    let dir = format!("namenode.dir={}", cluster.node("nn1").dir.display());
    run(&mut cluster.command(&["namenode", "--restore", backup, "--set", &dir]))
}

#[test]
fn a_backup_brings_back_what_was_there_and_collects_what_came_after() {
    let mut cluster = Cluster::builder().racks("3x1").quick().start();
    let kept = cluster.put_random("/kept", 1, 200_000, &["--block-size", "64k"]);
    cluster.ok(&["admin", "backup", "backup"]);
    cluster.put_random("/later", 2, 1000, &[]);
    std::fs::write(cluster.local("more"), random_bytes(3, 1000)).unwrap();
    cluster.ok(&["append", "more", "/kept"]);
    cluster.kill_all();

    restore(&cluster, "backup").fails(1, "holds metadata already");
    std::fs::remove_dir_all(cluster.node("nn1").dir).unwrap();
    restore(&cluster, "more").fails(1, "cannot restore");
    restore(&cluster, "backup").ok();
    cluster.up(&[]).ok();

    cluster.assert_holds("/kept", &kept);
    cluster.run(&["mkdir", "/new"]).fails(1, "safe mode");
    assert_eq!(cluster.reported("dn1")["used"], 202_000, "safe mode deletes nothing");
    cluster.ok(&["admin", "safemode", "leave"]);
    wait_until("the later file's block to go", || cluster.reported("dn1")["used"] == 201_000);
    let new = cluster.put_random("/new", 4, 1000, &[]);
    cluster.ok(&["append", "more", "/kept"]);
    cluster.assert_holds("/new", &new);
    cluster.assert_holds("/kept", &[kept, random_bytes(3, 1000)].concat());
}
