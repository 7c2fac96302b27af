//! Writing a replica: from its first packet, or from where an earlier stream left it.

use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use rdfs_core::checksum::{chunk_start, size_for};
use rdfs_core::{Error, Result};
use rdfs_proto::v1::Packet;

use super::headway::Headway;
use super::index::Ticket;
use super::name::{Extent, Name, Record, State, tail_start};
use super::opening::{Opening, Origin, Written, announce};
use super::recovery::{Files, overtaken};
use super::writeback::Writeback;
use super::{Replica, Store, checksums};

#[derive(Clone, Copy)]
enum Place {
    /// In files that nobody sees: the data's and the checksums'.
    Hidden(Name, Name),
    Shown(Record, Ticket),
}

pub struct Writer {
    store: Arc<Store>,
    opening: Opening,
    disk: u16,
    place: Place,
    files: Files,
    written: Written,
    tail: Vec<u8>,
    second_mark: bool,
    names_synced: bool,
    writeback: Writeback,
    headway: Headway,
    /// Its share of the index's incoming bytes.
    allowed: u64,
}

impl Writer {
    pub fn begin(store: Arc<Store>, opening: Opening) -> Result<Self> {
        let block = opening.block;
        let _claim = store.claims.take(block.id);
        let old = store.admit(&opening)?;
        let (disk, place, files, tail, length) = if opening.origin == Origin::Survivor {
            let old =
                old.ok_or_else(|| Error::not_found(format!("it has no replica of {} to go on with", block.id)))?;
            let (replica, files, tail) = store.reopen(old, block)?;
            (replica.disk, Place::Shown(replica.record, replica.ticket), files, tail, block.length)
        } else {
            let number = store.choose_disk(opening.expected_length)?;
            let disk = store.disk(number);
            let [data, sums] = [(); 2].map(|()| Name::Part(block.id, store.next_serial()));
            let create = || {
                let files = Files { data: disk.create(data)?, checksums: disk.create(sums)? };
                checksums::begin(&files.checksums, &[]).map(|()| files)
            };
            let files = create().map_err(|error| {
                [data, sums].into_iter().for_each(|name| disk.remove(name));
                store.disk_error(number, error)
            })?;
            (number, Place::Hidden(data, sums), files, Vec::new(), 0)
        };
        Ok(Self {
            store,
            opening,
            disk,
            place,
            files,
            written: Written { length, synced: length, finalized: false },
            tail,
            second_mark: false,
            names_synced: opening.origin == Origin::Survivor,
            writeback: Writeback::after(length),
            headway: Headway::up_to(opening.expected_length),
            allowed: 0,
        })
    }

    /// Stores packets, which the caller has found to be in order and to match their checksums.
    /// Returns `None` while the replica does not show. After an error the writer is of no more use.
    pub fn write(&mut self, packets: &[Packet]) -> Result<Option<Written>> {
        let block = self.opening.block;
        let _claim = self.store.claims.take(block.id);
        if let Place::Shown(_, ticket) = self.place
            && self.store.index.lock().progress_mut(block.id, ticket).is_none()
        {
            return Err(overtaken(block.id, block.stamp));
        }
        self.append(packets)?;
        let (sync, last) = (packets.iter().any(|packet| packet.sync), packets.iter().any(|packet| packet.last));
        let old = match self.place {
            Place::Hidden(..)
                if !last && (self.opening.origin == Origin::Copy || self.written.length < block.length) =>
            {
                return Ok(None);
            }
            Place::Hidden(..) => self.store.admit(&self.opening)?,
            Place::Shown(..) => None,
        };
        self.commit(sync, last, old).map_err(|error| self.store.disk_error(self.disk, error))?;
        Ok(Some(self.written))
    }

