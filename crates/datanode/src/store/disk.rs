//! One data directory: its lock, its few own files, and the subdirectories that hold replicas.

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rdfs_core::{BlockId, Error, Result};

use super::gather::Gathering;
use super::identity::Identity;
use super::name::{Name, SMALL_BYTES};
use super::{small, system};

/// Neighbouring ids share a subdirectory, so concurrent writers share its sync. Not many do, since
/// ext4 without a journal checks every inode lately freed there each time that it makes a file.
const IDS_PER_SHELF: u64 = 256;
const SHELVES: u64 = 1024;
const SYNC_THREADS: usize = 8;
/// A killed process holds its lock until the kernel has cleared it away.
const LOCK_PATIENCE: Duration = Duration::from_secs(1);
/// Left free, so that a full disk can still rename and delete.
const HEADROOM_BYTES: u64 = 64 << 20;

/// A number in a file of its own. It is overwritten in place, which also works on a full disk.
#[derive(Debug, Clone, Copy)]
pub enum Counter {
    /// The highest term seen.
    Term,
    /// The block id at which the scanner goes on.
    Scan,
}

/// Lets one sync of a subdirectory serve everyone who asked before it began.
#[derive(Default)]
struct Shelf {
    asked: AtomicU64,
    served: Mutex<u64>,
}

pub struct Disk {
    pub root: PathBuf,
    /// Directories on one file system share its space.
    pub device: u64,
    pub size: AtomicU64,
    /// As last measured, less what has been written since.
    pub free: AtomicU64,
    pub failed: AtomicBool,
    pub small: Mutex<small::Queue>,
    lock: File,
    shelves: Box<[Shelf]>,
    /// Unset where a sync of the whole file system cannot be relied on.
    gathering: Option<Mutex<Gathering>>,
}

impl Disk {
    /// Makes the directory if it is missing, and takes it for this process.
    pub fn lock(root: &Path) -> Result<Self> {
        fs::create_dir_all(root)?;
        let lock = writable(&root.join("lock"))?;
        let deadline = Instant::now() + LOCK_PATIENCE;
        while let Err(error) = lock.try_lock() {
            match error {
                TryLockError::Error(error) => return Err(error.into()),
                TryLockError::WouldBlock if Instant::now() < deadline => thread::sleep(LOCK_PATIENCE / 50),
                TryLockError::WouldBlock => {
                    return Err(Error::busy("it is locked by another daemon (stop that one, or change datanode.dirs)"));
                }
            }
        }
        let device = lock.metadata()?.dev();
        let in_one_piece = fs::metadata(root.join("replicas")).ok().is_none_or(|replicas| replicas.dev() == device);
        Ok(Self {
            root: root.to_owned(),
            device,
            gathering: (in_one_piece && system::can_sync_file_system(&lock)).then(Mutex::default),
            size: AtomicU64::default(),
            free: AtomicU64::default(),
            failed: AtomicBool::default(),
            small: Mutex::default(),
            lock,
            shelves: (0..SHELVES).map(|_| Shelf::default()).collect(),
        })
    }

    pub fn works(&self) -> bool {
        !self.failed.load(SeqCst)
    }

