//! What a DataNode acknowledges is on the disk first.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use rdfs_client::CreateOptions;

use super::extra::Extra;
use super::trace::{self, Call};
use crate::harness::{Cluster, random_bytes, wait_for};

/// The field `synced` of a `WriteAck`, after its field `length`, both with this value.
fn ack_of(length: usize) -> Vec<u8> {
    let (mut varint, mut rest) = (Vec::new(), length);
    while rest > 0 {
        varint.push(rest as u8 & 0x7f | if rest > 0x7f { 0x80 } else { 0 });
        rest >>= 7;
    }
    [&[0x08], varint.as_slice(), &[0x10], &varint].concat()
}

/// The `BlockReply` which says that the call with this tag has written its block, after its length.
fn reply_to(tag: usize) -> Vec<u8> {
    vec![0, 0, 0, 4, 0x08, tag as u8, 0x1a, 0]
}

/// Plays the calls before `ack`. Returns the files and directories of replicas that were changed,
/// each with the moment of its last change if no sync has followed that.
fn changes_before(calls: &[Call], ack: &Call) -> BTreeMap<String, Option<usize>> {
    let mut changed = BTreeMap::new();
    for call in calls.iter().filter(|call| call.ended < ack.began && call.succeeded()) {
        let paths: Vec<&str> = call.text.split('"').skip(1).step_by(2).collect();
        if call.is_sync() {
            changed
                .entry(call.target().to_owned())
                .and_modify(|last: &mut Option<usize>| *last = last.filter(|last| *last > call.began));
        } else if !call.text.contains("/replicas") {
            continue;
        } else if call.is_write() {
            changed.insert(call.target().to_owned(), Some(call.ended));
        } else if call.name != "openat" || call.text.contains("O_CREAT") {
            if let [from, to] = paths[..]
                && let Some(state) = changed.remove(from)
            {
                changed.insert(to.to_owned(), state);
            }
            changed.insert(Path::new(paths[0]).parent().unwrap().to_str().unwrap().to_owned(), Some(call.ended));
        }
    }
    changed
}

/// A cluster in which every block goes to a traced DataNode, and the file of the trace.
fn traced() -> (Cluster, Extra, PathBuf) {
    let cluster = Cluster::builder().racks("1").set("block.replication", "2").start();
    let (file, dir) = (cluster.local("trace"), cluster.local("").canonicalize().unwrap().join("disk"));
    // With slow syncs, an acknowledgement that does not wait for one overtakes it.
    let wrapper = trace::wrapper(&file, "delay_enter=30ms");
    let extra = Extra::join(&cluster, &wrapper.iter().map(String::as_str).collect::<Vec<_>>(), dir.to_str().unwrap());
    (cluster, extra, file)
}

#[tokio::test(flavor = "multi_thread")]
async fn data_checksums_and_directory_entries_are_synced_before_the_acknowledgement() {
    if !trace::available() {
        return;
    }
    let (cluster, _extra, file) = traced();
    cluster.put_random("/small", 1, 4097, &[]);
    cluster.put_random("/large", 2, 700_001, &[]);
    let client = cluster.client();
    for (append, length) in [(false, 50_001), (true, 903)] {
        let opened =
            if append { client.append("/small").await } else { client.create("/open", &CreateOptions::new()).await };
        let mut writer = opened.unwrap();
        writer.write_bytes(random_bytes(3, length).into()).await.unwrap();
        writer.sync().await.unwrap();
        writer.write_bytes(random_bytes(4, 40_000).into()).await.unwrap();
        writer.close().await.unwrap();
    }

    for (length, files) in [(4097, 1), (700_001, 3), (50_001, 5), (90_001, 5), (5000, 6), (45_000, 6)] {
        let sign = if length == 4097 { reply_to(1) } else { ack_of(length) };
        let changed = wait_for("the acknowledgement", || {
            let calls = trace::read(&file);
            calls.iter().find(|call| call.sends(&sign)).map(|ack| changes_before(&calls, ack)).ok_or(length)
        });
        assert!(changed.keys().filter(|path| path.contains("blk_")).count() >= files, "{length}: {changed:#?}");
        assert!(changed.keys().any(|path| path.ends_with("replicas/000")), "{length}: {changed:#?}");
        assert!(
            changed.values().all(Option::is_none),
            "not synced before {length} bytes were acknowledged: {changed:#?}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn small_replicas_share_syncs_but_only_those_that_began_after_their_writes() {
    if !trace::available() {
        return;
    }
    let (cluster, _extra, file) = traced();
    let (client, lengths) = (cluster.client(), 3000..3024);
    let write = async |length: usize| {
        let mut writer = client.create(format!("/{length}"), &CreateOptions::new()).await.unwrap();
        writer.write_bytes(random_bytes(1, length).into()).await.unwrap();
        writer.close().await.unwrap();
    };
    futures::future::join_all(lengths.clone().map(write)).await;

    let replies = |calls: &[Call]| -> Option<Vec<usize>> {
        (1..=lengths.len()).map(|tag| Some(calls.iter().find(|call| call.sends(&reply_to(tag)))?.began)).collect()
    };
    let calls = wait_for("the replies", || Some(trace::read(&file)).filter(|calls| replies(calls).is_some()).ok_or(()));
    let on_disk_at = |length: usize| {
        let write =
            calls.iter().find(|call| call.is_write() && call.target().contains(&format!("_{length}_"))).unwrap();
        let later = || calls.iter().filter(|call| call.began > write.ended);
        let synced = |path: &str| Some(later().find(|call| call.is_sync() && call.target().ends_with(path))?.ended);
        let alone = synced(write.target()).zip(synced("replicas/000")).map(|(data, name)| data.max(name));
        let together = later().find(|call| call.name == "syncfs" && call.succeeded()).map(|call| call.ended);
        alone.into_iter().chain(together).min().unwrap_or_else(|| panic!("{length} bytes were never synced"))
    };
    let (mut durable, mut answered) = (lengths.clone().map(on_disk_at).collect::<Vec<_>>(), replies(&calls).unwrap());
    durable.sort_unstable();
    answered.sort_unstable();
    assert!(durable.iter().zip(&answered).all(|(synced, reply)| synced < reply), "{durable:?} against {answered:?}");
    let syncs = calls.iter().filter(|call| call.is_sync() && call.target().contains("replicas/000")).count();
    assert!(syncs < 2 * lengths.len(), "{syncs} syncs");
}
