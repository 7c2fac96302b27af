//! Operations, names and parameters. The expected answers are those of HDFS 3.3.6.

use futures::future::try_join_all;
use serde_json::{Value, json};

use super::http::{ask, follow, webhdfs};
use crate::harness::Cluster;

fn small_cluster() -> (Cluster, String) {
    let cluster = Cluster::builder().racks("1x1").set("block.replication", "1").set("block.size", "64k").start();
    let root = webhdfs(&cluster, "nn1");
    (cluster, root)
}

fn names(statuses: &Value) -> Vec<&str> {
    let entries = statuses["FileStatuses"]["FileStatus"].as_array().unwrap();
    entries.iter().map(|entry| entry["pathSuffix"].as_str().unwrap()).collect()
}

#[test]
fn a_name_is_decoded_once_and_a_plus_is_a_space_only_in_a_parameter() {
    let (cluster, root) = small_cluster();
    let spellings = [
        ("%0D%0AX-Injected%201", "\r\nX-Injected 1"),
        ("%23%3F%26", "#?&"),
        ("%2541", "%41"),
        ("%3Cb%3E%22", "<b>\""),
        ("a+b", "a+b"),
        ("c%20d%2B", "c d+"),
        ("k=v;w", "k=v;w"),
        ("%C3%A9%F0%9F%99%82", "é🙂"),
    ];
    for (spelt, name) in spellings {
        follow("PUT", &format!("{root}/n/{spelt}?op=CREATE"), name.as_bytes()).is(201);
        cluster.assert_holds(&format!("/n/{name}"), name.as_bytes());
        assert_eq!(follow("GET", &format!("{root}/n/{spelt}?op=OPEN"), b"").is(200).text(), name);
    }
    assert_eq!(names(&ask("GET", &format!("{root}/n?op=LISTSTATUS")).json()), spellings.map(|(_, name)| name));
    ask("PUT", &format!("{root}/n/a+b?op=RENAME&destination=/x+y%2Bz")).is(200);
    cluster.assert_holds("/x y+z", b"a+b");

    let too_long = "x".repeat(256);
    for bad in ["a%zz", "a%", "a%FF", "a%00", "n/../a", "%2E%2E/a", "a:b", &too_long] {
        ask("PUT", &format!("{root}/{bad}?op=MKDIRS")).throws(400, "InvalidPathException", "Invalid path name");
    }
    assert_eq!(names(&ask("GET", &format!("{root}?op=LISTSTATUS")).json()), ["n", "x y+z"]);
}

#[test]
fn a_bad_parameter_is_named_and_changes_nothing() {
    let (cluster, root) = small_cluster();
    cluster.put_random("/f", 1, 10, &[]);
    let before = ask("GET", &format!("{root}/?op=LISTSTATUS")).json();
    let requests = [
        ("GET", "f?op=NONSENSE", "op"),
        ("GET", "f?op=DELETE", "op"),
        ("GET", "f?op=OPEN&offset=-1", "offset"),
        ("GET", "f?op=OPEN&length=99999999999999999999", "length"),
        ("GET", "f?op=OPEN&noredirect=maybe", "noredirect"),
        ("GET", "f?op=OPEN&buffersize=0", "buffersize"),
        ("GET", "f?op=CHECKACCESS&fsaction=%C3%A9x", "fsaction"),
        ("PUT", "g?op=CREATE&data=true&overwrite=yes", "overwrite"),
        ("PUT", "g?op=CREATE&data=true&replication=33", "replication"),
        ("PUT", "g?op=CREATE&data=true&blocksize=1000", "blocksize"),
        ("PUT", "g?op=CREATE&data=true&createflag=create,bogus", "createflag"),
        ("PUT", "g?op=MKDIRS&permission=888", "permission"),
        ("PUT", "g?op=MKDIRS&user.name=a%0Ab", "user.name"),
        ("PUT", "f?op=RENAME", "destination"),
        ("PUT", "f?op=RENAME&destination=g", "destination"),
        ("PUT", "f?op=RENAME&destination=/%FF", "destination"),
        ("PUT", "f?op=SETOWNER&owner=ann&group=%00", "group"),
        ("PUT", "f?op=SETTIMES&modificationtime=1&accesstime=-2", "accesstime"),
        ("PUT", "f?op=SETTIMES&modificationtime=9223372036854775807", "modificationtime"),
        ("PUT", "?op=SETQUOTA&namespacequota=0", "namespacequota"),
        ("POST", "f?op=TRUNCATE", "newlength"),
        ("POST", "f?op=CONCAT&sources=/a,b", "sources"),
        ("DELETE", "f?op=DELETE&recursive=1", "recursive"),
    ];
    for (method, rest, name) in requests {
        ask(method, &format!("{root}/{rest}")).throws(
            400,
            "IllegalArgumentException",
            &format!("parameter \"{name}\""),
        );
    }
    ask("GET", &format!("{root}/f")).throws(400, "UnsupportedOperationException", "\"op\"");
    ask("PUT", &format!("{root}/f?op=SETXATTR")).throws(400, "UnsupportedOperationException", "SETXATTR");
    assert_eq!(ask("GET", &format!("{root}/?op=LISTSTATUS")).json(), before);
}

