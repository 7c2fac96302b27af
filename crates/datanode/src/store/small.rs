//! Small replicas, each stored as one file under its final name.
//!
//! A crash can leave that file incomplete, but not unnoticed: the name holds its length and its CRC.
//! Each disk has a queue, and those that arrive during one sync share the next.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use rdfs_core::Result;
use tokio::sync::oneshot;
use tracing::Span;

use super::claim::Claim;
use super::name::{Extent, Record, State};
use super::opening::{Opening, Written, announce};
use super::{Replica, Store};

/// Each holds a file descriptor until its batch is synced.
const BATCH: usize = 128;

/// `None` if another replica of the block, or another writer, is in the way.
type Outcome = Result<Option<Written>>;

struct Small {
    opening: Opening,
    data: Bytes,
    sync: bool,
    /// Of the call, so that errors are logged under its request id.
    span: Span,
    done: oneshot::Sender<Outcome>,
}

#[derive(Default)]
pub struct Queue {
    waiting: Vec<Small>,
    has_thread: bool,
}

/// A replica that is written, and neither synced nor in the index.
struct Draft {
    replica: Replica,
    file: File,
    _claim: Claim,
}

impl Store {
    /// Queues a whole replica for a disk. It does not wait, and needs a tokio runtime.
    pub fn write_small(
        self: &Arc<Self>,
        opening: Opening,
        data: Bytes,
        sync: bool,
    ) -> Result<oneshot::Receiver<Outcome>> {
        let (number, (done, outcome)) = (self.choose_disk(data.len() as u64)?, oneshot::channel());
        let mut queue = self.disk(number).small.lock();
        if queue.waiting.len().is_multiple_of(BATCH) {
            // A disk that hangs must not collect the writes that have given up on it.
            queue.waiting.retain(|small| !small.done.is_closed());
        }
        queue.waiting.push(Small { opening, data, sync, span: Span::current(), done });
        if !std::mem::replace(&mut queue.has_thread, true) {
            drop(queue);
            let store = self.clone();
            tokio::task::spawn_blocking(move || {
                std::iter::from_fn(|| store.next_batch(number)).for_each(|batch| store.write_batch(number, batch));
            });
        }
        Ok(outcome)
    }

    fn next_batch(&self, number: u16) -> Option<Vec<Small>> {
        let mut queue = self.disk(number).small.lock();
        let count = queue.waiting.len().min(BATCH);
        queue.has_thread = count > 0;
        queue.has_thread.then(|| queue.waiting.drain(..count).collect())
    }

    fn write_batch(&self, number: u16, batch: Vec<Small>) {
        let mut drafts = Vec::new();
        for small in batch {
            match small.span.in_scope(|| self.draft(number, &small)) {
                Ok(Some(draft)) => drafts.push((small, draft)),
                other => drop(small.done.send(other.map(|_| None))),
            }
        }
        let needs_sync = |small: &Small| self.sync || small.sync;
        let unsynced = drafts.iter().filter(|(small, _)| needs_sync(small));
        let files: Vec<_> = unsynced.map(|(_, draft)| (draft.replica.id, &draft.file)).collect();
        let synced = self.disk(number).sync_new(&files, self.sync).map_err(|error| self.disk_error(number, error));
        // Answered only once all are in the index, so that the answers travel together.
        let finish = |(small, draft): (Small, Draft)| {
            let length = draft.replica.length();
            let synced = if needs_sync(&small) { synced.clone().map(|()| length) } else { Ok(0) };
            let written = synced.map(|synced| Written { length, synced, finalized: true });
            (small.done, self.finish(&small.opening, draft, written))
        };
        for (done, outcome) in drafts.into_iter().map(finish).collect::<Vec<_>>() {
            let _ = done.send(outcome.map(Some));
        }
    }

    fn draft(&self, number: u16, Small { opening, data, .. }: &Small) -> Result<Option<Draft>> {
        let (id, length) = (opening.block.id, data.len() as u64);
        // Without waiting, since the claim may be held by this very batch.
        let Some(_claim) = self.claims.take_before(id, Instant::now()) else { return Ok(None) };
        if self.admit(opening)?.is_some() {
            return Ok(None);
        }
        let record = Record { stamp: opening.block.stamp, extent: Extent::new(length, data), state: State::Finalized };
        let (replica, disk) = (Replica::new(id, record, number, self.new_ticket()), self.disk(number));
        self.allow(number, length)?;
        match disk.create(replica.name()).and_then(|file| file.write_all_at(data, 0).map(|()| file)) {
            Ok(file) => Ok(Some(Draft { replica, file, _claim })),
            Err(error) => {
                self.index.lock().incoming -= length;
                disk.remove(replica.name());
                Err(self.disk_error(number, error))
            }
        }
    }

    /// Enters the replica in the index if it is written as promised, and else removes it.
    fn finish(&self, opening: &Opening, draft: Draft, written: Result<Written>) -> Result<Written> {
        let mut index = self.index.lock();
        index.incoming -= draft.replica.length();
        let entered = written.and_then(|written| Ok(self.enter(&mut index, draft.replica).map(|()| written)?));
        if entered.is_ok() {
            announce(&index, opening);
        } else {
            drop(index);
            self.disk(draft.replica.disk).remove(draft.replica.name());
        }
        entered
    }
}
