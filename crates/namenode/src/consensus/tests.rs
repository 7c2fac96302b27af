//! The log and the snapshot, on real disks.

use std::path::Path;

use openraft::storage::{RaftLogStorage, RaftLogStorageExt};
use openraft::testing::{StoreBuilder, Suite};
use openraft::{CommittedLeaderId, EntryPayload, RaftLogReader};
use parking_lot::RwLock;
use rdfs_core::{ErrorKind, Settings};
use tempfile::TempDir;

use super::*;
use crate::state::State;

struct OnDisk;

impl StoreBuilder<Types, Log, Machine, TempDir> for OnDisk {
    async fn build(&self) -> StorageResult<(TempDir, Log, Machine)> {
        let scratch = TempDir::new().unwrap();
        let directory = Arc::new(Directory::open(scratch.path()).unwrap());
        let state = Arc::new(RwLock::new(State::new(&Settings::default())));
        Ok((scratch, Log::open(&directory, None).unwrap(), Machine::open(directory, state).unwrap()))
    }
}

#[test]
fn the_stores_pass_openrafts_own_suite() {
    Suite::test_all(OnDisk).unwrap();
}

fn entry(index: u64, bytes: usize) -> Entry {
    let command = Command { time: index, kind: Some(command::Kind::Lead(vec![index as u8; bytes].into())) };
    Entry {
        log_id: LogId::new(CommittedLeaderId::new(1, 1), index),
        payload: EntryPayload::Normal(Batch { commands: vec![command] }),
    }
}

#[tokio::test]
async fn large_entries_come_back_whole_and_stay_out_of_the_files_that_sled_never_syncs() {
    let (scratch, mut log, _) = OnDisk.build().await.unwrap();
    // The sizes pass through every remainder near a piece's end.
    let entries = || (0..120).map(|index| entry(index, if index < 80 { 3940 + index as usize } else { 300_000 }));
    for entry in entries() {
        log.blocking_append([entry]).await.unwrap();
    }
    assert!(log.try_get_log_entries(..).await.unwrap().into_iter().eq(entries()));
    assert_eq!(std::fs::read_dir(scratch.path().join("log/blobs")).unwrap().count(), 0);
    assert_eq!(log.get_log_state().await.unwrap().last_log_id.map(|id| id.index), Some(119));
}

#[tokio::test]
async fn the_hint_of_what_is_committed_counts_only_while_its_entry_is_there() {
    let (_scratch, mut log, _) = OnDisk.build().await.unwrap();
    log.blocking_append((0..5).map(|index| entry(index, 16))).await.unwrap();
    let id = entry(3, 16).log_id;
    log.save_committed(Some(id)).await.unwrap();
    assert_eq!(log.read_committed().await.unwrap(), Some(id));
    log.purge(id).await.unwrap();
    assert_eq!(log.read_committed().await.unwrap(), None);
}

#[test]
fn no_damage_to_a_snapshot_goes_unnoticed() {
    let scratch = TempDir::new().unwrap();
    let path = scratch.path().join("snapshot");
    snapshot::write(&path, &Namespace::default(), &Position::default()).unwrap();
    let good = std::fs::read(&path).unwrap();
    let load = |bytes: &[u8]| {
        std::fs::write(&path, bytes).unwrap();
        snapshot::Reader::open(&std::fs::File::open(&path).unwrap(), Path::new("it"))
            .and_then(|reader| reader.load().map(drop))
    };
    assert_eq!(load(&good), Ok(()));
    for at in 0..good.len() {
        let mut flipped = good.clone();
        flipped[at] ^= 0x10;
        let expected = if (8..12).contains(&at) { ErrorKind::Incompatible } else { ErrorKind::Corrupt };
        assert_eq!(load(&flipped).map_err(|error| error.kind()), Err(expected), "byte {at}");
        assert_eq!(load(&good[..at]).map_err(|error| error.kind()), Err(ErrorKind::Corrupt), "cut at {at}");
    }
}
