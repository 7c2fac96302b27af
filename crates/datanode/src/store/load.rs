//! Opening the data directories at the start, in whatever state a crash has left them.

use std::path::Path;
use std::sync::atomic::AtomicU64;
use std::{fs, io};

use parking_lot::Mutex;
use rdfs_core::settings::DataNodeSettings;
use rdfs_core::{BlockId, Error, ErrorKind, NodeUuid, Result, Timestamp};
use rustc_hash::FxHashSet;
use tokio::sync::watch;

use super::index::{Fence, Progress};
use super::name::{Name, State};
use super::{Counter, Disk, Identity, Patience, Replica, Store, damage};

const MAX_DISKS: usize = 256;

impl Store {
    /// Locks and reads the directories. One that fails is left out, unless no other works.
    pub fn load(settings: &DataNodeSettings) -> Result<Self> {
        let (found, mut failures) = lock_all(settings)?;
        let identity = shared_identity(&found)?;
        let mut disks = Vec::new();
        for (disk, stamp) in found {
            let stamped = if stamp == Some(identity) { Ok(()) } else { disk.stamp(identity) };
            match stamped.and_then(|()| disk.survey()) {
                Ok(()) => disks.push(disk),
                Err(error) => failures.push(unusable(&disk.root, error.into())),
            }
        }
        if disks.is_empty() {
            return Err(failures.into_iter().next().unwrap_or_else(Self::no_disks));
        }
        failures.iter().for_each(|error| tracing::error!("{error}"));
        let term = disks.iter().filter_map(|disk| disk.read_counter(Counter::Term)).max();
        let store = Self {
            node: identity.node,
            cluster: watch::Sender::new(identity.cluster),
            index: Mutex::default(),
            lost_disks: failures.len(),
            disks,
            claims: Default::default(),
            capacity: settings.capacity.map(|capacity| capacity.0),
            sync: settings.sync,
            term: AtomicU64::new(term.unwrap_or(0)),
            allegiance: Mutex::default(),
            serial: AtomicU64::default(),
            turn: AtomicU64::default(),
        };
        for (number, _) in store.working_disks() {
            if let Err(error) = store.load_disk(number) {
                tracing::error!("cannot read {}", store.disk_error(number, error));
            }
        }
        Ok(store)
    }

    fn load_disk(&self, number: u16) -> io::Result<()> {
        let (disk, mut shelves) = (self.disk(number), Vec::new());
        for shelf in fs::read_dir(disk.replicas())? {
            let shelf = shelf?;
            shelves.extend(shelf.file_type()?.is_dir().then(|| shelf.path()));
        }
        let mut outcome = Ok(());
        for shelf in shelves.clone() {
            outcome = outcome.and(disk.move_strays(&shelf).map(|filled| shelves.extend(filled)));
        }
        shelves.sort_unstable();
        shelves.dedup();
        for shelf in shelves {
            outcome = outcome.and(self.load_shelf(number, &shelf));
        }
        outcome
    }

    fn load_shelf(&self, number: u16, shelf: &Path) -> io::Result<()> {
        let disk = self.disk(number);
        let (mut replicas, mut checksums) = (Vec::new(), FxHashSet::default());
        for entry in fs::read_dir(shelf)? {
            let entry = entry?;
            match entry.file_name().to_str().and_then(Name::parse).filter(|name| disk.belongs(*name, shelf)) {
                Some(Name::Data(id, record)) => {
                    let size = entry.metadata().map_or(0, |metadata| metadata.len());
                    replicas.push((Replica::new(id, record, number, self.new_ticket()), size));
                }
                Some(Name::Checksums(id)) => drop(checksums.insert(id)),
                Some(Name::Fence(id, stamp)) => {
                    let raised = Timestamp::default()
                        .after(entry.metadata()?.modified()?.duration_since(std::time::UNIX_EPOCH).unwrap_or_default());
                    self.load_fence(id, Fence { stamp, disk: number, raised });
                }
                Some(part @ Name::Part(..)) => disk.remove(part),
                None => {}
            }
        }
        for &(replica, size) in &replicas {
            let complete =
                size >= replica.length() && (replica.record.extent.is_small() || checksums.contains(&replica.id));
            self.load_replica(replica, complete);
        }
        for id in checksums {
            let needed = |held: Replica| held.record.state != State::Finalized || !held.record.extent.is_small();
            if !self.get(id).is_some_and(|held| held.disk == number && needed(held)) && disk.works() {
                disk.remove(Name::Checksums(id));
            }
        }
        Ok(())
    }

