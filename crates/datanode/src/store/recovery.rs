//! Giving a replica a new stamp and length: for lease recovery, a rebuilt pipeline and append.

use std::fs::File;
use std::io;
use std::time::Duration;

use rdfs_core::checksum::{self, chunk_start};
use rdfs_core::{Block, BlockId, Error, GenerationStamp, Result, Timestamp};

use super::index::{Fence, Progress};
use super::name::{Extent, Name, Record, State, tail_start};
use super::{Patience, Replica, Store, checksums};

/// Far longer than a cut-off writer's grant, or its patience.
const FENCE_LIFETIME: Duration = Duration::from_hours(24);

/// A replica's two files, open for writing.
pub(super) struct Files {
    pub data: File,
    pub checksums: File,
}

impl Files {
    pub fn sync(&self) -> io::Result<()> {
        super::system::start_writeback(&self.checksums, 0, 0);
        self.data.sync_data()?;
        self.checksums.sync_data()
    }

    fn truncate(&self, length: u64) -> io::Result<()> {
        self.data.set_len(length)?;
        self.checksums.set_len(checksums::position(length))
    }
}

impl Store {
    /// Cuts off the block's writer for good. Returns the replica, as far as it matches its checksums.
    pub fn stop(&self, id: BlockId, stamp: GenerationStamp) -> Result<Option<(Block, bool)>> {
        let _claim = self.claims.take(id);
        self.raise_fence(id, stamp)?;
        let Some(mut replica) = self.get(id) else { return Ok(None) };
        let salvaged = match self.open_files(replica, Patience::Wait).and_then(|reader| reader.salvage()) {
            Ok(extent) => extent,
            Err(error) => {
                let error = self.claimed_read_error(&replica, error);
                return if self.get(id).is_none() { Ok(None) } else { Err(error) };
            }
        };
        let whole = salvaged.length >= replica.length();
        let intact = whole && replica.progress.intact;
        if replica.record.state.is_unfinished() {
            let visible = replica.progress.visible.min(salvaged.length);
            replica.progress = Progress { written: salvaged, visible, intact };
            replica.ticket = self.new_ticket();
            self.publish(replica)?;
        } else if !whole {
            self.claimed_read_error(&replica, super::damage(format!("only {} bytes are sound", salvaged.length)));
        }
        Ok(Some((Block { length: salvaged.length, ..replica.block() }, intact)))
    }

    fn raise_fence(&self, id: BlockId, stamp: GenerationStamp) -> Result<()> {
        let old = self.index.lock().fences.get(&id).copied();
        let newest = old.map(|fence| fence.stamp).max(self.get(id).map(|replica| replica.record.stamp));
        if newest > Some(stamp) {
            return Err(overtaken(id, stamp));
        }
        if old.is_some_and(|fence| fence.stamp == stamp) {
            return Ok(());
        }
        let number = self.choose_disk(0)?;
        let disk = self.disk(number);
        let raised = disk.create(Name::Fence(id, stamp)).and_then(|file| file.sync_all());
        raised.and_then(|()| disk.sync_names(id)).map_err(|error| self.disk_error(number, error))?;
        self.index.lock().fences.insert(id, Fence { stamp, disk: number, raised: Timestamp::now() });
        if let Some(old) = old {
            self.disk(old.disk).remove(Name::Fence(id, old.stamp));
        }
        Ok(())
    }

    /// Removes the fences that no writer can still run into.
    pub fn expire_fences(&self) {
        let now = Timestamp::now();
        let is_old = |_: &BlockId, fence: &mut Fence| now.since(fence.raised) > FENCE_LIFETIME;
        let expired: Vec<_> = self.index.lock().fences.extract_if(is_old).collect();
        for (id, fence) in expired {
            self.disk(fence.disk).remove(Name::Fence(id, fence.stamp));
        }
    }

