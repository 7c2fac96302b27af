//! Reading a replica's bytes with their checksums.

use std::fs::File;
use std::io;
use std::ops::Range;

use bytes::Bytes;
use rdfs_core::checksum::{self, CHECKSUM_BYTES, CHUNK_BYTES, chunk_start, size_for};
use rdfs_core::{BlockId, GenerationStamp, Result};
use rdfs_proto::v1::Packet;

use super::name::{Extent, Name, State, tail_start};
use super::system::{self, Patience};
use super::{Replica, Store, checksums, damage, is_damage};

const SALVAGE_STEP_BYTES: u64 = 256 << 10;

/// A replica's open files. They stay readable whatever becomes of their names.
pub struct Reader {
    pub replica: Replica,
    data: File,
    checksums: Option<File>,
}

impl Store {
    /// Opens a replica if that takes no waiting and finds nothing amiss.
    pub fn open_cached(&self, replica: Replica) -> Option<Reader> {
        let reader = self.open_files(replica, Patience::CachedOnly).ok()?;
        // A small replica is read whole, which shows its size.
        (replica.progress.written.is_small() || reader.check_size().is_ok()).then_some(reader)
    }

    pub fn open(&self, id: BlockId, min_stamp: GenerationStamp) -> Result<Reader> {
        let open = |replica| self.open_files(replica, Patience::Wait).and_then(|new| new.check_size().map(|()| new));
        if let Ok(reader) = open(self.find(id, min_stamp)?) {
            return Ok(reader);
        }
        // It may have been renamed just then. Under the claim, a failure is the replica's own.
        let _claim = self.claims.take(id);
        let replica = self.find(id, min_stamp)?;
        open(replica).map_err(|error| self.claimed_read_error(&replica, error))
    }

    pub(super) fn open_files(&self, replica: Replica, patience: Patience) -> io::Result<Reader> {
        let open = |name| system::open(&self.disk(replica.disk).path(name), patience);
        let data = open(replica.name())?;
        let checksums = if replica.record.state == State::Finalized && replica.record.extent.is_small() {
            None
        } else {
            match open(Name::Checksums(replica.id)) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => None,
                opened => Some(opened?),
            }
        };
        Ok(Reader { replica, data, checksums })
    }
}

impl Reader {
    fn checksum_file(&self) -> io::Result<&File> {
        self.checksums.as_ref().ok_or_else(|| damage("its checksum file is gone"))
    }

    /// A replica that is marked corrupt may be short, and still has its first bytes to offer.
    fn check_size(&self) -> io::Result<()> {
        let short = self.replica.record.state != State::Corrupt && self.data.metadata()?.len() < self.replica.length();
        if short { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(()) }
    }

    /// Readies a verification that goes to the disk itself, and checks what a read does not look at.
    pub fn start_scan(&self) -> io::Result<()> {
        system::evict(&self.data);
        if self.replica.progress.written.is_small() {
            return Ok(());
        }
        system::evict(self.checksum_file()?);
        checksums::read_marks(self.checksum_file()?).map(drop)
    }

    fn bytes(file: &File, range: Range<u64>, patience: Patience) -> io::Result<Vec<u8>> {
        system::read_exact_at(file, (range.end - range.start) as usize, range.start, patience)
    }

    fn tail_of(&self, extent: Extent, patience: Patience) -> io::Result<Vec<u8>> {
        let tail = Self::bytes(&self.data, tail_start(extent.length)..extent.length, patience)?;
        if Extent::new(extent.length, &tail) != extent {
            return Err(mismatch(tail_start(extent.length)));
        }
        Ok(tail)
    }

    /// The chunks that `range` touches, as stored. It starts on a chunk and ends within the replica.
    pub fn read(&self, range: Range<u64>, with_data: bool, patience: Patience) -> io::Result<Packet> {
        let extent = self.replica.progress.written;
        let (start, end) = (range.start, range.end.next_multiple_of(CHUNK_BYTES as u64).min(extent.length));
        let (data, sums) = if extent.is_small() {
            let data = Bytes::from(self.tail_of(extent, patience)?).slice(start as usize..end as usize);
            let sums = checksum::compute(&data);
            (if with_data { data } else { Bytes::new() }, sums)
        } else {
            let stored = checksums::position(start)..checksums::position(end);
            let mut sums = Self::bytes(self.checksum_file()?, stored, patience)?;
            if end != chunk_start(end) {
                sums.extend(extent.crc.to_be_bytes());
            }
            (if with_data { Self::bytes(&self.data, start..end, patience)?.into() } else { Bytes::new() }, sums)
        };
        Ok(Packet { offset: start, data, checksums: sums.into(), ..Packet::default() })
    }

    /// Exactly `range`, verified. If it ends inside a chunk, the last checksum is made to fit.
    pub fn read_verified(&self, range: Range<u64>, patience: Patience) -> io::Result<Packet> {
        let mut packet = self.read(range.clone(), true, patience)?;
        checksum::verify(&packet.data, &packet.checksums).map_err(|at| mismatch(range.start + at as u64))?;
        let wanted = (range.end - range.start) as usize;
        if packet.data.len() > wanted {
            packet.data.truncate(wanted);
            packet.checksums = checksum::compute(&packet.data).into();
        }
        Ok(packet)
    }

    /// The longest start of the replica that any checksum vouches for, whatever a crash has left.
    pub(super) fn salvage(&self) -> io::Result<Extent> {
        let Replica { record, progress, .. } = self.replica;
        let limit = if record.state == State::Open { u64::MAX } else { record.extent.length };
        let size = self.data.metadata()?.len().min(limit).min(rdfs_core::limits::MAX_BLOCK_SIZE);
        let whole = self.verified_chunks(size)?;
        let mut best = Extent::new(whole, &Self::bytes(&self.data, tail_start(whole)..whole, Patience::Wait)?);
        let marks = unless_damaged(self.checksum_file().and_then(checksums::read_marks))?.unwrap_or_default();
        for claimed in marks.into_iter().chain([record.extent, progress.written]) {
            if (best.length + 1..=size).contains(&claimed.length)
                && tail_start(claimed.length) <= whole
                && unless_damaged(self.tail_of(claimed, Patience::Wait))?.is_some()
            {
                best = claimed;
            }
        }
        Ok(best)
    }

    /// How far the first `size` bytes match the checksum file, in whole chunks.
    fn verified_chunks(&self, size: u64) -> io::Result<u64> {
        let Some(file) = &self.checksums else { return Ok(0) };
        let stored = file.metadata()?.len().saturating_sub(checksums::position(0)) / CHECKSUM_BYTES as u64;
        let end = chunk_start(size).min(stored.saturating_mul(CHUNK_BYTES as u64));
        for start in (0..end).step_by(SALVAGE_STEP_BYTES as usize) {
            let data = Self::bytes(&self.data, start..end.min(start + SALVAGE_STEP_BYTES), Patience::Wait)?;
            let at = checksums::position(start);
            let sums = Self::bytes(file, at..at + size_for(data.len() as u64), Patience::Wait)?;
            if let Err(good) = checksum::verify(&data, &sums) {
                return Ok(start + good as u64);
            }
        }
        Ok(end)
    }
}

fn mismatch(offset: u64) -> io::Error {
    damage(format!("the bytes at {offset} do not match their checksum"))
}

fn unless_damaged<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if is_damage(&error) => Ok(None),
        other => other.map(Some),
    }
}
