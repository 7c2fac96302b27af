//! The Raft log, in sled.
//!
//! Two habits of sled 0.34 shape this file. Its `flush` does not reach the disk on Linux, so its
//! `db` file is synced after it; and a large page would go to a file that is never synced, so
//! entries are stored in small pieces. It also opens a damaged log as a shorter one without a word,
//! so the log's length is kept beside it, and a shorter log is refused.

use std::fmt::Debug;
use std::fs::File;
use std::ops::{Bound, RangeBounds};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use openraft::storage::{LogFlushed, RaftLogStorage};
use openraft::{LogIdOptionExt, LogState, RaftLogReader, StorageIOError};
use prost::Message;
use rdfs_core::{Error, Result};
use rdfs_proto::store;

use super::wire::{load_entry, load_log_id, load_vote, store_entry, store_log_id, store_vote};
use super::{Entry, LogId, StorageResult, Types, Vote, any_error, blocking};
use crate::directory::Directory;

/// A page of sled holds about 16 values, and must stay under 128 KiB.
const PIECE_BYTES: usize = 4000;
const CACHE_BYTES: u64 = 2 << 20;
/// openraft gives a follower one heartbeat interval to take what is sent to it at once.
const SEND_BYTES: usize = 512 << 10;
const ENTRY: u8 = b'e';
const VOTE: &[u8] = b"vote";
const PURGED: &[u8] = b"purged";
/// An entry that is known to be committed. At a start openraft replays up to it a few entries at a
/// time, and the rest all at once. It is only a hint, so it lags and waits for no sync.
const COMMITTED: &[u8] = b"committed";
const COMMITTED_LAG: u64 = 256;

#[derive(Clone)]
pub struct Log(Arc<Files>);

struct Files {
    db: sled::Db,
    db_file: File,
    /// The index after the last entry. It is written after the entries are synced, and lowered
    /// before they are removed, so it is never ahead of an undamaged log.
    length_file: File,
    /// From which index on [`COMMITTED`] is worth writing again.
    next_hint: AtomicU64,
}

fn key(index: u64, piece: u32) -> Vec<u8> {
    [&[ENTRY], &index.to_be_bytes()[..], &piece.to_be_bytes()].concat()
}

fn index_of(key: &[u8]) -> Option<u64> {
    Some(u64::from_be_bytes(*key.get(1..)?.first_chunk()?))
}

fn failed(error: impl std::fmt::Display) -> Error {
    Error::io(error.to_string())
}

impl Log {
    /// Opens the log, and checks that it goes on without a gap from `snapshot`.
    pub fn open(directory: &Directory, snapshot: Option<LogId>) -> Result<Self> {
        let (path, length_path) = (directory.log(), directory.file("log-length"));
        if directory.established && !(path.join("db").exists() && length_path.exists()) {
            return Err(directory.damaged("its log is missing"));
        }
        let config = sled::Config::new().path(&path).cache_capacity(CACHE_BYTES).flush_every_ms(None);
        let db = config.open().map_err(|error| match error {
            sled::Error::Io(error) if error.raw_os_error().is_some() => {
                Error::from(error).context(format!("cannot open {path:?}"))
            }
            error => directory.damaged(error),
        })?;
        let length_file = File::options().read(true).write(true).create(true).truncate(false).open(length_path)?;
        let log = Self(Arc::new(Files {
            db,
            db_file: File::open(path.join("db"))?,
            length_file,
            next_hint: AtomicU64::new(0),
        }));
        if !directory.established {
            log.write_length(0)?;
            for file in [&log.0.length_file, &File::open(path.join("conf"))?, &File::open(&path)?] {
                file.sync_all()?;
            }
            directory.sync()?;
        }
        log.check(snapshot).map_err(|error| directory.damaged(error))?;
        Ok(log)
    }

