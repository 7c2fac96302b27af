//! What the cluster says about itself and its files.

use std::time::Duration;

use rdfs_core::{Block, ClusterId, Error, InodeId, NodeUuid, Result, Timestamp};
use rdfs_proto::{required, v1};

/// The cluster's defaults and size, and the caller as the cluster sees it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Description {
    /// Which cluster this is.
    pub cluster: ClusterId,
    /// The block size of a file whose writer chooses none.
    pub block_size: u64,
    /// The replication of a file whose writer chooses none.
    pub replication: u32,
    /// The name of the cluster's placement policy.
    pub policy: String,
    /// The caller's name.
    pub user: String,
    /// Whether the caller may do anything.
    pub administrator: bool,
    /// How long the trash keeps things, if it is on.
    pub trash_expiry: Option<Duration>,
    /// The bytes that the DataNodes can hold, leaving out the dead ones.
    pub capacity: u64,
    /// The bytes of their replicas.
    pub used: u64,
    /// The bytes that they can still take.
    pub remaining: u64,
}

/// A file or a directory.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct FileStatus {
    /// The last name of its path; empty for the root.
    pub name: String,
    /// Its identity, which a rename keeps.
    pub inode: InodeId,
    /// Whether it is a directory.
    pub directory: bool,
    /// Its size in bytes. While it is open, this leaves out the block being written.
    pub length: u64,
    /// How many replicas each block should have.
    pub replication: u32,
    /// The most that one of its blocks holds.
    pub block_size: u64,
    /// The user who owns it.
    pub owner: String,
    /// Its group.
    pub group: String,
    /// Its permission bits, such as `0o644`.
    pub mode: u32,
    /// When it last changed.
    pub modified: Timestamp,
    /// When it was made, unless that has been set since. Reads do not change it.
    pub accessed: Timestamp,
    /// The number of a directory's entries.
    pub children: u64,
    /// The name of the placement policy in force here, its own or inherited.
    pub policy: String,
    /// Whether a writer holds it, or it is being recovered from one.
    pub open: bool,
}

/// One page of a directory's entries, in the order of their names' bytes.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Listing {
    /// At most 1,000 entries.
    pub entries: Vec<FileStatus>,
    /// How many follow these.
    pub remaining: u64,
    /// Whether the path is a file, and the one entry is that file.
    pub is_file: bool,
}

/// Totals of everything at and under a path.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// The number of files.
    pub files: u64,
    /// The number of directories, with the path itself.
    pub directories: u64,
    /// The files' bytes.
    pub length: u64,
    /// Each file's bytes times its replication.
    pub space: u64,
    /// The directory's limit on files and directories.
    pub name_quota: Option<u64>,
    /// The directory's limit on `space`.
    pub space_quota: Option<u64>,
}

/// One block of a file, and where it is stored.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct BlockLocation {
    /// Its id, version and length.
    pub block: Block,
    /// Where it starts in the file.
    pub offset: u64,
    /// Its place among the file's blocks, from 0.
    pub index: u32,
    /// Whether it is being written, and so may be longer than `block` says.
    pub open: bool,
    /// Its replicas, the best to read from first.
    pub replicas: Vec<Replica>,
}

/// A replica, by the DataNode that holds it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Replica {
    /// The DataNode's id.
    pub node: NodeUuid,
    /// Its name.
    pub name: String,
    /// Its rack.
    pub rack: String,
    /// Its `HOST:PORT` on the cluster's network.
    pub address: String,
    /// Its `HOST:PORT` for clients elsewhere.
    pub outside_address: Option<String>,
    /// The `HOST:PORT` of its HTTP server.
    pub http_address: Option<String>,
    /// Whether the replica is known to be damaged.
    pub corrupt: bool,
}

impl Description {
    pub(crate) fn from_wire(wire: v1::Description) -> Result<Self> {
        Ok(Self {
            cluster: ClusterId::from_slice(&wire.cluster)?,
            block_size: wire.block_size,
            replication: wire.replication,
            policy: wire.policy,
            user: wire.user,
            administrator: wire.administrator,
            trash_expiry: (wire.trash_expiry_ms > 0).then(|| Duration::from_millis(wire.trash_expiry_ms)),
            capacity: wire.capacity,
            used: wire.used,
            remaining: wire.remaining,
        })
    }
}

impl FileStatus {
    pub(crate) fn from_wire(wire: v1::FileStatus) -> Self {
        Self {
            name: wire.name,
            inode: InodeId(wire.inode),
            directory: wire.directory,
            length: wire.length,
            replication: wire.replication,
            block_size: wire.block_size,
            owner: wire.owner,
            group: wire.group,
            mode: wire.mode,
            modified: Timestamp(wire.modified),
            accessed: Timestamp(wire.accessed),
            children: wire.children,
            policy: wire.policy,
            open: wire.open,
        }
    }
}

impl Listing {
    pub(crate) fn from_wire(wire: v1::Listing) -> Self {
        let entries = wire.entries.into_iter().map(FileStatus::from_wire).collect();
        Self { entries, remaining: wire.remaining, is_file: wire.is_file }
    }
}

impl Summary {
    pub(crate) fn from_wire(wire: v1::Summary) -> Self {
        let v1::Summary { files, directories, length, space, name_quota, space_quota } = wire;
        Self { files, directories, length, space, name_quota, space_quota }
    }
}

impl BlockLocation {
    pub(crate) fn from_wire(wire: v1::LocatedBlock, open: bool) -> Result<Self> {
        let replica = |location: v1::Location| {
            let node = required(location.node, "DataNode")?;
            Ok::<_, Error>(Replica {
                node: node.uuid()?,
                name: node.name,
                rack: node.rack,
                address: node.address,
                outside_address: Some(node.outside_address).filter(|address| !address.is_empty()),
                http_address: Some(node.http_address).filter(|address| !address.is_empty()),
                corrupt: location.corrupt,
            })
        };
        Ok(Self {
            block: required(wire.block, "block")?.into(),
            offset: wire.offset,
            index: wire.index,
            open,
            replicas: wire.locations.into_iter().map(replica).collect::<Result<_>>()?,
        })
    }
}