#[test]
fn refusals_have_hadoops_classes_or_are_just_false() {
    let (cluster, root) = small_cluster();
    let call = |method, rest: &str| follow(method, &format!("{root}/{rest}"), b"x");
    for file in ["d/f", "d/g"] {
        call("PUT", &format!("{file}?op=CREATE")).is(201);
    }
    call("GET", "d/f/under?op=GETFILESTATUS").throws(404, "FileNotFoundException", "File does not exist: /d/f/under");
    call("GET", "d?op=OPEN").throws(404, "FileNotFoundException", "Path is not a file");
    call("GET", "d/f?op=OPEN&offset=1").throws(403, "IOException", "out of the range");
    call("PUT", "d/f?op=CREATE").throws(403, "FileAlreadyExistsException", "overwrite=true");
    call("PUT", "d/f/under?op=MKDIRS").throws(403, "ParentNotDirectoryException", "/d/f");
    call("DELETE", "d?op=DELETE").throws(403, "PathIsNotEmptyDirectoryException", "recursive=true");
    call("PUT", "d/f?op=RENAME&destination=/d/g&renameoptions=NONE").throws(403, "FileAlreadyExistsException", "/d/g");
    let outcomes = [
        ("PUT", "d/f?op=RENAME&destination=/d/g", false),
        ("PUT", "d/f?op=RENAME&destination=/no/parent", false),
        ("PUT", "absent?op=RENAME&destination=/x", false),
        ("PUT", "d?op=RENAME&destination=/d/inside", false),
        ("PUT", "d?op=SETREPLICATION&replication=2", false),
        ("DELETE", "absent?op=DELETE", false),
        ("DELETE", "?op=DELETE&recursive=true", false),
        ("PUT", "d/f?op=RENAME&destination=/d/f", true),
        ("PUT", "d/f?op=RENAME&destination=/", true),
    ];
    for (method, rest, outcome) in outcomes {
        assert_eq!(call(method, rest).json(), json!({"boolean": outcome}), "{rest}");
    }
    cluster.assert_holds("/f", b"x");

    call("PUT", "d?op=SETQUOTA&namespacequota=2").is(200);
    call("PUT", "d/h?op=CREATE").throws(403, "NSQuotaExceededException", "/d");
    cluster.ok(&["admin", "safemode", "enter"]);
    call("PUT", "e?op=MKDIRS").throws(403, "SafeModeException", "safe mode");
}

#[test]
fn blocks_are_joined_cut_located_and_summed() {
    let (_cluster, root) = small_cluster();
    let call = |method, rest: &str, body: &[u8]| follow(method, &format!("{root}/{rest}"), body);
    call("PUT", "a?op=CREATE", b"hello").is(201);
    assert_eq!(
        call("GET", "a?op=GETFILECHECKSUM", b"").json()["FileChecksum"],
        json!({"algorithm": "MD5-of-0MD5-of-512CRC32C", "length": 28, "bytes": "0000020000000000000000002ebac5fafc444475c9720587791d741200000000"})
    );
    call("PUT", "b?op=CREATE", &[b'.'; 70_000]).is(201);
    call("POST", "a?op=CONCAT&sources=/b", b"").is(200);
    call("POST", "a?op=TRUNCATE&newlength=66000", b"").is(200);
    assert_eq!(call("GET", "a?op=OPEN&offset=3&length=4", b"").is(200).text(), "lo..");
    let located = call("GET", "a?op=GETFILEBLOCKLOCATIONS&offset=5", b"").json();
    let blocks = located["BlockLocations"]["BlockLocation"].as_array().unwrap();
    let spans: Vec<_> = blocks.iter().map(|block| json!([block["offset"], block["length"], block["hosts"]])).collect();
    assert_eq!(spans, [json!([5, 65536, ["127.0.0.1"]]), json!([65541, 459, ["127.0.0.1"]])]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_directory_of_several_pages_lists_whole_and_in_batches() {
    let (cluster, root) = small_cluster();
    let (client, all): (_, Vec<_>) = (cluster.client(), (0..2001).map(|number| format!("{number:04}")).collect());
    try_join_all(all.iter().map(|name| client.mkdir_all(format!("/d/{name}")))).await.unwrap();
    assert_eq!(names(&ask("GET", &format!("{root}/d?op=LISTSTATUS")).json()), all);
    let batch = ask("GET", &format!("{root}/d?op=LISTSTATUS_BATCH&startAfter=0499")).json();
    assert_eq!(names(&batch["DirectoryListing"]["partialListing"]), all[500..1500]);
    assert_eq!(batch["DirectoryListing"]["remainingEntries"], 501);
}
