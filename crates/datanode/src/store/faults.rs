//! What follows from a failed read or write: a replica marked corrupt, or a disk out of service.

use std::io;
use std::sync::atomic::Ordering::SeqCst;

use rdfs_core::{BlockId, Error};
use rustix::io::Errno;

use super::name::{Record, State};
use super::{Replica, Store, is_damage};

/// The system is short of something, which says nothing against the disk.
fn is_shortage(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded | io::ErrorKind::OutOfMemory)
        || matches!(Errno::from_io_error(error), Some(Errno::MFILE | Errno::NFILE))
}

impl Store {
    /// Measures the disks' space, and notices those that have gone away.
    pub fn survey(&self) {
        for (number, disk) in self.working_disks() {
            if let Err(error) = disk.survey() {
                self.disk_error(number, error);
            }
        }
    }

    /// Examines the disk that gave `error`, and takes it out of service if it fails again.
    pub(super) fn disk_error(&self, number: u16, error: io::Error) -> Error {
        let disk = self.disk(number);
        if error.kind() == io::ErrorKind::StorageFull {
            disk.free.store(0, SeqCst);
        } else if !is_shortage(&error)
            && let Err(cause) = disk.examine()
            && !is_shortage(&cause)
            && !disk.failed.swap(true, SeqCst)
        {
            let mut index = self.index.lock();
            let lost: Vec<_> = index.from(BlockId(0)).filter(|one| one.disk == number).map(|one| one.id).collect();
            for &id in &lost {
                index.remove(id);
                index.announce(id);
            }
            tracing::error!("{:?} is out of service with {} replicas until a restart: {cause}", disk.root, lost.len());
        }
        Error::from(error).context(format_args!("{:?}", disk.root))
    }

    /// Acts on a failure to read `replica`, and returns the error for the reader.
    pub fn read_error(&self, replica: &Replica, error: io::Error) -> Error {
        let _claim = self.claims.take(replica.id);
        self.claimed_read_error(replica, error)
    }

    pub(super) fn claimed_read_error(&self, replica: &Replica, error: io::Error) -> Error {
        let id = replica.id;
        let Some(current) = self.get(id).filter(|current| current.ticket == replica.ticket) else {
            return Error::unavailable(format!("its replica of {id} changed while it was read"));
        };
        let cause = match error.kind() {
            io::ErrorKind::UnexpectedEof => "its files are shorter than recorded".to_owned(),
            _ => error.to_string(),
        };
        if !is_damage(&error) {
            let (missing, shortage) = (error.kind() == io::ErrorKind::NotFound, is_shortage(&error));
            let error = self.disk_error(replica.disk, error);
            if shortage || !self.disk(replica.disk).works() {
                return error;
            }
            if missing {
                return self.lose(&current);
            }
        }
        if current.record.state != State::Corrupt {
            tracing::warn!("the replica of {id} is corrupt: {cause}");
            if let Err(error) = self.mark_corrupt(&current) {
                if error.kind() == io::ErrorKind::NotFound {
                    return self.lose(&current);
                }
                tracing::warn!("cannot mark {id} as corrupt: {}", self.disk_error(current.disk, error));
            }
        }
        Error::corrupt(format!("its replica of {id} is corrupt: {cause}"))
    }

    fn lose(&self, replica: &Replica) -> Error {
        tracing::warn!("the file of {} is gone", replica.id);
        self.remove_files(replica);
        let mut index = self.index.lock();
        index.remove(replica.id);
        index.announce(replica.id);
        Error::not_found(format!("the file of its replica of {} is gone", replica.id))
    }

    pub(super) fn mark_corrupt(&self, replica: &Replica) -> io::Result<()> {
        let record = Record { stamp: replica.record.stamp, extent: replica.progress.written, state: State::Corrupt };
        metrics::counter!(crate::telemetry::CORRUPT_REPLICAS).increment(1);
        self.rename(replica, record).map(drop)
    }
}
