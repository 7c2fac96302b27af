//! Each mistake gets one line with its cause, a non-zero exit code, and changes nothing.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::process::Command;

use super::{listed, local_tree, small_cluster, store, write};
use crate::harness::{Cluster, Ports, rdfs, run};

#[test]
fn mistakes_are_named_and_change_nothing() {
    let cluster = small_cluster();
    store(&cluster, "/dir/file");
    write(&cluster, "local", "local");
    write(&cluster, "other/local", "other");
    write(&cluster, format!("other/{}", "n".repeat(200)), "");
    run(Command::new("mkfifo").arg(cluster.local("pipe"))).ok();
    let everything = || (cluster.json(&["ls", "-R", "/"]), fs::read_dir(cluster.local("")).unwrap().count());
    let before = everything();
    let (long_name, too_deep) = (format!("/{}", "x".repeat(256)), "/d".repeat(1001));
    // It has room for the tree's short name, but not for its long one.
    let nearly_too_long = format!("/{}", "y".repeat(99)).repeat(79);

    let mistakes: &[(&[&str], i32, &str)] = &[
        (&["put", "local", "absent", "/dir"], 1, "\"absent\": there is no such local file"),
        (&["put", "pipe", "/pipe"], 1, "it is a pipe"),
        (&["put", "local", "/dir/file/x"], 1, "/dir/file"),
        (&["put", "local", "/dir/file/"], 1, "not a directory"),
        (&["put", "-f", "other", "/dir/file"], 1, "/dir/file is a file"),
        (&["put", "local", "other/local", "/dir"], 1, "two sources are named \"local\""),
        (&["put", "-", "/dir"], 1, "stdin has no name"),
        (&["put", "-", "local", "/dir"], 2, "only source"),
        (&["put", "other", &nearly_too_long], 1, "shorten it to 8000"),
        (&["put", "local", &long_name], 2, "shorten it to 255"),
        (&["put", "local", &too_deep], 2, "more than 1000 names deep"),
        (&["put", "local", "relative"], 2, "start it with /"),
        (&["put", "--replication", "0", "local", "/x"], 2, "choose 1 to 32"),
        (&["put", "--block-size", "1k", "local", "/x"], 2, "choose 64 KiB to 2 GiB"),
        (&["put", "--policy", "best", "local", "/x"], 2, "rack-fault-tolerant"),
        (&["get", "/absent", "x"], 1, "/absent"),
        (&["get", "/dir/file", "absent/x"], 1, "\"absent\" does not exist"),
        (&["get", "-f", "/dir/file", "pipe"], 1, "special file"),
        (&["get", "-f", "/dir", "local"], 1, "is a file"),
        (&["cat", "/dir"], 1, "it is a directory"),
        (&["cat", "/dir/*.csv"], 1, "nothing matches"),
        (&["append", "local", "/absent"], 1, "`rdfs put`"),
        (&["append", "other", "/dir/file"], 1, "it is a directory"),
        (&["ls", "/a\x1b[2J"], 1, r"/a\u{1b}[2J"),
        (&["ls", "hdfs://127.0.0.1:1/"], 2, "rdfs://HOST:PORT"),
        (&["ls", "--set", "block.sise=1M"], 2, "block.size"),
        (&["mkdir", "/a/b"], 1, "use -p"),
        (&["mkdir", "/dir"], 1, "exists"),
        (&["mkdir", "-p", "/dir/file/x"], 1, "/dir/file"),
        (&["mv", "/dir", "/dir/inside"], 1, "itself"),
        (&["mv", "/dir/file", "/absent/"], 1, "no directory"),
        (&["cp", "/dir", "/dir/inside"], 1, "into itself"),
        (&["cp", "-f", "/dir/file", "/dir"], 1, "into itself"),
        (&["rm", "/dir"], 1, "use -r"),
        (&["rm", "-r", "/"], 1, "root"),
        (&["rm", "-r", "/dir/*/.."], 2, "write /dir if you mean it"),
        (&["truncate", "1G", "/dir/file"], 1, "/dir/file"),
        (&["chmod", "999", "/dir"], 2, "not a mode"),
        (&["chown", "a:", "/dir"], 2, "group"),
        (&["setrep", "33", "/dir"], 2, "choose 1 to 32"),
        (&["setrep", "-w", "4", "/dir"], 1, "3 DataNodes"),
        (&["quota", "--names", "0", "/dir"], 2, "at least 1"),
        (&["quota", "--names", "5", "/dir/file"], 1, "/dir/file"),
    ];
    for (arguments, code, cause) in mistakes {
        let outcome = cluster.run(arguments).fails(*code, cause);
        assert_eq!(outcome.text(), "", "{outcome:?}");
        println!("{}", outcome.stderr.trim_end());
    }
    assert_eq!(everything(), before);
}

#[test]
fn put_follows_links_and_reports_what_it_cannot_store() {
    let cluster = small_cluster();
    write(&cluster, "beside", "not part of the tree");
    write(&cluster, "tree/dir/file", "file");
    write(&cluster, OsStr::from_bytes(b"tree/caf\xe9/file"), "");
    run(Command::new("mkfifo").arg(cluster.local("tree/pipe"))).ok();
    let links =
        [("dir", "to-dir"), ("dir/file", "to-file"), (".", "loop"), ("..", "up"), ("self", "self"), ("no", "dangling")];
    for (target, link) in links {
        symlink(target, cluster.local("tree").join(link)).unwrap();
    }

    let put = cluster.run(&["put", "tree", "/t"]);

    assert_eq!((put.code, put.stderr.lines().count()), (1, 6), "{put:?}");
    for cause in
        ["not UTF-8", "is a pipe", "loop\": it is a symbolic", "up\": it is a symbolic", "self", "link to nothing"]
    {
        assert!(put.stderr.contains(cause), "{cause}: {put:?}");
    }
    assert_eq!(listed(&cluster, &["-R", "/t"]), ["/t/dir", "/t/dir/file", "/t/to-dir", "/t/to-dir/file", "/t/to-file"]);
}

#[test]
fn get_never_writes_through_a_link_in_its_target() {
    let cluster = small_cluster();
    store(&cluster, "/tree/dir/file");
    write(&cluster, "outside/file", "untouched");
    let outside = local_tree(&cluster, "outside");

    let links = [("a/tree", ""), ("b/tree/dir", ""), ("c/tree/dir/file", "file"), ("d/tree/dir/file", "absent")];
    for (link, target) in links {
        fs::create_dir_all(cluster.local(link).parent().unwrap()).unwrap();
        symlink(cluster.local("outside").join(target), cluster.local(link)).unwrap();
        cluster.run(&["get", "-f", "/tree", &link[..1]]).fails(1, "is a symbolic link");
    }

    assert_eq!(local_tree(&cluster, "outside"), outside);
}

#[test]
fn a_full_cluster_refuses_the_write_and_keeps_the_old_file() {
    let cluster =
        Cluster::builder().racks("1").set("block.size", "64k").set_node("dn1", "datanode.capacity", "1M").start();
    let old = cluster.put_random("/file", 1, 1000, &["--replication", "1"]);
    write(&cluster, "large", vec![1; 2 << 20]);

    cluster.run(&["put", "-f", "--replication", "1", "large", "/file"]).fails(1, "room");

    cluster.assert_holds("/file", &old);
}

#[test]
fn a_namenode_that_is_not_there_is_reported_once() {
    let ports = Ports::reserve();
    let address = ports.spare(0);
    run(&mut rdfs(&["--namenode", &address, "ls", "/a", "/b"]))
        .fails(1, &format!("cannot reach a NameNode at {address}"));
}