    fn check(&self, snapshot: Option<LogId>) -> Result<()> {
        let mut next = self.purged()?.next_index();
        if next > snapshot.next_index() {
            return Err(Error::corrupt("the snapshot is missing, or older than the log"));
        }
        for stored in self.0.db.range(key(next, 0)..key(u64::MAX, 0)).keys() {
            let stored = stored.map_err(failed)?;
            if stored == key(next, 0) {
                next += 1;
            } else if index_of(&stored) != next.checked_sub(1) {
                return Err(Error::corrupt(format!("the log lacks entry {next}")));
            }
        }
        let mut length = [0; 8];
        self.0
            .length_file
            .read_exact_at(&mut length, 0)
            .map_err(|_| Error::corrupt("the file log-length is cut short"))?;
        let length = u64::from_be_bytes(length);
        if next.max(snapshot.next_index()) < length || length > 1 && self.get::<store::Vote>(VOTE)?.is_none() {
            return Err(Error::corrupt(format!("the log has {next} of its {length} entries")));
        }
        Ok(())
    }

    fn write_length(&self, length: u64) -> Result<()> {
        Ok(self.0.length_file.write_all_at(&length.to_be_bytes(), 0)?)
    }

    fn sync(&self) -> Result<()> {
        self.0.db.flush().map_err(failed)?;
        Ok(self.0.db_file.sync_data()?)
    }

    fn get<M: Message + Default>(&self, key: &[u8]) -> Result<Option<M>> {
        self.0.db.get(key).map_err(failed)?.map(|value| M::decode(&*value).map_err(failed)).transpose()
    }

    fn put(&self, key: &[u8], message: &impl Message) -> Result<()> {
        self.0.db.insert(key, message.encode_to_vec()).map_err(failed)?;
        self.sync()
    }

    pub fn put_vote(&self, vote: Vote) -> Result<()> {
        self.put(VOTE, &store_vote(vote))
    }

    fn purged(&self) -> Result<Option<LogId>> {
        Ok(self.get(PURGED)?.map(load_log_id))
    }

    fn committed(&self) -> Result<Option<LogId>> {
        let Some(hint) = self.get(COMMITTED)?.map(load_log_id) else { return Ok(None) };
        let entry = self.read(hint.index, hint.index.saturating_add(1), usize::MAX)?.pop();
        Ok(entry.map(|entry| entry.log_id).filter(|id| *id == hint))
    }

    /// The entries from `start` up to `end`, stopping early once they pass `byte_limit`.
    fn read(&self, start: u64, end: u64, byte_limit: usize) -> Result<Vec<Entry>> {
        let start = start.max(self.purged()?.next_index());
        let (mut encoded, mut bytes) = (Vec::<Vec<u8>>::new(), 0);
        for stored in self.0.db.range(key(start, 0)..key(end.max(start), 0)) {
            let (key, piece) = stored.map_err(failed)?;
            match encoded.last_mut() {
                Some(entry) if !key.ends_with(&0u32.to_be_bytes()) => entry.extend_from_slice(&piece),
                _ if bytes > byte_limit => break,
                _ => encoded.push(piece.to_vec()),
            }
            bytes += piece.len();
        }
        encoded.into_iter().map(|entry| load_entry(store::Entry::decode(entry.as_slice()).map_err(failed)?)).collect()
    }

    fn last(&self) -> Result<Option<LogId>> {
        let last_key = self.0.db.scan_prefix([ENTRY]).keys().next_back().transpose().map_err(failed)?;
        let last = match last_key.and_then(|key| index_of(&key)) {
            Some(index) => self.read(index, index + 1, usize::MAX)?.pop().map(|entry| entry.log_id),
            None => None,
        };
        Ok(last.or(self.purged()?))
    }

    fn write(&self, entries: Vec<Entry>) -> Result<()> {
        let Some(last) = entries.last().map(|entry| entry.log_id.index) else { return Ok(()) };
        let encoded: Vec<_> =
            entries.into_iter().map(|entry| (entry.log_id.index, store_entry(entry).encode_to_vec())).collect();
        // One insert is atomic too, and a batch costs sled a second trip to the disk.
        if let [(index, entry)] = encoded.as_slice()
            && entry.len() <= PIECE_BYTES
        {
            self.0.db.insert(key(*index, 0), entry.as_slice()).map_err(failed)?;
        } else {
            let mut batch = sled::Batch::default();
            for (index, entry) in &encoded {
                (0..).zip(entry.chunks(PIECE_BYTES)).for_each(|(piece, bytes)| batch.insert(key(*index, piece), bytes));
            }
            self.0.db.apply_batch(batch).map_err(failed)?;
        }
        self.sync()?;
        self.write_length(last + 1)
    }

