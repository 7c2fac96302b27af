//! The namespace as the frames of a snapshot, and back.

use std::sync::Arc;

use rdfs_core::{BlockId, ClusterId, Error, GenerationStamp, InodeId, Result, Term, Timestamp};
use rdfs_proto::store::{self, Frame};

use super::Namespace;
use super::attributes::parse_policy;
use super::inode::{BlockRecord, Body, Directory, File, Inode, Principal, Principals, Usage};

/// Roughly how many records go in a frame.
const FRAME_RECORDS: usize = 4096;

/// Gathers records, and hands them on a frame at a time.
struct Framer<F> {
    frame: Frame,
    weight: usize,
    emit: F,
}

impl<F: FnMut(Frame) -> Result<()>> Framer<F> {
    fn add(&mut self, weight: usize, add: impl FnOnce(&mut Frame)) -> Result<()> {
        add(&mut self.frame);
        self.weight += weight;
        if self.weight >= FRAME_RECORDS {
            self.weight = 0;
            (self.emit)(std::mem::take(&mut self.frame))?;
        }
        Ok(())
    }
}

impl Namespace {
    /// Calls `emit` with each frame of a snapshot at `position`.
    pub fn save(&self, position: store::Position, emit: impl FnMut(Frame) -> Result<()>) -> Result<()> {
        let mut out = Framer { frame: Frame::default(), weight: 0, emit };
        out.add(FRAME_RECORDS, |frame| (frame.position, frame.globals) = (Some(position), Some(self.globals())))?;
        for (id, inode) in self.inodes.iter_from(0) {
            let stored = store_inode(id, inode);
            out.add(1 + stored.blocks.len() / 8, |frame| frame.inodes.push(stored))?;
            let Some(directory) = inode.directory() else { continue };
            let mut entries = directory.entries.after("").map(|(name, child)| (name.to_owned(), child.0)).peekable();
            while entries.peek().is_some() {
                let (names, inodes): (Vec<_>, _) = entries.by_ref().take(FRAME_RECORDS).unzip();
                out.add(names.len(), |frame| frame.entries.push(store::Entries { directory: id, names, inodes }))?;
            }
        }
        for (id, &BlockRecord { file, stamp, length, open, truncated }) in self.blocks.iter_from(0) {
            out.add(1, |frame| {
                frame.blocks.push(store::Block { id, file: file.0, stamp: stamp.0, length, open, truncated })
            })?;
        }
        for open in self.open_files.values() {
            out.add(16, |frame| frame.open_files.push(open.clone()))?;
        }
        for session in self.sessions.iter() {
            out.add(16 * session.replies.len(), |frame| frame.sessions.push(session.clone()))?;
        }
        out.add(FRAME_RECORDS, |frame| frame.end = true)
    }

    fn globals(&self) -> store::Globals {
        store::Globals {
            cluster: self.cluster.map(ClusterId::to_vec).unwrap_or_default().into(),
            term: self.term.0,
            last_inode: self.last_inode.0,
            last_block: self.last_block.0,
            last_stamp: self.last_stamp.0,
            restored_stamp: self.restored_stamp.0,
            safe_mode: self.safe_mode,
            overrides: self.overrides.clone(),
            principals: self.principals.names().map(str::to_owned).collect(),
            graveyard: self.graveyard.iter().map(|id| id.0).collect(),
            nodes: self.nodes.values().cloned().collect(),
            popular: self.popular.iter().map(|(id, path)| (id.0, path.clone())).collect(),
        }
    }
}

