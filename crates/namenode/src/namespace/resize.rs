//! Cutting and joining closed files. Neither touches a replica.

use rdfs_core::limits::MAX_BLOCKS_PER_FILE;
use rdfs_core::{Error, InodeId, RemotePath, Result};
use rdfs_proto::store::Caller;
use rdfs_proto::v1;

use super::inode::{Body, File, Usage};
use super::{Event, Namespace, Permission};

const MAX_CONCAT_SOURCES: usize = 1000;

impl Namespace {
    pub(super) fn check_closed(&self, id: InodeId, path: &RemotePath) -> Result<()> {
        match self.open_files.get(&id) {
            None => Ok(()),
            Some(open) if open.recovery_stamp != 0 => {
                Err(Error::busy(format!("{path} is being closed after its writer left (try again in a moment)")))
            }
            Some(_) => Err(Error::busy(format!(
                "{path} is being written (wait for its writer, or take it away with rdfs admin recover-lease)"
            ))),
        }
    }

    pub(super) fn truncate(&mut self, caller: &Caller, request: &v1::TruncateRequest) -> Result<()> {
        let path = RemotePath::parse(&request.path)?;
        let (id, file) = self.find_file(&path, caller, Permission::Write)?;
        self.check_closed(id, &path)?;
        if request.length > file.length {
            return Err(Error::invalid(format!(
                "{path} has {} bytes, so it cannot be cut to {} (use append to lengthen it)",
                file.length, request.length
            )));
        }
        if request.length == file.length {
            return Ok(());
        }
        let (index, offset) = self.block_at(file, request.length);
        let (boundary, kept_bytes) = (file.blocks[index], request.length - offset);
        let kept_blocks = index + usize::from(kept_bytes > 0);
        let cut = File { length: 0, blocks: file.blocks[kept_blocks..].into(), ..*file };
        if let Some(record) = self.blocks.get_mut(boundary.0).filter(|_| kept_bytes > 0) {
            (record.length, record.truncated) = (kept_bytes as u32, true);
        }
        self.change_file(id, |file| {
            file.blocks.truncate(kept_blocks);
            file.length = request.length;
        });
        self.inode_mut(id).modified = self.now;
        // The blocks that were cut off go as a file of their own, so that many are freed in batches.
        let remains = self.new_inode(id, &caller.user, 0, Body::File(cut));
        self.bury(remains);
        Ok(())
    }

    pub(super) fn concat(&mut self, caller: &Caller, request: &v1::ConcatRequest) -> Result<()> {
        if !(1..=MAX_CONCAT_SOURCES).contains(&request.sources.len()) {
            return Err(Error::invalid(format!("concat takes 1 to {MAX_CONCAT_SOURCES} sources")));
        }
        let path = RemotePath::parse(&request.target)?;
        let (target, file) = self.find_file(&path, caller, Permission::Write)?;
        self.check_closed(target, &path)?;
        let mut sources: Vec<(InodeId, RemotePath)> = Vec::new();
        let (mut blocks, mut growth) = (file.blocks.len(), Usage::default());
        for source in &request.sources {
            let source = RemotePath::parse(source)?;
            let (id, part) = self.find_file(&source, caller, Permission::Read)?;
            self.check_unlink(caller, id, &source)?;
            self.check_closed(id, &source)?;
            let fault = if id == target || sources.iter().any(|(other, _)| *other == id) {
                "is named twice (name each file once)"
            } else if source.parent() != path.parent() {
                "is not in the target's directory (move it there first)"
            } else if part.block_size > file.block_size {
                "has a larger block size than the target (copy it instead)"
            } else {
                blocks += part.blocks.len();
                growth = growth + Usage::of_bytes(part.length, file.replication) - self.inode(id).usage();
                sources.push((id, source));
                continue;
            };
            return Err(Error::invalid(format!("{source} {fault}")));
        }
        if blocks > MAX_BLOCKS_PER_FILE {
            return Err(Error::invalid(format!(
                "{path} would have more than {MAX_BLOCKS_PER_FILE} blocks (join fewer files)"
            )));
        }
        self.check_quota(target, growth, None, &path)?;

        for (id, source) in sources {
            self.unlink(source.name().unwrap_or_default(), id);
            let Body::File(part) = &mut self.inode_mut(id).body else { continue };
            let (blocks, length) = (std::mem::take(&mut part.blocks), part.length);
            for block in &blocks {
                if let Some(record) = self.blocks.get_mut(block.0) {
                    record.file = target;
                }
            }
            self.change_file(target, |file| {
                file.blocks.extend(blocks);
                file.length += length;
            });
            self.bury(id);
        }
        self.inode_mut(target).modified = self.now;
        self.events.push(Event::File(target));
        Ok(())
    }
}