    fn load_fence(&self, id: BlockId, fence: Fence) {
        let mut index = self.index.lock();
        let kept = index.fences.entry(id).or_insert(fence);
        if kept.stamp != fence.stamp {
            let lower = if kept.stamp < fence.stamp { std::mem::replace(kept, fence) } else { fence };
            self.disk(lower.disk).remove(Name::Fence(id, lower.stamp));
        }
    }

    fn load_replica(&self, mut replica: Replica, complete: bool) {
        let mut fault = (!complete && replica.record.state == State::Finalized)
            .then(|| damage("its files are missing or shorter than recorded"));
        if replica.record.state.is_unfinished() {
            match self.open_files(replica, Patience::Wait).and_then(|reader| reader.salvage()) {
                Ok(written) => replica.progress = Progress { written, visible: written.length, intact: false },
                Err(error) => fault = Some(error),
            }
        }
        // A crash while one replica replaced another leaves both, and so does a disk that comes back.
        if let Some(rival) = self.get(replica.id) {
            let worth =
                |one: &Replica, sound| (sound && one.record.state != State::Corrupt, one.record.state, one.length());
            let wins =
                (replica.record.stamp, worth(&replica, fault.is_none())) > (rival.record.stamp, worth(&rival, true));
            let loser = if wins { rival } else { replica };
            if rival.disk == replica.disk {
                self.disk(loser.disk).remove(loser.name())
            } else {
                self.remove_files(&loser)
            }
            if !wins {
                return;
            }
        }
        if self.publish(replica).is_ok()
            && let Some(error) = fault
        {
            self.claimed_read_error(&replica, error);
        }
    }
}

type Found = Vec<(Disk, Option<Identity>)>;

fn lock_all(settings: &DataNodeSettings) -> Result<(Found, Vec<Error>)> {
    if settings.dirs.len() > MAX_DISKS {
        return Err(Error::invalid(format!("datanode.dirs must be at most {MAX_DISKS} directories")));
    }
    let (mut found, mut failures) = (Found::new(), Vec::new());
    for root in &settings.dirs {
        if found.iter().any(|(disk, _)| disk.root.canonicalize().ok() == root.canonicalize().ok()) {
            return Err(Error::invalid(format!("datanode.dirs names {root:?} twice (name each directory once)")));
        }
        match Disk::lock(root).and_then(|disk| Ok((disk.identity()?, disk))) {
            Ok((identity, disk)) => found.push((disk, identity)),
            Err(error) if matches!(error.kind(), ErrorKind::Busy | ErrorKind::Incompatible) => {
                return Err(unusable(root, error));
            }
            Err(error) => failures.push(unusable(root, error)),
        }
    }
    // With its only stamped directory unreadable, the node would come up as a new one and never get it back.
    match failures.iter().find(|error| error.kind() == ErrorKind::Corrupt) {
        Some(error) if found.iter().all(|(_, stamp)| stamp.is_none()) => Err(error.clone()),
        _ => Ok((found, failures)),
    }
}

fn unusable(root: &Path, error: Error) -> Error {
    let way_out =
        if matches!(error.kind(), ErrorKind::Io | ErrorKind::NoSpace) { " (check datanode.dirs)" } else { "" };
    Error::new(error.kind(), format!("cannot use the data directory {root:?}: {error}{way_out}"))
}

/// The node and cluster that the stamped directories agree on, or a new node.
fn shared_identity(found: &Found) -> Result<Identity> {
    let stamped = || found.iter().filter_map(|(disk, identity)| Some((&disk.root, (*identity)?)));
    let Some((first_root, first)) = stamped().find(|(_, stamp)| stamp.cluster.is_some()).or_else(|| stamped().next())
    else {
        return Ok(Identity { node: NodeUuid::random(), cluster: None });
    };
    for (root, other) in stamped() {
        let (what, ours, theirs) = match (first.cluster, other.cluster) {
            (Some(ours), Some(theirs)) if ours != theirs => ("cluster", ours.0, theirs.0),
            _ if first.node != other.node => ("DataNode", first.node.0, other.node.0),
            _ => continue,
        };
        return Err(Error::incompatible(format!(
            "the data directory {root:?} belongs to {what} {theirs}, and {first_root:?} to {what} {ours} \
             (take one of them out of datanode.dirs)"
        )));
    }
    Ok(first)
}
