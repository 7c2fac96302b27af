//! The metadata directory: who it belongs to, its lock, and the names of what is in it.

use std::fs::{self, File, TryLockError};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use rdfs_core::{Error, Result};

/// The version of the directory's layout, of the log and of the snapshot.
pub const FORMAT: u32 = 1;
const IDENTITY: &str = "IDENTITY";

/// A locked metadata directory. The lock ends with the process, however that ends.
#[derive(Debug)]
pub struct Directory {
    path: PathBuf,
    /// This directory's id in Raft.
    pub member: u64,
    /// Whether it had been a voter when it was opened. From then on nothing in it may be missing.
    pub established: bool,
    _lock: File,
}

pub fn check_format(found: u32, what: &Path) -> Result<()> {
    if found <= FORMAT {
        return Ok(());
    }
    Err(Error::incompatible(format!(
        "{what:?} has NameNode format {found}, and this rdfs reads up to format {FORMAT} (upgrade rdfs)"
    )))
}

impl Directory {
    pub fn open(path: &Path) -> Result<Self> {
        let failed = |error| Error::from(error).context(format!("cannot use {path:?} (check namenode.dir)"));
        fs::create_dir_all(path).map_err(failed)?;
        let lock = File::options().create(true).append(true).open(path.join("lock")).map_err(failed)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::Error(error) => failed(error),
            TryLockError::WouldBlock => {
                Error::busy(format!("{path:?} is locked by another daemon (stop it, or change namenode.dir)"))
            }
        })?;
        let mut directory = Self { path: path.to_owned(), member: rand::random(), established: false, _lock: lock };
        match fs::read(path.join(IDENTITY)) {
            Ok(content) => directory.read_identity(&String::from_utf8_lossy(&content))?,
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(failed(error)),
            Err(_) if directory.log().exists() || directory.snapshot().exists() => {
                return Err(directory.damaged("its IDENTITY file is missing"));
            }
            Err(_) => {
                directory.write_identity(false).map_err(failed)?;
                // The directory itself may be new.
                File::open(path.join("..")).and_then(|parent| parent.sync_all()).map_err(failed)?;
            }
        }
        Ok(directory)
    }

    fn read_identity(&mut self, text: &str) -> Result<()> {
        let field = |name: &str| text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(" = "));
        let unreadable = || self.damaged("its IDENTITY file is unreadable");
        check_format(
            field("namenode_format").and_then(|value| value.parse().ok()).ok_or_else(unreadable)?,
            &self.path,
        )?;
        let member = field("member").and_then(|value| value.parse().ok());
        let established = field("established").and_then(|value| value.parse().ok());
        (self.member, self.established) = member.zip(established).ok_or_else(unreadable)?;
        Ok(())
    }

    pub fn write_identity(&self, established: bool) -> std::io::Result<()> {
        let draft = self.path.join("IDENTITY.new");
        let mut file = File::create(&draft)?;
        write!(file, "namenode_format = {FORMAT}\nmember = {}\nestablished = {established}\n", self.member)?;
        self.replace(&file, &draft, &self.path.join(IDENTITY))
    }

    /// Makes `file`, written as `draft`, the durable content of `target`.
    pub fn replace(&self, file: &File, draft: &Path, target: &Path) -> std::io::Result<()> {
        file.sync_all()?;
        fs::rename(draft, target)?;
        self.sync()
    }

    pub fn sync(&self) -> std::io::Result<()> {
        File::open(&self.path)?.sync_all()
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    pub fn log(&self) -> PathBuf {
        self.file("log")
    }

    pub fn snapshot(&self) -> PathBuf {
        self.file("snapshot")
    }

    pub fn damaged(&self, cause: impl std::fmt::Display) -> Error {
        Error::corrupt(format!(
            "the metadata in {:?} is damaged: {cause} (move the directory aside; then with other NameNodes just start \
             this one again, and without them use rdfs namenode --restore BACKUP)",
            self.path
        ))
    }
}
