//! `put`, `get`, `cp`, `cat` and `append`.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Command;

use super::{listed, local_tree, small_cluster, store, write};
use crate::harness::{Cluster, assert_same, binary, random_bytes, run, run_with_input};

const BLOCK: usize = 64 << 10;

#[test]
fn a_tree_comes_back_with_every_name_byte_and_executable_bit() {
    let cluster = small_cluster();
    for length in [0, 1, BLOCK, BLOCK + 1, 20 * BLOCK + 7] {
        write(&cluster, format!("tree/sizes/{length}"), random_bytes(length as u64, length));
    }
    let longest = "é".repeat(127) + "x";
    let names = [
        "a b ",
        "100%20",
        "c:d",
        "'\"`$",
        "日本語🦀",
        "e\u{301}",
        "é",
        "-f",
        "*",
        "?",
        "\\",
        "a\nb",
        ".hidden",
        &longest,
    ];
    for name in names {
        write(&cluster, format!("tree/names/{name}/{name}"), name);
    }
    fs::create_dir_all(cluster.local("tree/empty/too")).unwrap();
    for (name, mode) in [("tree/run.sh", 0o700), ("tree/key", 0o400)] {
        write(&cluster, name, "#!/bin/sh");
        fs::set_permissions(cluster.local(name), Permissions::from_mode(mode)).unwrap();
    }

    let put = cluster.run(&["put", "tree", "/missing/parents/tree"]).ok();
    cluster.ok(&["cp", "/missing/parents/tree", "/copy"]);
    cluster.ok(&["get", "/copy", "back"]);

    assert_eq!((put.text().as_str(), put.stderr.as_str()), ("", ""));
    assert!(local_tree(&cluster, "back") == local_tree(&cluster, "tree"));
    let mode = |name| cluster.local(name).metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!([mode("back/run.sh"), mode("back/key")], [0o700, 0o400]);
}

#[test]
fn a_wide_tree_needs_few_file_descriptors() {
    let cluster = Cluster::builder().racks("1").set("block.replication", "1").set("datanode.sync", "false").start();
    // More than one page of a listing.
    for number in 0..1100 {
        write(&cluster, format!("wide/{number}"), number.to_string());
    }
    let script = r#"ulimit -n 200 && "$0" --namenode "$1" put wide /wide && "$0" --namenode "$1" get /wide back"#;
    run(Command::new("sh").args(["-c", script]).arg(binary()).arg(cluster.namenode()).current_dir(cluster.local("")))
        .ok();

    assert!(local_tree(&cluster, "back") == local_tree(&cluster, "wide"));
    assert_eq!(listed(&cluster, &["/wide"]).len(), 1100);
}

#[test]
fn targets_mean_what_they_do_to_cp() {
    let cluster = small_cluster();
    write(&cluster, "dir/a", "a");
    write(&cluster, "file", "file");

    cluster.ok(&["put", "dir", "/new"]);
    cluster.ok(&["put", "dir", "/new"]);
    cluster.ok(&["put", "file", "/slash/"]);
    cluster.ok(&["put", "dir/.", "/slash"]);
    cluster.ok(&["put", "dir/", "file", "/both"]);
    let expected = "/both /both/dir /both/dir/a /both/file /new /new/a /new/dir /new/dir/a /slash /slash/a /slash/file";
    assert_eq!(listed(&cluster, &["-R", "/"]).join(" "), expected);

    cluster.ok(&["get", "/slash", "out"]);
    cluster.ok(&["get", "/new/dir", "out"]);
    symlink("out/dir", cluster.local("link")).unwrap();
    cluster.ok(&["get", "/both/f*", "link"]);
    let fetched: Vec<_> = local_tree(&cluster, "out").into_keys().collect();
    assert_eq!(fetched, ["a", "dir", "dir/a", "dir/file", "file"].map(std::path::PathBuf::from));
}