    /// `None` for a directory that no DataNode has used.
    pub fn identity(&self) -> Result<Option<Identity>> {
        match fs::read(self.root.join("identity")) {
            Ok(content) => Identity::parse(&content).map(Some),
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error.into()),
            Err(_) if fs::read_dir(self.replicas()).is_ok_and(|mut entries| entries.next().is_some()) => {
                Err(Error::corrupt("it has replicas but no identity file (restore that file, or empty the directory)"))
            }
            Err(_) => Ok(None),
        }
    }

    /// Lays the directory out, as far as it is not, and stamps it.
    pub fn stamp(&self, identity: Identity) -> io::Result<()> {
        fs::create_dir_all(self.replicas())?;
        system::spread_subdirectories(&File::open(self.replicas())?);
        for counter in [Counter::Term, Counter::Scan] {
            if !self.counter_path(counter).exists() {
                self.write_counter(counter, 0)?;
            }
        }
        let draft = self.root.join("identity.new");
        let mut file = File::create(&draft)?;
        file.write_all(identity.to_string().as_bytes())?;
        file.sync_data()?;
        fs::rename(draft, self.root.join("identity"))?;
        File::open(&self.root)?.sync_all()?;
        // The parent may be closed to us, and then it was not we who made the directory in it.
        File::open(self.root.join("..")).map_or(Ok(()), |parent| parent.sync_all())
    }

    pub fn counter_path(&self, counter: Counter) -> PathBuf {
        self.root.join(match counter {
            Counter::Term => "term",
            Counter::Scan => "scan",
        })
    }

    pub fn read_counter(&self, counter: Counter) -> Option<u64> {
        fs::read_to_string(self.counter_path(counter)).ok()?.trim().parse().ok()
    }

    pub fn write_counter(&self, counter: Counter, value: u64) -> io::Result<()> {
        let file = writable(&self.counter_path(counter))?;
        file.write_all_at(format!("{value:020}\n").as_bytes(), 0)?;
        match counter {
            Counter::Term => file.sync_data(),
            Counter::Scan => Ok(()),
        }
    }

    /// Measures the space, and fails if the directory has gone away or turned read-only.
    pub fn survey(&self) -> io::Result<()> {
        let (held, found) = (self.lock.metadata()?, fs::metadata(self.root.join("lock"))?);
        if (held.dev(), held.ino()) != (found.dev(), found.ino()) {
            return Err(io::Error::other("the directory was replaced"));
        }
        let space = rustix::fs::statvfs(self.replicas())?;
        if space.f_flag.contains(rustix::fs::StatVfsMountFlags::RDONLY) {
            return Err(io::ErrorKind::ReadOnlyFilesystem.into());
        }
        let size = space.f_blocks.saturating_mul(space.f_frsize);
        let free = space.f_bavail.saturating_mul(space.f_frsize);
        self.size.store(size, SeqCst);
        self.free.store(free.saturating_sub(HEADROOM_BYTES.min(size / 100)), SeqCst);
        Ok(())
    }

    /// Fails if the disk no longer takes a write.
    pub fn examine(&self) -> io::Result<()> {
        self.survey()?;
        let path = self.replicas().join("probe");
        let file = writable(&path)?;
        let written = file.write_all_at(b"probe", 0).and_then(|()| file.sync_data());
        fs::remove_file(path).and(written)
    }

    pub fn replicas(&self) -> PathBuf {
        self.root.join("replicas")
    }

    fn shelf_path(&self, id: BlockId) -> PathBuf {
        self.root.join(format!("replicas/{:03x}", shelf_of(id)))
    }

    pub fn path(&self, name: Name) -> PathBuf {
        self.root.join(format!("replicas/{:03x}/{name}", shelf_of(name.block())))
    }

    /// Whether [`Self::path`] leads into this subdirectory.
    pub fn belongs(&self, name: Name, shelf: &Path) -> bool {
        shelf.ends_with(format!("{:03x}", shelf_of(name.block())))
    }

    /// Moves the files that lie here by mistake to where they are looked for, and returns those
    /// subdirectories. One whose name is taken there stays.
    pub fn move_strays(&self, shelf: &Path) -> io::Result<Vec<PathBuf>> {
        let mut filled = BTreeMap::new();
        for entry in fs::read_dir(shelf)? {
            let entry = entry?;
            if let Some(name) = entry.file_name().to_str().and_then(Name::parse)
                && !self.belongs(name, shelf)
                && !self.path(name).try_exists()?
            {
                fs::create_dir_all(self.shelf_path(name.block()))?;
                fs::rename(entry.path(), self.path(name))?;
                filled.insert(self.shelf_path(name.block()), name.block());
            }
        }
        filled.into_iter().map(|(path, id)| self.sync_names(id).map(|()| path)).collect()
    }

    /// Opens a file for writing, making it and its subdirectory if need be.
    pub fn create(&self, name: Name) -> io::Result<File> {
        let path = self.path(name);
        match writable(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                match fs::create_dir(self.shelf_path(name.block())) {
                    Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(error),
                    _ => writable(&path),
                }
            }
            opened => opened,
        }
    }

    pub fn rename(&self, from: Name, to: Name) -> io::Result<()> {
        fs::rename(self.path(from), self.path(to))
    }

    /// Removes a file if it is there. What cannot be removed is found again at the next start.
    pub fn remove(&self, name: Name) {
        if let Err(error) = fs::remove_file(self.path(name))
            && error.kind() != io::ErrorKind::NotFound
        {
            tracing::warn!("cannot remove {:?}: {error}", self.path(name));
        }
    }

    /// Puts new files on the disk, with their names. Without `may_gather` the file system holds much
    /// that nobody wants synced.
    pub fn sync_new(&self, files: &[(BlockId, &File)], may_gather: bool) -> io::Result<()> {
        if files.len() > 1 {
            let gathering = self.gathering.as_ref().filter(|_| may_gather);
            // Through a file that has been open all along, so that no error since the start is missed.
            if gathering.is_some_and(|gathering| gathering.lock().sync(|| system::sync_file_system(&self.lock))) {
                return Ok(());
            }
            files.iter().for_each(|(_, file)| system::start_writeback(file, 0, SMALL_BYTES));
        }
        sync_side_by_side(files)?;
        files.chunk_by(|a, b| shelf_of(a.0) == shelf_of(b.0)).try_for_each(|shelf| self.sync_names(shelf[0].0))
    }

    /// Puts the names of a block's files on the disk.
    pub fn sync_names(&self, id: BlockId) -> io::Result<()> {
        let shelf = &self.shelves[shelf_of(id)];
        let turn = shelf.asked.fetch_add(1, SeqCst) + 1;
        let mut served = shelf.served.lock();
        if *served >= turn {
            return Ok(());
        }
        if *served == 0 {
            // The subdirectory's own name may be new as well.
            File::open(self.replicas())?.sync_all()?;
        }
        let asked = shelf.asked.load(SeqCst);
        File::open(self.shelf_path(id))?.sync_all()?;
        *served = asked;
        Ok(())
    }
}

/// A journal serves the syncs that wait together with one commit.
fn sync_side_by_side(files: &[(BlockId, &File)]) -> io::Result<()> {
    let sync = |share: &[(BlockId, &File)]| share.iter().try_for_each(|(_, file)| file.sync_data());
    let mut shares = files.chunks(files.len().div_ceil(SYNC_THREADS).max(1));
    let own = shares.next().unwrap_or_default();
    thread::scope(|scope| {
        let others: Vec<_> =
            shares.map(|share| (share, thread::Builder::new().spawn_scoped(scope, move || sync(share)))).collect();
        others.into_iter().fold(sync(own), |outcome, (share, thread)| match thread {
            Ok(thread) => outcome.and(thread.join().unwrap_or_else(|_| Err(io::Error::other("a sync was cut short")))),
            Err(_) => outcome.and(sync(share)),
        })
    })
}

fn shelf_of(id: BlockId) -> usize {
    (id.0 / IDS_PER_SHELF % SHELVES) as usize
}

fn writable(path: &Path) -> io::Result<File> {
    File::options().write(true).create(true).truncate(false).open(path)
}
