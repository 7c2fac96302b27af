//! Bodies that are large, that break off, and that stall.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::http::{Answer, ask, begin, connect, follow, send, webhdfs};
use crate::harness::{Builder, Cluster, random_bytes, wait_until};

const MIB: usize = 1 << 20;

/// A lease that was left behind would outlast every wait.
fn one_node() -> Builder {
    let builder = Cluster::builder().racks("1x1").set("block.replication", "1").set("datanode.sync", "false");
    builder.set("namenode.lease_timeout", "1h")
}

fn wait_for_open_files(cluster: &Cluster, count: u64) {
    let url = format!("{}/dashboard/cluster", cluster.node("nn1").http);
    wait_until(&format!("{count} open files"), || ask("GET", &url).json()["cluster"]["open_files"] == count);
}

/// Sends half of what it announces.
fn half_an_upload(method: &str, url: &str) -> TcpStream {
    let mut stream = begin(method, url, &[&format!("Content-Length: {}", 2 * MIB)]);
    stream.write_all(&random_bytes(9, MIB)).unwrap();
    stream
}

#[test]
fn an_upload_that_breaks_off_leaves_no_lease_and_no_partial_file() {
    let cluster = one_node().start();
    let old = cluster.put_random("/old", 1, 1000, &[]);
    for node in ["nn1", "dn1"] {
        let root = webhdfs(&cluster, node);
        let mut chunked = begin("PUT", &format!("{root}/chunked?op=CREATE&data=true"), &["Transfer-Encoding: chunked"]);
        chunked.write_all(b"5\r\nhello\r\n").unwrap();
        let sized = ["new/f", "old"].map(|path| format!("{root}/{path}?op=CREATE&data=true&overwrite=true"));
        let uploads = (chunked, sized.map(|url| half_an_upload("PUT", &url)));
        wait_for_open_files(&cluster, 3);
        drop(uploads);
        wait_for_open_files(&cluster, 0);
        assert_eq!(cluster.json(&["ls", "/"]).as_array().unwrap().len(), 1);
        cluster.assert_holds("/old", &old);
    }

    let append = format!("{}/old?op=APPEND&data=true", webhdfs(&cluster, "nn1"));
    let upload = half_an_upload("POST", &append);
    wait_for_open_files(&cluster, 1);
    send("POST", &append, &[], b"second").throws(403, "AlreadyBeingCreatedException", "being written");
    drop(upload);
    wait_for_open_files(&cluster, 0);
    send("POST", &append, &[], b"end").is(200);
    let now = cluster.run(&["cat", "/old"]).ok().stdout;
    let kept = now.strip_prefix(old.as_slice()).and_then(|rest| rest.strip_suffix(b"end")).unwrap();
    assert!(random_bytes(9, MIB).starts_with(kept));
}

#[test]
fn idle_and_stalled_connections_are_ended() {
    let cluster = one_node().set("web.idle_timeout", "2s").set("web.stall_timeout", "2s").start();
    let root = webhdfs(&cluster, "nn1");
    cluster.put_random("/large", 1, 32 * MIB, &[]);
    let mut download = begin("GET", &format!("{root}/large?op=OPEN&data=true"), &[]);
    let upload = half_an_upload("PUT", &format!("{root}/f?op=CREATE&data=true"));
    let (silent, mut slow) = (connect(&root), connect(&root));
    slow.write_all(b"GET /health HTTP/1.1\r\nHo").unwrap();

    Answer::read(upload).throws(403, "IOException", "web.stall_timeout");
    wait_for_open_files(&cluster, 0);
    for mut stream in [silent, slow] {
        stream.read_to_end(&mut Vec::new()).unwrap();
    }
    // Reading would keep the download alive. Writing fails once the server has closed its end.
    wait_until("the download to be broken off", || download.write_all(b"\r\n").is_err());
}

#[test]
fn a_refusal_reaches_a_client_that_sends_all_before_it_reads() {
    let cluster = one_node().start();
    cluster.put_random("/f", 1, 10, &[]);
    let url = format!("{}/f?op=CREATE", webhdfs(&cluster, "nn1"));
    send("PUT", &url, &[], &vec![0; 32 * MIB]).is(307);
    follow("PUT", &url, &vec![0; 32 * MIB]).throws(403, "FileAlreadyExistsException", "/f");
}

#[test]
fn a_download_that_cannot_finish_never_passes_for_whole() {
    let cluster = Cluster::builder().racks("1x2").quick().set("client.retry_for", "2s").start();
    let root = webhdfs(&cluster, "nn1");
    cluster.put_random("/lost", 1, 1000, &["--replication", "1"]);
    let holder = &cluster.holders("/lost")[0][0];
    cluster.kill(holder);
    cluster.wait_for_state(holder, "dead");
    ask("GET", &format!("{root}/lost?op=OPEN")).throws(403, "IOException", "no DataNode has /lost");
    assert_eq!(ask("GET", &format!("{root}/lost?op=OPEN&data=true")).status, 403);

    cluster.put_random("/f", 2, 1000, &["--replication", "1"]);
    ask("POST", &format!("{root}/f?op=CONCAT&sources=/lost")).is(200);
    let answer = ask("GET", &format!("{root}/f?op=OPEN&data=true")).is(200);
    assert_eq!((answer.header("Content-Length"), answer.body.len()), ("2000", 1000));
}

#[cfg(target_os = "linux")]
#[test]
fn a_large_body_passes_through_in_bounded_memory() {
    const SIZE: usize = 256 * MIB;
    let cluster = one_node().start();
    let (url, pid) = (format!("{}/f", webhdfs(&cluster, "nn1")), cluster.node("nn1").pid.unwrap());
    let peak_bytes = || {
        let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
        let kib = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB"));
        kib.unwrap().parse::<usize>().unwrap() << 10
    };
    let (before, piece) = (peak_bytes(), random_bytes(3, MIB));
    let mut upload = begin("PUT", &format!("{url}?op=CREATE&data=true"), &[&format!("Content-Length: {SIZE}")]);
    (0..SIZE / MIB).for_each(|_| upload.write_all(&piece).unwrap());
    Answer::read(upload).is(201);
    let mut download = begin("GET", &format!("{url}?op=OPEN&data=true"), &[]);
    assert!(std::io::copy(&mut download, &mut std::io::sink()).unwrap() > SIZE as u64);
    let growth = peak_bytes() - before;
    assert!(growth < SIZE / 3, "the NameNode grew by {} MiB", growth / MIB);
}
