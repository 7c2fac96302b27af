//! The replicas on this node's disks. `docs/storage.md` describes the files.
//!
//! Everything here is synchronous, and whatever touches a disk is called off the async threads.
//! A change takes the block's [`claim`], changes the files, and only then the [`index`].

mod checksums;
mod claim;
mod disk;
mod faults;
mod gather;
mod headway;
mod identity;
mod index;
mod load;
mod name;
mod opening;
mod reader;
mod recovery;
mod small;
mod space;
mod system;
#[cfg(test)]
mod tests;
mod writeback;
mod writer;

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rdfs_core::{Block, BlockId, ClusterId, Error, GenerationStamp, NodeUuid, Result, Term};
use tokio::sync::watch;

use claim::{Claim, Claims};
use disk::{Counter, Disk};
use identity::Identity;
pub use index::{Changes, Replica};
use index::{Index, Ticket};
use name::Name;
pub use name::{SMALL_BYTES, State};
pub use opening::{Opening, Origin, Written};
pub use reader::Reader;
pub use system::Patience;
pub use writer::Writer;

/// How long an order to delete waits for replicas that are busy with the disk.
const DELETE_PATIENCE: Duration = Duration::from_millis(500);

pub struct Store {
    pub node: NodeUuid,
    pub cluster: watch::Sender<Option<ClusterId>>,
    pub index: Mutex<Index>,
    disks: Vec<Disk>,
    /// Directories that could not be used even at the start.
    lost_disks: usize,
    claims: Arc<Claims>,
    capacity: Option<u64>,
    sync: bool,
    term: AtomicU64,
    /// Held to change the term or the cluster, and to obey an order that depends on them.
    allegiance: Mutex<()>,
    /// Numbers tickets and partial files.
    serial: AtomicU64,
    /// Counts new replicas, to spread them over the disks.
    turn: AtomicU64,
}

/// An error that says that a replica's files do not hold what they should.
fn damage(what: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, what.into())
}

fn is_damage(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::InvalidData | io::ErrorKind::UnexpectedEof)
}

/// Deleted replicas whose files are still to be removed.
pub struct Deleted(Vec<(Claim, Replica)>);

impl Store {
    fn disk(&self, number: u16) -> &Disk {
        &self.disks[usize::from(number)]
    }

    fn working_disks(&self) -> impl Iterator<Item = (u16, &Disk)> {
        (0..).zip(&self.disks).filter(|(_, disk)| disk.works())
    }

    fn next_serial(&self) -> u64 {
        self.serial.fetch_add(1, SeqCst)
    }

    fn new_ticket(&self) -> Ticket {
        Ticket(self.next_serial() as u32)
    }

    fn get(&self, id: BlockId) -> Option<Replica> {
        self.index.lock().get(id)
    }

    /// The block's replica, unless it is older than `min_stamp`.
    pub fn find(&self, id: BlockId, min_stamp: GenerationStamp) -> Result<Replica> {
        let replica = self.get(id).ok_or_else(|| Error::not_found(format!("it has no replica of {id}")))?;
        let stamp = replica.record.stamp;
        if stamp < min_stamp {
            return Err(Error::stale(format!("its replica of {id} is stale, with stamp {stamp} below {min_stamp}")));
        }
        Ok(replica)
    }

    /// Enters a replica in the index, unless its disk has failed meanwhile.
    fn enter(&self, index: &mut Index, replica: Replica) -> io::Result<()> {
        if !self.disk(replica.disk).works() {
            return Err(io::Error::other("the disk is out of service"));
        }
        index.put(replica);
        Ok(())
    }

    /// Enters a replica and tells the NameNodes.
    fn publish(&self, replica: Replica) -> io::Result<()> {
        let mut index = self.index.lock();
        index.announce(replica.id);
        self.enter(&mut index, replica)
    }

    fn remove_files(&self, replica: &Replica) {
        let disk = self.disk(replica.disk);
        disk.remove(replica.name());
        if replica.record.state != State::Finalized || !replica.record.extent.is_small() {
            disk.remove(Name::Checksums(replica.id));
        }
    }

    /// Does `write` on every working disk, and succeeds if one of them takes it.
    fn write_everywhere(&self, write: impl Fn(&Disk) -> io::Result<()>) -> Result<()> {
        let mut outcome = Err(Self::no_disks());
        for (number, disk) in self.working_disks() {
            outcome = outcome.or(write(disk).map_err(|error| self.disk_error(number, error)));
        }
        outcome
    }

    /// Stamps the directories with the cluster, if this is the first that the node meets.
    pub fn join(&self, cluster: ClusterId) -> Result<()> {
        let _allegiance = self.allegiance.lock();
        let joined = *self.cluster.borrow();
        match joined {
            Some(ours) if ours == cluster => return Ok(()),
            Some(ours) => {
                return Err(Error::incompatible(format!(
                    "its cluster is {cluster}, and the data directories belong to {ours} (check the NameNodes' addresses)"
                )));
            }
            None => self.write_everywhere(|disk| disk.stamp(Identity { node: self.node, cluster: Some(cluster) }))?,
        }
        self.cluster.send_replace(Some(cluster));
        Ok(())
    }

    /// The highest term seen. Deletions of earlier terms are all among the changes by now.
    pub fn term(&self) -> Term {
        Term(self.term.load(SeqCst))
    }

    /// Does `order` unless its term has been overtaken. A new term is on the disk first.
    pub fn obey<T>(&self, term: Term, order: impl FnOnce() -> T) -> Result<T> {
        let _allegiance = self.allegiance.lock();
        let highest = self.term();
        if term < highest {
            return Err(Error::stale(format!("the order is from term {term}, and term {highest} has begun")));
        }
        if term > highest {
            self.write_everywhere(|disk| disk.write_counter(Counter::Term, term.0))?;
            self.term.store(term.0, SeqCst);
        }
        Ok(order())
    }

    /// Puts each replica out of reach unless its stamp is higher, and announces every block named.
    pub fn delete(&self, blocks: impl IntoIterator<Item = Block>) -> Deleted {
        let deadline = Instant::now() + DELETE_PATIENCE;
        let mut deleted = Vec::new();
        for block in blocks {
            let claim = self.get(block.id).and_then(|_| self.claims.take_before(block.id, deadline));
            let mut index = self.index.lock();
            if let Some(doomed) = claim.zip(index.get(block.id)).filter(|(_, old)| old.record.stamp <= block.stamp) {
                index.remove(block.id);
                deleted.push(doomed);
            }
            index.announce(block.id);
        }
        Deleted(deleted)
    }

    /// Removes the files, which can take long enough to delay a heartbeat. Returns how many replicas.
    pub fn sweep(&self, Deleted(deleted): Deleted) -> usize {
        deleted.into_iter().map(|(_claim, replica)| self.remove_files(&replica)).count()
    }

    /// Where the scanner goes on, and how long ago it stopped there.
    pub fn scan_position(&self) -> (BlockId, Duration) {
        let saved = self.working_disks().filter_map(|(_, disk)| {
            let age = disk.counter_path(Counter::Scan).metadata().ok()?.modified().ok()?.elapsed().unwrap_or_default();
            Some((BlockId(disk.read_counter(Counter::Scan)?), age))
        });
        saved.max().unwrap_or_default()
    }

    pub fn save_scan_position(&self, next: BlockId) -> Result<()> {
        self.write_everywhere(|disk| disk.write_counter(Counter::Scan, next.0))
    }
}
