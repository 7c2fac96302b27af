//! The durable state: the tree of files, their blocks, leases, and what administrators have set.
//!
//! It changes only through [`Namespace::apply`], which has no clock, randomness or I/O, so every
//! NameNode that applies the same log reaches the same state. A command checks everything before it
//! changes anything. Where replicas are is not here; see [`crate::replicas`].

mod access;
mod apply;
mod attributes;
mod entries;
mod image;
mod inode;
mod names;
mod query;
mod resize;
mod sessions;
#[cfg(test)]
pub mod tests;
mod trash;
mod tree;
mod walk;
mod writing;

use std::collections::BTreeMap;

pub use access::Permission;
pub use image::Loader;
use inode::{BlockRecord, Body, Inode, NOWHERE, Principals, ROOT};
use rdfs_core::{Block, BlockId, ClusterId, GenerationStamp, InodeId, NodeUuid, Term, Timestamp};
use rdfs_proto::store;
use sessions::Sessions;
pub use walk::Walk;

use crate::table::Table;

/// Cheap to clone: the large parts are shared until they change.
#[derive(Debug, Clone)]
pub struct Namespace {
    /// Set by the first leader.
    pub cluster: Option<ClusterId>,
    pub term: Term,
    /// An administrator has stopped all changes.
    pub safe_mode: bool,
    pub overrides: BTreeMap<String, String>,
    pub nodes: BTreeMap<NodeUuid, store::NodeRecord>,
    /// The files that popularity holds above the floor, with their paths.
    pub popular: BTreeMap<InodeId, String>,
    pub open_files: BTreeMap<InodeId, store::OpenFile>,
    pub last_block: BlockId,
    /// Stamps up to this one were given out before the latest restore from a backup.
    pub restored_stamp: GenerationStamp,
    last_stamp: GenerationStamp,
    last_inode: InodeId,
    inodes: Table<Inode>,
    blocks: Table<BlockRecord>,
    principals: Principals,
    /// Deleted trees and files that are yet to be freed, a batch at a time.
    graveyard: Vec<InodeId>,
    sessions: Sessions,
    /// The time of the command being applied.
    now: Timestamp,
    events: Vec<Event>,
}

/// What a command did that the soft state must follow.
#[derive(Debug, Clone)]
pub enum Event {
    /// A block has a new pipeline. `was` is set if it had been closed.
    Opened {
        block: BlockId,
        was: Option<Block>,
        members: Vec<NodeUuid>,
        expected_bytes: u64,
    },
    /// A block's write has ended, and these nodes have acknowledged all of it.
    Closed {
        block: BlockId,
        members: Vec<NodeUuid>,
    },
    Removed(BlockId),
    /// The replication or the policy of a file's blocks may have changed.
    File(InodeId),
    /// The policy of any number of files may have changed.
    Tree,
    Node(NodeUuid),
    Settings,
    /// There is something to reap or to recover.
    Work,
}

impl Default for Namespace {
    fn default() -> Self {
        let mut principals = Principals::default();
        let root = Inode {
            parent: NOWHERE,
            modified: Timestamp(0),
            accessed: Timestamp(0),
            owner: principals.intern("rdfs"),
            group: principals.intern("supergroup"),
            mode: 0o755,
            policy: None,
            body: Body::empty_directory(),
        };
        let mut inodes = Table::default();
        inodes.insert(ROOT.0, root);
        Self {
            cluster: None,
            term: Term(0),
            safe_mode: false,
            overrides: BTreeMap::new(),
            nodes: BTreeMap::new(),
            popular: BTreeMap::new(),
            open_files: BTreeMap::new(),
            last_block: BlockId(0),
            restored_stamp: GenerationStamp(0),
            last_stamp: GenerationStamp(0),
            last_inode: ROOT,
            inodes,
            blocks: Table::default(),
            principals,
            graveyard: Vec::new(),
            sessions: Sessions::default(),
            now: Timestamp(0),
            events: Vec::new(),
        }
    }
}

impl Namespace {
    /// What the commands since the last call did.
    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    /// Makes a backup fit to run. The DataNodes have seen ids, stamps and terms that the backup has
    /// not, so all of them jump far ahead. It starts in safe mode, because leaving that deletes the
    /// blocks that were written after the backup.
    pub fn prepare_restore(&mut self, now: Timestamp) {
        // Taken from the clock, so that restoring the same backup twice does not repeat itself.
        // The result stays below 2^53, which is as far as many JSON readers count.
        let jump = |counter: u64| counter.saturating_add(1 << 32).max(now.0 << 10);
        self.last_block.0 = jump(self.last_block.0);
        self.last_inode.0 = jump(self.last_inode.0);
        self.last_stamp.0 = jump(self.last_stamp.0);
        self.term.0 = jump(self.term.0);
        self.restored_stamp = self.last_stamp;
        self.safe_mode = true;
    }

    fn next_stamp(&mut self) -> GenerationStamp {
        self.last_stamp.0 += 1;
        self.last_stamp
    }
}
