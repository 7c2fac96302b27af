//! Listing, moving, removing and changing what is stored.

use serde_json::json;

use super::{listed, small_cluster, store, write};
use crate::harness::Cluster;

#[test]
fn listings_and_totals_describe_what_was_stored() {
    let cluster = small_cluster();
    cluster.put_random("/data/a", 1, 1536, &[]);
    cluster.put_random("/data/sub/b", 2, 100, &["--replication", "2"]);
    cluster.ok(&["mkdir", "-p", "/data/sub", "/empty"]);

    let file = cluster.json(&["stat", "/data/a"]);
    let promised = ["path", "type", "size", "replication", "block_size"].map(|field| &file[field]);
    assert_eq!(json!(promised), json!(["/data/a", "file", 1536, 3, 65536]));
    assert_eq!(cluster.json(&["ls", "/data/a"]), json!([file]));
    assert_eq!(cluster.json(&["stat", "/data/a*"]), json!([file]));
    assert_eq!(cluster.json(&["ls", "/data"])[1]["type"], "directory");
    assert_eq!(cluster.json(&["ls", "/empty"]), json!([]));
    assert_eq!(listed(&cluster, &["-d", "/data"]), ["/data"]);
    let text = cluster.ok(&["ls", "/data"]);
    assert!(text.starts_with("-rw") && text.contains(" 1.5 KiB ") && text.ends_with(" /data/sub\n"), "{text}");

    let total = &cluster.json(&["du", "-s", "/data"])[0];
    assert_eq!(json!(["size", "space", "files", "directories"].map(|field| &total[field])), json!([1636, 4808, 2, 2]));
    assert_eq!(cluster.json(&["du", "/data"])[1]["size"], 100);
    let space = cluster.json(&["df"]);
    assert!(space["remaining"].as_u64() > Some(0) && space["remaining"].as_u64() <= space["capacity"].as_u64());
}

#[test]
fn patterns_match_names_unless_a_name_is_spelt_that_way() {
    let cluster = small_cluster();
    for path in ["/p/1/a.csv", "/p/1/é.csv", "/p/2/b.txt", "/p/file", "/q/what?", "/q/whats", "/q/[a]"] {
        store(&cluster, path);
    }

    assert_eq!(listed(&cluster, &["/p/*/?.csv"]), ["/p/1/a.csv", "/p/1/é.csv"]);
    assert_eq!(listed(&cluster, &["/?/*/b.txt"]), ["/p/2/b.txt"]);
    assert_eq!(cluster.ok(&["cat", "/q/[a]", "/q/wh*"]), "/q/[a]/q/what?/q/whats");
    cluster.ok(&["rm", "/q/what?"]);
    assert_eq!(listed(&cluster, &["/q"]), ["/q/[a]", "/q/whats"]);

    cluster.ok(&["mv", "/p/1/*", "/p/2"]);
    cluster.run(&["rm", "/absent", "/p/1", "/p/2/*.csv"]).fails(1, "/absent");
    cluster.ok(&["rm", "-f", "/absent", "/p/*.absent"]);
    assert_eq!(listed(&cluster, &["-R", "/p"]), ["/p/2", "/p/2/b.txt", "/p/file"]);
}

#[test]
fn modes_owners_and_replication_change_through_a_tree() {
    let cluster = small_cluster();
    store(&cluster, "/top/sub/file");
    let field =
        |name: &str| ["/top", "/top/sub", "/top/sub/file"].map(|path| cluster.json(&["stat", path])[name].clone());

    cluster.ok(&["chmod", "-R", "600", "/top"]);
    cluster.ok(&["chmod", "-R", "u+X,g=u-w", "/top"]);
    cluster.ok(&["chmod", "-w", "/top"]);
    assert_eq!(field("mode"), ["0550", "0750", "0640"]);

    cluster.ok(&["chown", "-R", "etl:staff", "/top"]);
    cluster.ok(&["chown", ":audit", "/top/sub"]);
    assert_eq!(
        (field("owner"), field("group")),
        (["etl"; 3].map(Into::into), ["staff", "audit", "staff"].map(Into::into))
    );

    cluster.ok(&["setrep", "-w", "1", "/top"]);
    assert_eq!(cluster.holders("/top/sub/file")[0].len(), 1);
    cluster.ok(&["setrep", "-w", "default", "/top/sub/file"]);
    assert_eq!(cluster.holders("/top/sub/file")[0].len(), 3);
    assert!(cluster.run(&["setrep", "5", "/top"]).ok().stderr.contains("warning"));
}

#[test]
fn quotas_refuse_names_and_bytes_until_they_are_lifted() {
    let cluster = small_cluster();
    cluster.ok(&["mkdir", "/project"]);
    write(&cluster, "large", vec![1; 400 << 10]);
    cluster.ok(&["quota", "--names", "2", "--space", "1M", "/project"]);

    cluster.run(&["put", "large", "/project"]).fails(1, "quota");
    cluster.ok(&["put", "--replication", "2", "large", "/project"]);
    cluster.run(&["mkdir", "/project/more"]).fails(1, "quota");
    cluster.run(&["setrep", "3", "/project"]).fails(1, "quota");

    let shown = &cluster.json(&["quota", "--names", "none", "/project"])[0];
    assert_eq!(
        json!(["name_quota", "space_quota", "space"].map(|field| &shown[field])),
        json!([null, 1 << 20, 800 << 10])
    );
    cluster.ok(&["mkdir", "/project/more"]);
}

#[test]
fn rm_uses_the_trash_and_mv_brings_things_back() {
    let cluster = Cluster::builder().racks("2,1").set("trash.expiry", "1h").start();
    store(&cluster, "/dir/file");

    let removed = cluster.run(&["rm", "-r", "/dir"]).ok();
    cluster.run(&["rm", "-r", "/*"]).fails(1, "nothing matches");
    let (_, kept) = removed.stderr.trim_end().split_once("to the trash at ").unwrap();
    cluster.ok(&["mv", kept, "/dir"]);
    assert_eq!(cluster.ok(&["cat", "/dir/file"]), "/dir/file");

    assert_eq!(cluster.run(&["rm", "-r", "--skip-trash", "/dir"]).ok().stderr, "");
    assert_eq!(cluster.json(&["du", "-s", "/"])[0]["files"], 0);
}
