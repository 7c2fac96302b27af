//! How much the node may still store, and on which disk.

use std::sync::atomic::Ordering::SeqCst;

use rdfs_core::{ByteSize, Error, Result};
use rdfs_proto::v1::DataNodeStats;

use super::{Index, Store};

impl Store {
    pub fn no_disks() -> Error {
        Error::io("all its disks have failed (repair them and restart the DataNode)")
    }

    pub fn has_disks(&self) -> bool {
        self.working_disks().next().is_some()
    }

    /// The store's share of the statistics, as of `index`.
    pub fn stats(&self, index: &Index) -> DataNodeStats {
        let (mut size, mut free, mut working) = (0u64, 0u64, 0);
        for (number, disk) in self.working_disks() {
            working += 1;
            if !self.working_disks().any(|(earlier, other)| earlier < number && other.device == disk.device) {
                size = size.saturating_add(disk.size.load(SeqCst));
                free = free.saturating_add(disk.free.load(SeqCst));
            }
        }
        let capacity = if working == 0 { 0 } else { self.capacity.unwrap_or(size) };
        DataNodeStats {
            capacity,
            used: index.used,
            remaining: capacity.saturating_sub(index.used).min(free),
            failed_disks: (self.lost_disks + self.disks.len() - working) as u32,
            ..Default::default()
        }
    }

    /// The disks that have room take turns. If none has, the emptiest may do, as a block can end early.
    pub(super) fn choose_disk(&self, expected: u64) -> Result<u16> {
        let disks = || self.working_disks().map(|(number, disk)| (disk.free.load(SeqCst), number));
        let roomy: Vec<_> = disks().filter(|(free, _)| *free > expected).collect();
        let turn = (self.turn.fetch_add(1, SeqCst) as usize).checked_rem(roomy.len());
        let chosen = turn.map(|turn| roomy[turn]).or_else(|| disks().max());
        chosen.map(|(_, number)| number).ok_or_else(Self::no_disks)
    }

    /// Allows a writer `bytes` more. It takes them off `incoming` when the index shows them, or it gives up.
    pub(super) fn allow(&self, number: u16, bytes: u64) -> Result<()> {
        let disk = self.disk(number);
        let take = || disk.free.fetch_update(SeqCst, SeqCst, |free| free.checked_sub(bytes)).is_ok();
        if !take() {
            disk.survey().map_err(|error| self.disk_error(number, error))?;
            if !take() {
                return Err(Error::no_space(format!("the disk of {:?} is full", disk.root)));
            }
        }
        let mut index = self.index.lock();
        if let Some(capacity) = self.capacity.filter(|cap| bytes > 0 && index.used + index.incoming + bytes > *cap) {
            return Err(Error::no_space(format!("it is full at its datanode.capacity of {}", ByteSize(capacity))));
        }
        index.incoming += bytes;
        Ok(())
    }
}