    /// Finalizes the replica at `block`'s stamp and length, on the disk.
    pub fn seal(&self, block: Block) -> Result<()> {
        let _claim = self.claims.take(block.id);
        let replica = self.find(block.id, GenerationStamp(0))?;
        let fence = self.index.lock().fences.get(&block.id).map(|fence| fence.stamp);
        if fence.max(Some(replica.record.stamp)) > Some(block.stamp) {
            return Err(overtaken(block.id, block.stamp));
        }
        let (extent, _) = self.extent_at(replica, block.length)?;
        let seal = || {
            let files = self.synced_files(&replica)?;
            self.rename(&replica, Record { stamp: block.stamp, extent, state: State::Finalized })?;
            if extent.is_small() {
                self.disk(replica.disk).remove(Name::Checksums(block.id));
            }
            files.truncate(block.length)
        };
        seal().map_err(|error| self.disk_error(replica.disk, error))
    }

    /// Opens `replica` for writing at `block`'s stamp and length. Returns it with its files and its tail.
    pub(super) fn reopen(&self, mut replica: Replica, block: Block) -> Result<(Replica, Files, Vec<u8>)> {
        if replica.record.state == State::Corrupt {
            return Err(Error::corrupt(format!("its replica of {} is corrupt", block.id)));
        }
        let (extent, tail) = self.extent_at(replica, block.length)?;
        let disk = replica.disk;
        let mut reopen = || {
            let files = self.synced_files(&replica)?;
            let record = |state| Record { stamp: block.stamp, extent, state };
            if files.data.metadata()?.len() > block.length {
                // In one step, a crash would leave either the old record without its bytes, or
                // void bytes under the new stamp.
                replica = self.rename(&replica, record(State::Cut))?;
                files.truncate(block.length)?;
                files.sync()?;
            }
            replica = self.rename(&replica, record(State::Open))?;
            if extent.is_small() {
                checksums::begin(&files.checksums, &checksum::compute(&tail[..chunk_start(block.length) as usize]))?;
            }
            Ok(files)
        };
        let files = reopen().map_err(|error| self.disk_error(disk, error))?;
        Ok((replica, files, tail))
    }

    /// The extent and the tail that `replica` has if it is cut to `length`, from verified bytes.
    fn extent_at(&self, replica: Replica, length: u64) -> Result<(Extent, Vec<u8>)> {
        let failed = |error| self.claimed_read_error(&replica, error);
        let mut reader = self.open_files(replica, Patience::Wait).map_err(failed)?;
        if replica.record.state == State::Corrupt {
            reader.replica.progress.written = reader.salvage().map_err(failed)?;
        }
        let held = reader.replica.length();
        if held < length {
            return Err(Error::stale(format!("its replica of {} has {held} bytes, not {length}", replica.id)));
        }
        if self.disk(replica.disk).path(replica.name()).metadata().map_err(failed)?.len() < length {
            return Err(failed(io::ErrorKind::UnexpectedEof.into()));
        }
        let tail = reader.read_verified(tail_start(length)..length, Patience::Wait).map_err(failed)?.data;
        Ok((Extent::new(length, &tail), tail.into()))
    }

    /// Opens the files and syncs them, as no name may promise bytes that are not on the disk.
    fn synced_files(&self, replica: &Replica) -> io::Result<Files> {
        let disk = self.disk(replica.disk);
        let data = File::options().write(true).open(disk.path(replica.name()))?;
        let files = Files { data, checksums: disk.create(Name::Checksums(replica.id))? };
        files.sync().map(|()| files)
    }

    /// Gives `replica` a new record, on the disk, and a new ticket.
    pub(super) fn rename(&self, replica: &Replica, record: Record) -> io::Result<Replica> {
        let renamed = Replica::new(replica.id, record, replica.disk, self.new_ticket());
        let disk = self.disk(replica.disk);
        disk.rename(replica.name(), renamed.name())?;
        // The index must follow the name even if the sync fails.
        disk.sync_names(replica.id).and(self.publish(renamed)).map(|()| renamed)
    }
}

pub(super) fn overtaken(id: BlockId, stamp: GenerationStamp) -> Error {
    Error::stale(format!("stamp {stamp} of {id} is out of date: the block was recovered, reopened or deleted"))
}
