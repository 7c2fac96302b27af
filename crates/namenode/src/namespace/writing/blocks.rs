//! Open blocks and their pipelines.
//!
//! The members of a pipeline are durable. Each holds every byte that the writer has had
//! acknowledged, provided that its replica's stamp is no older than its joining; a node that fails
//! is dropped before the writer goes on. That is all that lease recovery and readers rely on.

use bytes::Bytes;
use rdfs_core::limits::MAX_BLOCKS_PER_FILE;
use rdfs_core::{BlockId, Error, InodeId, NodeUuid, Result};
use rdfs_proto::store::{OpenBlock, OpenFile, PipelineMember};
use rdfs_proto::v1;

use crate::namespace::inode::{BlockRecord, File, Usage};
use crate::namespace::{Event, Namespace};

const MAX_OPEN_STAGED_BLOCKS: usize = 16;

impl File {
    /// The room to keep for a block whose writer expects `expected` bytes, 0 if it does not know.
    pub fn expected_bytes(&self, expected: u64) -> u64 {
        if expected == 0 { self.block_size.into() } else { expected.min(self.block_size.into()) }
    }

    /// What a quota must have left for such a block. A staged file is checked exactly when it gets
    /// its name, so it need not ask for a whole block in case.
    pub(super) fn quota_bytes(&self, expected: u64, staged: bool) -> u64 {
        if staged && expected == 0 { 0 } else { self.expected_bytes(expected) }
    }
}

fn uuids(members: &[PipelineMember]) -> Vec<NodeUuid> {
    members.iter().filter_map(|member| NodeUuid::from_slice(&member.node).ok()).collect()
}

impl Namespace {
    pub(super) fn check_finished(&self, open: &OpenFile, file: &File, finished: &[v1::Block]) -> Result<()> {
        for (nth, block) in finished.iter().enumerate() {
            let id = BlockId(block.id);
            let is_open = open.blocks.iter().any(|open| open.id == block.id)
                && finished[..nth].iter().all(|other| other.id != block.id);
            let record = self
                .block(id)
                .filter(|_| is_open)
                .ok_or_else(|| Error::invalid(format!("{id} is not open in this file")))?;
            if block.stamp != record.stamp.0 {
                return Err(Error::stale(format!("{id} has the stamp {}, not {}", record.stamp, block.stamp)));
            }
            if !(u64::from(record.length)..=file.block_size.into()).contains(&block.length) {
                return Err(Error::invalid(format!(
                    "{id} must hold {} to {} bytes, not {}",
                    record.length, file.block_size, block.length
                )));
            }
        }
        Ok(())
    }

    pub(super) fn close_blocks(&mut self, id: InodeId, finished: &[v1::Block]) {
        for block in finished {
            let Some(open) = self.open_files.get_mut(&id) else { return };
            let Some(position) = open.blocks.iter().position(|open| open.id == block.id) else { continue };
            let members = uuids(&open.blocks.remove(position).members);
            let Some(record) = self.blocks.get_mut(block.id) else { continue };
            let growth = block.length - u64::from(record.length);
            (record.length, record.open) = (block.length as u32, false);
            if block.length == 0 {
                self.blocks.remove(block.id);
                self.change_file(id, |file| file.blocks.retain(|other| other.0 != block.id));
                self.events.push(Event::Removed(BlockId(block.id)));
            } else {
                self.change_file(id, |file| file.length += growth);
                self.events.push(Event::Closed { block: BlockId(block.id), members });
            }
        }
    }

    pub(in crate::namespace) fn add_block(
        &mut self,
        request: &v1::AddBlockRequest,
        targets: &[Bytes],
    ) -> Result<v1::Pipeline> {
        let (id, open, file) = self.leased(request.lease)?;
        self.check_finished(open, file, &request.finished)?;
        let allowed = if file.staged { MAX_OPEN_STAGED_BLOCKS } else { 1 };
        if open.blocks.len() - request.finished.len() >= allowed {
            return Err(Error::invalid(format!("this file may have {allowed} open blocks (finish one first)")));
        }
        if file.blocks.len() >= MAX_BLOCKS_PER_FILE {
            return Err(Error::invalid(format!(
                "a file may have {MAX_BLOCKS_PER_FILE} blocks (use a larger block size)"
            )));
        }
        let expected = request.block.as_ref().map_or(0, |block| block.expected_length);
        let added =
            |block: &v1::Block| block.length - self.block(BlockId(block.id)).map_or(0, |record| record.length.into());
        let bytes = request.finished.iter().map(added).sum::<u64>() + file.quota_bytes(expected, file.staged);
        self.check_room(id, open, file, bytes)?;
        self.close_blocks(id, &request.finished);
        Ok(self.open_new_block(id, targets, expected))
    }

