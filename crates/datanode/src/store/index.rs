//! What this node holds, in memory, and what each NameNode has yet to hear of it.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use rdfs_core::{Block, BlockId, GenerationStamp, Timestamp};
use rdfs_proto::v1::{self, ReplicaState};
use rustc_hash::{FxHashMap, FxHashSet};
use tokio::sync::Notify;

use super::name::{Extent, Name, Record, State};

/// The most replicas in one list of a heartbeat. A NameNode answers nobody while it takes one in.
const REPORT_REPLICAS: usize = 2000;

/// Changes whenever a replica changes hands. A writer or a reader with an old one has no say.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Ticket(pub u32);

/// A replica as it was at one moment.
#[derive(Debug, Clone, Copy)]
pub struct Replica {
    pub id: BlockId,
    pub record: Record,
    pub disk: u16,
    pub ticket: Ticket,
    pub progress: Progress,
}

/// How far a replica has come. Only an unfinished one differs from its record.
#[derive(Debug, Clone, Copy)]
pub struct Progress {
    pub written: Extent,
    /// What the rest of the pipeline has acknowledged, and readers may see.
    pub visible: u64,
    /// Whether it certainly has every byte that this node acknowledged.
    pub intact: bool,
}

impl Replica {
    /// A replica that is just as its record says.
    pub fn new(id: BlockId, record: Record, disk: u16, ticket: Ticket) -> Self {
        let intact = record.state != State::Corrupt;
        let progress = Progress { written: record.extent, visible: record.extent.length, intact };
        Self { id, record, disk, ticket, progress }
    }

    pub fn name(&self) -> Name {
        Name::Data(self.id, self.record)
    }

    pub fn length(&self) -> u64 {
        self.progress.written.length
    }

    pub fn block(&self) -> Block {
        Block { id: self.id, stamp: self.record.stamp, length: self.length() }
    }

    fn report(&self) -> v1::Replica {
        let state = match self.record.state {
            State::Corrupt => ReplicaState::Corrupt,
            State::Cut | State::Open => ReplicaState::Unfinished,
            State::Finalized => ReplicaState::Finalized,
        };
        v1::Replica { block: self.id.0, stamp: self.record.stamp.0, length: self.length(), state: state.into() }
    }
}

/// A [`Replica`] packed into 24 bytes, since a node may hold millions.
#[derive(Clone, Copy)]
struct Entry {
    stamp: GenerationStamp,
    length: u32,
    crc: u32,
    ticket: Ticket,
    disk: u16,
    state: State,
}

/// The blocks whose state one NameNode has yet to hear.
#[derive(Default)]
pub struct Changes {
    pub blocks: Mutex<FxHashSet<BlockId>>,
    pub any: Notify,
    /// For a change that repair is waiting for.
    pub urgent: Notify,
}

/// The mark that lease recovery leaves against the writer that it cut off.
#[derive(Debug, Clone, Copy)]
pub struct Fence {
    pub stamp: GenerationStamp,
    pub disk: u16,
    pub raised: Timestamp,
}

#[derive(Default)]
pub struct Index {
    entries: BTreeMap<BlockId, Entry>,
    unfinished: FxHashMap<BlockId, Progress>,
    listeners: Vec<Weak<Changes>>,
    pub fences: FxHashMap<BlockId, Fence>,
    /// The bytes of all replicas.
    pub used: u64,
    /// Bytes that writers have been allowed, and that no replica shows yet.
    pub incoming: u64,
}

impl Index {
    pub fn count(&self) -> usize {
        self.entries.len()
    }

    fn unpack(&self, id: BlockId, entry: &Entry) -> Replica {
        let extent = Extent { length: entry.length.into(), crc: entry.crc };
        let replica =
            Replica::new(id, Record { stamp: entry.stamp, extent, state: entry.state }, entry.disk, entry.ticket);
        self.unfinished.get(&id).map_or(replica, |&progress| Replica { progress, ..replica })
    }

    pub fn get(&self, id: BlockId) -> Option<Replica> {
        self.entries.get(&id).map(|entry| self.unpack(id, entry))
    }

    /// The replicas from `first` on, in order of id.
    pub fn from(&self, first: BlockId) -> impl Iterator<Item = Replica> {
        self.entries.range(first..).map(|(&id, entry)| self.unpack(id, entry))
    }

    pub fn put(&mut self, replica: Replica) {
        let Replica { id, record: Record { stamp, extent, state }, disk, ticket, progress } = replica;
        self.used = self.used - self.get(id).map_or(0, |old| old.length()) + replica.length();
        self.entries.insert(id, Entry { stamp, length: extent.length as u32, crc: extent.crc, ticket, disk, state });
        if state.is_unfinished() {
            self.unfinished.insert(id, progress);
        } else {
            self.unfinished.remove(&id);
        }
    }

    pub fn remove(&mut self, id: BlockId) {
        self.used -= self.get(id).map_or(0, |old| old.length());
        self.entries.remove(&id);
        self.unfinished.remove(&id);
    }

    /// The progress of an unfinished replica, for the writer that holds its ticket.
    pub fn progress_mut(&mut self, id: BlockId, ticket: Ticket) -> Option<&mut Progress> {
        self.entries.get(&id).filter(|entry| entry.ticket == ticket)?;
        self.unfinished.get_mut(&id)
    }

    /// Collects changes from now on, for as long as the result is kept.
    pub fn listen(&mut self) -> Arc<Changes> {
        let changes = Arc::default();
        self.listeners.retain(|listener| listener.strong_count() > 0);
        self.listeners.push(Arc::downgrade(&changes));
        changes
    }

    pub fn listeners(&self) -> impl Iterator<Item = Arc<Changes>> {
        self.listeners.iter().filter_map(Weak::upgrade)
    }

    /// Has every NameNode told the block's state.
    pub fn announce(&self, id: BlockId) {
        for changes in self.listeners() {
            changes.blocks.lock().insert(id);
            changes.any.notify_one();
        }
    }

    /// Takes as many changes as fit in a heartbeat, and says whether that was all of them.
    pub fn take_changes(&self, changes: &Changes) -> (Vec<v1::Replica>, bool) {
        let absent = |id: BlockId| v1::Replica { block: id.0, ..Default::default() };
        let mut blocks = changes.blocks.lock();
        let taken = blocks.extract_if(|_| true).take(REPORT_REPLICAS);
        let reports = taken.map(|id| self.get(id).map_or(absent(id), |replica| replica.report())).collect();
        blocks.shrink_to(REPORT_REPLICAS / 100);
        (reports, blocks.is_empty())
    }

    /// The piece of the full report that starts at `first`.
    pub fn report(&self, first: u64) -> v1::BlockReport {
        let replicas: Vec<_> = self.from(BlockId(first)).take(REPORT_REPLICAS).map(|one| one.report()).collect();
        let last = replicas.get(REPORT_REPLICAS - 1).map_or(u64::MAX, |replica| replica.block);
        v1::BlockReport { first, last, replicas }
    }
}