    fn append(&mut self, packets: &[Packet]) -> Result<()> {
        let (start, mut sums) = (self.written.length, Vec::new());
        for Packet { offset, data, checksums, .. } in packets.iter().filter(|packet| !packet.data.is_empty()) {
            let (at, end) = (self.written.length, offset + data.len() as u64);
            // The start of a partial chunk comes again, but stored bytes are never written twice.
            let (repeated, new) = data.split_at((at - offset) as usize);
            if !self.tail.ends_with(repeated) {
                return Err(Error::invalid(format!("the packet at {offset} changes bytes that are already written")));
            }
            self.store.allow(self.disk, end - at)?;
            self.allowed += end - at;
            self.files.data.write_all_at(new, at).map_err(|error| self.store.disk_error(self.disk, error))?;
            sums.extend_from_slice(&checksums[..size_for(chunk_start(end) - offset) as usize]);
            match tail_start(end) {
                0 => self.tail.extend_from_slice(new),
                tail => self.tail = data[(tail - offset) as usize..].to_vec(),
            }
            self.written.length = end;
        }
        let stored = self.files.checksums.write_all_at(&sums, checksums::position(start));
        stored.map_err(|error| self.store.disk_error(self.disk, error))?;
        let (file, length) = (&self.files.data, self.written.length);
        if self.store.sync {
            self.writeback.follow(file, length);
        } else if packets.iter().any(|packet| packet.last) {
            Headway::give_back(file, length).map_err(|error| self.store.disk_error(self.disk, error))?;
        } else {
            self.headway.keep(file, length, self.store.disk(self.disk).free.load(SeqCst));
        }
        Ok(())
    }

    /// Makes what is written count: in the marks or the name, on the disk if need be, and in the index.
    fn commit(&mut self, sync: bool, last: bool, old: Option<Replica>) -> io::Result<()> {
        let (store, block) = (self.store.clone(), self.opening.block);
        let disk = store.disk(self.disk);
        let extent = Extent::new(self.written.length, &self.tail);
        let hidden = matches!(self.place, Place::Hidden(..));
        let renames = last || hidden;
        // A new name vouches for all the bytes, so it may not reach the disk before them if some were
        // promised to be there: by this writer, by an earlier one, or by the replica that it replaces.
        let promised = self.written.synced > 0 || block.length > 0 || old.is_some();
        let sync = sync || (last && store.sync) || (renames && promised);
        let needs_checksums = !(last && extent.is_small());

        if !renames && !self.tail.is_empty() {
            checksums::write_mark(&self.files.checksums, self.second_mark, extent)?;
        }
        if sync {
            if needs_checksums { self.files.sync() } else { self.files.data.sync_data() }?;
            self.second_mark = !self.second_mark;
        }
        let named = Record { stamp: block.stamp, extent, state: if last { State::Finalized } else { State::Open } };
        let (record, ticket) = match self.place {
            Place::Hidden(data, sums) => {
                disk.rename(sums, Name::Checksums(block.id))?;
                disk.rename(data, Name::Data(block.id, named))?;
                (named, store.new_ticket())
            }
            Place::Shown(record, ticket) if last => {
                disk.rename(Name::Data(block.id, record), Name::Data(block.id, named))?;
                (named, ticket)
            }
            Place::Shown(record, ticket) => (record, ticket),
        };
        self.place = Place::Shown(record, ticket);
        self.names_synced &= !renames;
        // The index must follow the name even if this fails.
        let names = if sync && !self.names_synced { disk.sync_names(block.id) } else { Ok(()) };
        self.names_synced |= sync;

        let mut replica = Replica::new(block.id, record, self.disk, ticket);
        let mut index = store.index.lock();
        if !last {
            replica.progress.written = extent;
            replica.progress.visible = index.progress_mut(block.id, ticket).map_or(block.length, |old| old.visible);
        }
        index.incoming -= std::mem::take(&mut self.allowed);
        store.enter(&mut index, replica)?;
        if last || old.is_some() {
            announce(&index, &self.opening);
        }
        drop(index);
        names?;

        match old {
            Some(old) if old.disk != self.disk => store.remove_files(&old),
            Some(old) if old.record != record => disk.remove(old.name()),
            _ => {}
        }
        if !needs_checksums {
            disk.remove(Name::Checksums(block.id));
        }
        self.written.synced = if sync { extent.length } else { self.written.synced };
        self.written.finalized = last;
        Ok(())
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        let mut index = self.store.index.lock();
        index.incoming -= self.allowed;
        match self.place {
            Place::Shown(..) if self.written.finalized => {}
            Place::Shown(..) => index.announce(self.opening.block.id),
            Place::Hidden(data, sums) => {
                drop(index);
                let (store, disk) = (self.store.clone(), self.disk);
                let remove = move || [data, sums].into_iter().for_each(|name| store.disk(disk).remove(name));
                match tokio::runtime::Handle::try_current() {
                    Ok(runtime) => drop(runtime.spawn_blocking(remove)),
                    Err(_) => remove(),
                }
            }
        }
    }
}