    /// Checks that the quotas above an open file allow it `bytes` more.
    fn check_room(&self, id: InodeId, open: &OpenFile, file: &File, bytes: u64) -> Result<()> {
        let growth = Usage::of_bytes(bytes, file.replication);
        match &open.staging {
            None => self.check_quota(id, growth, None, &"the next block"),
            Some(staging) => {
                let old = staging.path.parse().and_then(|path| self.find(&path, &Self::system())).ok();
                let freed = old.map_or(Usage::default(), |old| self.inode(old).usage());
                self.check_quota(id, growth + self.inode(id).usage() - freed, None, &"the file")
            }
        }
    }

    pub(super) fn open_new_block(&mut self, id: InodeId, targets: &[Bytes], expected: u64) -> v1::Pipeline {
        self.last_block.0 += 1;
        let block = self.last_block;
        let record = BlockRecord { file: id, stamp: Default::default(), length: 0, open: true, truncated: false };
        self.change_file(id, |file| file.blocks.push(block));
        self.set_pipeline(block, record, Vec::new(), targets, expected)
    }

    /// Whether an append can go on in this block of `file`.
    pub fn can_reopen(&self, file: &File, block: BlockId) -> bool {
        let has_room = |record: &BlockRecord| !record.open && !record.truncated && record.length < file.block_size;
        !file.staged && file.blocks.last() == Some(&block) && self.block(block).is_some_and(has_room)
    }

    pub(in crate::namespace) fn rebuild_pipeline(
        &mut self,
        request: &v1::RebuildPipelineRequest,
        replacements: &[Bytes],
    ) -> Result<v1::Pipeline> {
        let (id, open, file) = self.leased(request.lease)?;
        let block = BlockId(request.block);
        let not_open = || Error::invalid(format!("{block} is not open in this file"));
        let record = *self.block(block).ok_or_else(not_open)?;
        if record.length > 0 && request.survivors.is_empty() {
            return Err(Error::unavailable(format!(
                "no DataNode that holds {block} is left to append to (try again after repair)"
            )));
        }
        let survivors = match open.blocks.iter().find(|open| open.id == block.0) {
            Some(open) => {
                let member = |node| open.members.iter().find(|member| member.node == node).cloned();
                let members: Option<Vec<_>> = request.survivors.iter().map(member).collect();
                members.ok_or_else(|| Error::invalid(format!("a survivor is not in the pipeline of {block}")))?
            }
            None if self.can_reopen(file, block) => {
                self.check_room(
                    id,
                    open,
                    file,
                    file.expected_bytes(request.expected_length).saturating_sub(record.length.into()),
                )?;
                request
                    .survivors
                    .iter()
                    .map(|node| PipelineMember { node: node.clone(), since: record.stamp.0 })
                    .collect()
            }
            None => return Err(not_open()),
        };
        Ok(self.set_pipeline(block, record, survivors, replacements, request.expected_length))
    }

    /// Opens `block` under a new stamp, on `members` and then `joining`.
    fn set_pipeline(
        &mut self,
        block: BlockId,
        old: BlockRecord,
        mut members: Vec<PipelineMember>,
        joining: &[Bytes],
        expected: u64,
    ) -> v1::Pipeline {
        let record = BlockRecord { stamp: self.next_stamp(), open: true, ..old };
        self.blocks.insert(block.0, record);
        members.extend(joining.iter().map(|node| PipelineMember { node: node.clone(), since: record.stamp.0 }));
        self.events.push(Event::Opened {
            block,
            was: (!old.open).then(|| old.version(block)),
            members: uuids(&members),
            expected_bytes: self.file(record.file).map_or(0, |file| file.expected_bytes(expected)),
        });
        let nodes =
            members.iter().map(|member| v1::DataNodeInfo { id: member.node.clone(), ..Default::default() }).collect();
        if let Some(open) = self.open_files.get_mut(&record.file) {
            match open.blocks.iter_mut().find(|open| open.id == block.0) {
                Some(open) => open.members = members,
                None => open.blocks.push(OpenBlock { id: block.0, members, closed_stamp: old.stamp.0 }),
            }
        }
        v1::Pipeline { block: Some(record.version(block).into()), nodes, grant: Bytes::new() }
    }
}