fn store_inode(id: u64, inode: &Inode) -> store::Inode {
    let common = store::Inode {
        id,
        parent: inode.parent.0,
        modified: inode.modified.0,
        accessed: inode.accessed.0,
        owner: inode.owner.0,
        group: inode.group.0,
        mode: inode.mode.into(),
        policy: inode.policy.map(|policy| policy.name().to_owned()).unwrap_or_default(),
        ..Default::default()
    };
    match &inode.body {
        Body::Directory(_) => store::Inode { directory: Some(inode.summary()), ..common },
        Body::File(file) => store::Inode {
            length: file.length,
            block_size: file.block_size,
            replication: file.replication.into(),
            set_by_hand: file.set_by_hand,
            staged: file.staged,
            blocks: file.blocks.iter().map(|block| block.0).collect(),
            ..common
        },
    }
}

fn load_inode(stored: store::Inode) -> Result<Inode> {
    let body = match stored.directory {
        Some(summary) => Body::Directory(Box::new(Directory {
            entries: Default::default(),
            usage: Usage {
                files: summary.files as i64,
                directories: summary.directories as i64,
                length: summary.length as i64,
                space: summary.space as i64,
            },
            name_quota: summary.name_quota,
            space_quota: summary.space_quota,
        })),
        None => Body::File(File {
            length: stored.length,
            blocks: stored.blocks.into_iter().map(BlockId).collect(),
            block_size: stored.block_size,
            replication: stored.replication as u8,
            set_by_hand: stored.set_by_hand,
            staged: stored.staged,
        }),
    };
    Ok(Inode {
        parent: InodeId(stored.parent),
        modified: Timestamp(stored.modified),
        accessed: Timestamp(stored.accessed),
        owner: Principal(stored.owner),
        group: Principal(stored.group),
        mode: stored.mode as u16,
        policy: parse_policy(&stored.policy)?,
        body,
    })
}

/// Builds a namespace from frames whose checksums have been verified.
#[derive(Debug, Default)]
pub struct Loader(Namespace);

impl Loader {
    pub fn add(&mut self, frame: Frame) -> Result<()> {
        if let Some(globals) = frame.globals {
            self.add_globals(globals)?;
        }
        let namespace = &mut self.0;
        for stored in frame.inodes {
            namespace.inodes.insert(stored.id, load_inode(stored)?);
        }
        for entries in frame.entries {
            let directory = namespace.directory_mut(InodeId(entries.directory));
            let directory = directory.ok_or_else(|| Error::corrupt("it has entries of a directory that it lacks"))?;
            for (name, child) in entries.names.iter().zip(entries.inodes) {
                directory.entries.insert(name, InodeId(child));
            }
        }
        for store::Block { id, file, stamp, length, open, truncated } in frame.blocks {
            let record = BlockRecord { file: InodeId(file), stamp: GenerationStamp(stamp), length, open, truncated };
            namespace.blocks.insert(id, record);
        }
        namespace.open_files.extend(frame.open_files.into_iter().map(|open| (InodeId(open.inode), open)));
        for session in frame.sessions {
            namespace.sessions.insert(Arc::new(session));
        }
        Ok(())
    }

    fn add_globals(&mut self, globals: store::Globals) -> Result<()> {
        let mut principals = Principals::default();
        for name in &globals.principals {
            principals.intern(name);
        }
        self.0 = Namespace {
            cluster: (!globals.cluster.is_empty()).then(|| ClusterId::from_slice(&globals.cluster)).transpose()?,
            term: Term(globals.term),
            last_inode: InodeId(globals.last_inode),
            last_block: BlockId(globals.last_block),
            last_stamp: GenerationStamp(globals.last_stamp),
            restored_stamp: GenerationStamp(globals.restored_stamp),
            safe_mode: globals.safe_mode,
            overrides: globals.overrides,
            principals,
            graveyard: globals.graveyard.into_iter().map(InodeId).collect(),
            popular: globals.popular.into_iter().map(|(id, path)| (InodeId(id), path)).collect(),
            ..Namespace::default()
        };
        globals.nodes.into_iter().try_for_each(|record| self.0.record_node(record))
    }

    pub fn finish(mut self) -> Namespace {
        self.0.events.clear();
        self.0
    }
}