#[test]
fn nothing_is_overwritten_without_force() {
    let cluster = small_cluster();
    store(&cluster, "/dir/old");
    store(&cluster, "/dir/only-remote");
    write(&cluster, "dir/old", "local");
    write(&cluster, "dir/only-local", "");
    let before = local_tree(&cluster, "dir");

    cluster.run(&["put", "dir", "/"]).fails(1, "/dir/old already exists (use -f");
    cluster.run(&["put", "-", "/dir/old"]).fails(1, "/dir/old already exists (use -f");
    cluster.run(&["cp", "/dir/only-remote", "/dir/old"]).fails(1, "/dir/old already exists (use -f");
    cluster.run(&["mv", "/dir/only-remote", "/dir/old"]).fails(1, "/dir/old already exists (use -f");
    cluster.run(&["get", "/dir", "."]).fails(1, "already exists (use -f");
    assert_eq!(listed(&cluster, &["/dir"]), ["/dir/old", "/dir/only-remote"]);
    assert_eq!(cluster.ok(&["cat", "/dir/old"]), "/dir/old");
    assert_eq!(local_tree(&cluster, "dir"), before);

    cluster.ok(&["put", "-f", "dir", "/"]);
    assert_eq!(cluster.ok(&["cat", "/dir/old"]), "local");
    cluster.ok(&["get", "-f", "/dir/only-remote", "dir/old"]);
    assert_eq!(fs::read(cluster.local("dir/old")).unwrap(), b"/dir/only-remote");
}

#[test]
fn a_stream_is_stored_extended_cut_and_read_in_parts() {
    let cluster = small_cluster();
    let bytes = random_bytes(1, 5 * BLOCK + 100);
    let (start, middle, end) = (&bytes[..3 * BLOCK + 1], &bytes[3 * BLOCK + 1..5 * BLOCK], &bytes[5 * BLOCK..]);
    write(&cluster, "end", end);

    run_with_input(&mut cluster.command(&["put", "-", "/log"]), start).ok();
    run_with_input(&mut cluster.command(&["append", "-", "/log"]), middle).ok();
    cluster.ok(&["append", "end", "/log"]);

    assert_same(&cluster.run(&["get", "/log", "-"]).ok().stdout, &bytes);
    assert_same(
        &cluster.run(&["cat", "--offset", "65535", "--length", "1k", "/log"]).ok().stdout,
        &bytes[65535..66559],
    );
    assert_eq!(cluster.ok(&["cat", "--offset", "1G", "/log"]) + &cluster.ok(&["cat", "--length", "0", "/log"]), "");
    cluster.ok(&["truncate", "70000", "/log"]);
    cluster.assert_holds("/log", &bytes[..70000]);
}

#[test]
fn a_checksum_depends_on_the_bytes_and_not_on_the_layout() {
    let cluster = small_cluster();
    run_with_input(&mut cluster.command(&["put", "-", "/digits"]), b"123456789").ok();
    assert_eq!(cluster.ok(&["checksum", "/digits"]), "e3069283  /digits\n");

    cluster.put_random("/a", 1, 3 * BLOCK + 5, &[]);
    cluster.ok(&["cp", "--block-size", "1M", "--replication", "2", "--policy", "Rack_Fault_Tolerant", "/a", "/b"]);
    cluster.put_random("/c", 2, 3 * BLOCK + 5, &[]);

    let sums = cluster.json(&["checksum", "/?"]);
    assert!(sums[0]["crc32c"] == sums[1]["crc32c"] && sums[0]["crc32c"] != sums[2]["crc32c"], "{sums}");
    let copy = cluster.json(&["stat", "/b"]);
    assert!(copy["block_size"] == 1 << 20 && copy["replication"] == 2 && copy["policy"] == "rack-fault-tolerant");
}

#[test]
fn urls_copy_between_clusters_and_too_few_nodes_give_one_warning() {
    let (cluster, lone) = (small_cluster(), Cluster::builder().racks("1").start());
    let bytes = cluster.put_random("/dir/large", 1, 40 * BLOCK, &[]);
    store(&cluster, "/dir/small");
    let there = format!("rdfs://{}/backup", lone.namenode());

    let copied = cluster.run(&["cp", "/dir", &there]).ok();

    assert!(
        copied.stderr.contains("2 files with only 1 of 3 replicas") && copied.stderr.lines().count() == 1,
        "{copied:?}"
    );
    lone.assert_holds("/backup/large", &bytes);
    assert_eq!(listed(&cluster, &[&there]), ["/backup/large", "/backup/small"]);
    cluster.run(&["mv", "/dir", &there]).fails(1, "another cluster");
}

#[test]
fn get_rescues_the_rest_of_a_tree_that_has_lost_a_file() {
    let cluster = small_cluster();
    cluster.put_random("/dir/a-lost", 1, 100, &["--replication", "1"]);
    let whole = cluster.put_random("/dir/b-whole", 2, 100, &[]);
    cluster.kill(&cluster.holders("/dir/a-lost")[0][0]);

    cluster.run(&["get", "--set", "client.retry_for=1s", "/dir", "back"]).fails(1, "/dir/a-lost");

    assert_eq!(local_tree(&cluster, "back"), [("b-whole".into(), Some(whole))].into());
}