    fn cut(&self, from: u64) -> Result<()> {
        self.write_length(from)?;
        self.0.length_file.sync_data()?;
        let mut batch = sled::Batch::default();
        for key in self.0.db.range(key(from, 0)..key(u64::MAX, 0)).keys() {
            batch.remove(key.map_err(failed)?);
        }
        self.0.db.apply_batch(batch).map_err(failed)?;
        self.sync()
    }

    /// Frees the entries up to `last`, which nothing reads any more.
    fn free(&self, last: u64) -> Result<()> {
        let mut keys = self.0.db.range(key(0, 0)..=key(last, u32::MAX)).keys();
        keys.try_for_each(|key| self.0.db.remove(key?).map(drop)).map_err(failed)
    }

    async fn change(&self, change: impl FnOnce(&Self) -> Result<()> + Send + 'static) -> StorageResult<()> {
        let log = self.clone();
        blocking(move || change(&log)).await.map_err(|error| StorageIOError::write_logs(any_error(&error)).into())
    }
}

#[allow(clippy::result_large_err)]
fn reading<T>(result: Result<T>) -> StorageResult<T> {
    result.map_err(|error| StorageIOError::read_logs(any_error(&error)).into())
}

impl RaftLogReader<Types> for Log {
    async fn try_get_log_entries<R: RangeBounds<u64> + Clone + Debug + Send>(
        &mut self,
        range: R,
    ) -> StorageResult<Vec<Entry>> {
        let start = match range.start_bound() {
            Bound::Included(start) => *start,
            Bound::Excluded(start) => start.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(end) => end.saturating_add(1),
            Bound::Excluded(end) => *end,
            Bound::Unbounded => u64::MAX,
        };
        reading(self.read(start, end, usize::MAX))
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> StorageResult<Vec<Entry>> {
        reading(self.read(start, end, SEND_BYTES))
    }
}

impl RaftLogStorage<Types> for Log {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> StorageResult<LogState<Types>> {
        Ok(LogState { last_purged_log_id: reading(self.purged())?, last_log_id: reading(self.last())? })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote) -> StorageResult<()> {
        let vote = *vote;
        self.change(move |log| log.put_vote(vote)).await
    }

    async fn read_vote(&mut self) -> StorageResult<Option<Vote>> {
        Ok(load_vote(reading(self.get(VOTE))?).ok())
    }

    async fn save_committed(&mut self, committed: Option<LogId>) -> StorageResult<()> {
        let Some(id) = committed.filter(|id| id.index >= self.0.next_hint.load(Ordering::Relaxed)) else {
            return Ok(());
        };
        self.0.next_hint.store(id.index + COMMITTED_LAG, Ordering::Relaxed);
        self.change(move |log| log.0.db.insert(COMMITTED, store_log_id(id).encode_to_vec()).map(drop).map_err(failed))
            .await
    }

    async fn read_committed(&mut self) -> StorageResult<Option<LogId>> {
        reading(self.committed())
    }

    async fn append<I>(&mut self, entries: I, flushed: LogFlushed<Types>) -> StorageResult<()>
    where
        I: IntoIterator<Item = Entry> + Send,
    {
        let entries = entries.into_iter().collect();
        self.change(move |log| log.write(entries)).await?;
        flushed.log_io_completed(Ok(()));
        Ok(())
    }

    async fn truncate(&mut self, from: LogId) -> StorageResult<()> {
        self.change(move |log| log.cut(from.index)).await
    }

    async fn purge(&mut self, last: LogId) -> StorageResult<()> {
        self.change(move |log| log.put(PURGED, &store_log_id(last))).await?;
        // Raft stands still during this call, and freeing a long log takes longer than an election.
        let log = self.clone();
        tokio::task::spawn_blocking(move || {
            if let Err(error) = log.free(last.index) {
                tracing::warn!(%error, "cannot free the old log");
            }
        });
        Ok(())
    }
}
