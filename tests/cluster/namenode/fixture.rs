//! Clusters as each released format stored them. Every later version must open them, so an archive
//! in `tests/fixtures` is never changed: a new format adds one, made by [`store_a_new_fixture`].

use std::path::{Path, PathBuf};
use std::process::Command;

use rdfs_client::CreateOptions;
use tokio::io::AsyncWriteExt;

use crate::harness::{Cluster, run, wait_until};

fn fixtures() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/fixtures")
}

/// Depends on no crate, and packs small.
fn content(length: usize) -> Vec<u8> {
    (0..length).map(|at| (at % 251) as u8).collect()
}

#[test]
fn every_stored_format_opens_whole() {
    let archives = std::fs::read_dir(fixtures()).unwrap().map(|entry| entry.unwrap().path());
    let archives: Vec<_> = archives.filter(|path| path.to_string_lossy().ends_with(".tar.gz")).collect();
    assert!(!archives.is_empty());
    for archive in archives {
        let mut cluster = Cluster::builder().racks("2,1").prepare();
        std::fs::create_dir_all(cluster.dir()).unwrap();
        run(Command::new("tar").arg("-xzf").arg(archive).arg("-C").arg(cluster.dir())).ok();
        cluster.up(&[]).ok();

        wait_until("the open file's lease to be recovered", || cluster.json(&["stat", "/open"])["size"] == 700);
        for (path, length) in
            [("/empty", 0), ("/dir é/blocks", 150_000), ("/cut", 70_000), ("/appended", 3000), ("/open", 700)]
        {
            cluster.assert_holds(path, &content(length));
        }
        let status = cluster.json(&["stat", "/dir é/blocks"]);
        assert_eq!((&status["replication"], &status["owner"]), (&2.into(), &"ann".into()));
        assert_eq!(cluster.ok(&["admin", "policy", "--path", "/dir é/blocks"]).trim(), "copyset");
        assert_eq!(cluster.ok(&["admin", "policy"]).trim(), "balanced");
        cluster.run(&["mkdir", "/dir é/over-quota"]).fails(1, "quota");
        let new = cluster.put_random("/new", 1, 1000, &[]);
        cluster.assert_holds("/new", &new);
        cluster.wait_until_healthy();
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "writes tests/fixtures/new.tar.gz, to be named after its format and committed"]
async fn store_a_new_fixture() {
    let builder = Cluster::builder().racks("2,1").set("block.size", "64k").set("namenode.lease_timeout", "2s");
    let mut cluster = builder.set("namenode.snapshot_after", "1").start();
    let put = |cluster: &Cluster, bytes: &[u8], arguments: &[&str]| {
        std::fs::write(cluster.local("source"), bytes).unwrap();
        cluster.ok(arguments);
    };
    put(&cluster, &[], &["put", "source", "/empty"]);
    put(&cluster, &content(150_000), &["put", "--replication", "2", "source", "/dir é/blocks"]);
    cluster.ok(&["chown", "ann", "/dir é/blocks"]);
    cluster.ok(&["admin", "policy", "copyset", "--path", "/dir é"]);
    cluster.ok(&["admin", "policy", "balanced"]);
    cluster.client().set_attributes("/dir é", &rdfs_client::Attributes::new().name_quota(Some(2))).await.unwrap();
    wait_until("a snapshot", || cluster.node("nn1").dir.join("snapshot").exists());
    cluster.down();

    // The rest is in the log alone.
    cluster.up(&["--set", "namenode.snapshot_after=16M"]).ok();
    put(&cluster, &content(140_000), &["put", "source", "/cut"]);
    cluster.client().truncate("/cut", 70_000).await.unwrap();
    put(&cluster, &content(1000), &["put", "source", "/appended"]);
    put(&cluster, &content(3000)[1000..], &["append", "source", "/appended"]);
    let mut open = cluster.client().create("/open", &CreateOptions::new()).await.unwrap();
    open.write_all(&content(700)).await.unwrap();
    open.sync().await.unwrap();
    cluster.kill_all();

    let mut tar = Command::new("tar");
    tar.args(["--owner=0", "--group=0", "--numeric-owner", "--exclude=./logs", "--exclude=./run", "-czf"]);
    run(tar.arg(fixtures().join("new.tar.gz")).arg("-C").arg(cluster.dir()).arg(".")).ok();
}
