//! What is kept for each file, directory and block. Every byte here is paid for millions of times.

use std::sync::Arc;

use rdfs_core::{Block, BlockId, GenerationStamp, InodeId, PolicyKind, Timestamp};
use rdfs_proto::v1;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::entries::Entries;

pub const ROOT: InodeId = InodeId(1);
/// The parent of the root, and of what has been deleted.
pub const NOWHERE: InodeId = InodeId(0);

/// A file or directory. Its name is in its parent's entries.
#[derive(Debug, Clone)]
pub struct Inode {
    pub parent: InodeId,
    pub modified: Timestamp,
    pub accessed: Timestamp,
    pub owner: Principal,
    pub group: Principal,
    pub mode: u16,
    /// `None` inherits.
    pub policy: Option<PolicyKind>,
    pub body: Body,
}

#[derive(Debug, Clone)]
pub enum Body {
    File(File),
    Directory(Box<Directory>),
}

#[derive(Debug, Clone)]
pub struct File {
    /// The sum of its blocks' lengths.
    pub length: u64,
    pub blocks: SmallVec<[BlockId; 2]>,
    pub block_size: u32,
    pub replication: u8,
    /// A user chose the replication, so popularity leaves it alone.
    pub set_by_hand: bool,
    /// It has no name yet. Its parent is the directory that it inherits from meanwhile, and does
    /// not count it.
    pub staged: bool,
}

#[derive(Debug, Clone)]
pub struct Directory {
    pub entries: Entries,
    /// Itself and everything under it, kept current so that `du` and quotas never walk a tree.
    pub usage: Usage,
    pub name_quota: Option<u64>,
    pub space_quota: Option<u64>,
}

impl Body {
    pub fn empty_directory() -> Self {
        let usage = Usage::of_directories(1);
        Self::Directory(Box::new(Directory { entries: Entries::default(), usage, name_quota: None, space_quota: None }))
    }
}

impl Inode {
    pub fn file(&self) -> Option<&File> {
        match &self.body {
            Body::File(file) => Some(file),
            Body::Directory(_) => None,
        }
    }

    pub fn directory(&self) -> Option<&Directory> {
        match &self.body {
            Body::Directory(directory) => Some(directory),
            Body::File(_) => None,
        }
    }

    pub fn usage(&self) -> Usage {
        match &self.body {
            Body::Directory(directory) => directory.usage,
            Body::File(file) => Usage { files: 1, ..Usage::of_bytes(file.length, file.replication) },
        }
    }

    pub fn summary(&self) -> v1::Summary {
        let usage = self.usage();
        v1::Summary {
            files: usage.files as u64,
            directories: usage.directories as u64,
            length: usage.length as u64,
            space: usage.space as u64,
            name_quota: self.directory().and_then(|directory| directory.name_quota),
            space_quota: self.directory().and_then(|directory| directory.space_quota),
        }
    }
}

/// What a tree holds, or a change to that.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Usage {
    pub files: i64,
    pub directories: i64,
    pub length: i64,
    pub space: i64,
}

impl Usage {
    pub fn of_directories(count: usize) -> Self {
        Self { directories: count as i64, ..Self::default() }
    }

    pub fn of_bytes(length: u64, replication: u8) -> Self {
        Self { length: length as i64, space: length as i64 * i64::from(replication), ..Self::default() }
    }

    pub fn names(self) -> i64 {
        self.files + self.directories
    }
}

impl std::ops::Add for Usage {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            files: self.files + other.files,
            directories: self.directories + other.directories,
            length: self.length.wrapping_add(other.length),
            space: self.space.wrapping_add(other.space),
        }
    }
}

impl std::ops::Neg for Usage {
    type Output = Self;

    fn neg(self) -> Self {
        Self { files: -self.files, directories: -self.directories, length: -self.length, space: -self.space }
    }
}

impl std::ops::Sub for Usage {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

#[derive(Debug, Clone, Copy)]
pub struct BlockRecord {
    pub file: InodeId,
    pub stamp: GenerationStamp,
    /// While it is open: the length that it had before, which it never falls below.
    pub length: u32,
    pub open: bool,
    /// Its replicas hold bytes past its length, so it is never opened again.
    pub truncated: bool,
}

impl BlockRecord {
    pub fn version(&self, id: BlockId) -> Block {
        Block { id, stamp: self.stamp, length: self.length.into() }
    }
}

/// The name of a user or group, as an index into [`Principals`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Principal(pub u32);

#[derive(Debug, Clone, Default)]
pub struct Principals {
    names: Vec<Arc<str>>,
    ids: FxHashMap<Arc<str>, Principal>,
}

impl Principals {
    pub fn intern(&mut self, name: &str) -> Principal {
        if let Some(known) = self.ids.get(name) {
            return *known;
        }
        let (id, name) = (Principal(self.names.len() as u32), Arc::<str>::from(name));
        self.names.push(name.clone());
        self.ids.insert(name, id);
        id
    }

    pub fn name(&self, id: Principal) -> &str {
        self.names.get(id.0 as usize).map_or("", |name| name)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.names.iter().map(|name| &**name)
    }
}
