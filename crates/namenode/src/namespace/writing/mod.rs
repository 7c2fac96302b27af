//! Files that are being written: taking a lease, and closing the file when the writer is done.

mod blocks;
mod recovery;

use rdfs_core::limits::check_block_size;
use rdfs_core::{Error, InodeId, RemotePath, Result};
use rdfs_proto::store::{Caller, ClientChange, OpenFile, Staging};
use rdfs_proto::{required, v1};

use super::attributes::{parse_mode, parse_policy, parse_replication};
use super::inode::{Body, File, ROOT, Usage};
use super::tree::Lookup;
use super::{Namespace, Permission};

const FILE_MODE: u16 = 0o644;

impl Namespace {
    /// The open file that `lease` is for, if the lease still holds.
    pub fn leased(&self, lease: Option<v1::Lease>) -> Result<(InodeId, &OpenFile, &File)> {
        let lease = required(lease, "lease")?;
        let id = InodeId(lease.inode);
        let open = self.open_files.get(&id).filter(|open| open.token == lease.token && open.recovery_stamp == 0);
        match open.zip(self.file(id)) {
            Some((open, file)) if file.staged || self.is_under(id, ROOT) => Ok((id, open, file)),
            _ => Err(Error::lease_lost(
                "the lease has ended: the file was deleted, or closed because its writer fell silent (open it again)",
            )),
        }
    }

    /// Checks that a file that uses `usage` may take the name in `staging`, and finds its place.
    fn check_name_for_file(&self, caller: &Caller, staging: &Staging, usage: Usage) -> Result<(RemotePath, Lookup)> {
        let path = RemotePath::parse(&staging.path)?;
        let lookup = self.lookup(&path, caller)?;
        let growth = if lookup.missing == 0 {
            let old = self.inode(lookup.deepest);
            self.check_replace(caller, lookup.deepest, &path, staging.overwrite, true)?;
            self.check(caller, old, Permission::Write, || path.to_string())?;
            self.check_closed(lookup.deepest, &path)?;
            usage - old.usage()
        } else {
            self.check_new_name(caller, &path, lookup, staging.parents)?;
            usage + Usage::of_directories(lookup.missing - 1)
        };
        self.check_quota(lookup.deepest, growth, None, &path)?;
        Ok((path, lookup))
    }

    /// Checks a creation, and returns the directory that the file inherits from, with the file.
    pub fn plan_create(
        &self,
        caller: &Caller,
        request: &v1::CreateRequest,
        change: &ClientChange,
    ) -> Result<(InodeId, File)> {
        let (replication, set_by_hand) = parse_replication(request.replication, change.replication)?;
        let block_size =
            check_block_size(if request.block_size == 0 { change.block_size } else { request.block_size })?;
        let file = File {
            length: 0,
            blocks: Default::default(),
            block_size: block_size as u32,
            replication,
            set_by_hand,
            staged: true,
        };
        let first_bytes =
            request.first_block.as_ref().map_or(0, |block| file.quota_bytes(block.expected_length, request.staged));
        let usage = Usage { files: 1, ..Usage::of_bytes(first_bytes, replication) };
        let (_, lookup) = self.check_name_for_file(caller, &staging_of(request), usage)?;
        Ok((if lookup.missing == 0 { self.inode(lookup.deepest).parent } else { lookup.deepest }, file))
    }

    pub(super) fn create(
        &mut self,
        caller: &Caller,
        request: &v1::CreateRequest,
        change: &ClientChange,
    ) -> Result<v1::OpenedFile> {
        let mode = request.mode.map_or(Ok(FILE_MODE), parse_mode)?;
        let policy = parse_policy(&request.policy)?;
        if request.empty && request.first_block.is_some() {
            return Err(Error::invalid("an empty file has no first block (leave one of the two out)"));
        }
        let (directory, file) = self.plan_create(caller, request, change)?;
        let id = self.new_inode(directory, &caller.user, mode, Body::File(file));
        self.inode_mut(id).policy = policy;
        let staging = staging_of(request);
        if !request.staged || request.empty {
            self.publish(caller, id, &staging)?;
        }
        if request.empty {
            return Ok(v1::OpenedFile { lease: None, ..self.opened(id, &request.path, 0) });
        }
        let staging = request.staged.then_some(staging);
        self.open_files.insert(id, OpenFile { inode: id.0, token: change.token, staging, ..Default::default() });
        let first_block =
            request.first_block.as_ref().map(|block| self.open_new_block(id, &change.targets, block.expected_length));
        Ok(v1::OpenedFile { first_block, ..self.opened(id, &request.path, change.token) })
    }

    /// Gives a staged file its name, in place of any old file. If it cannot have it, it is dropped.
    fn publish(&mut self, caller: &Caller, id: InodeId, staging: &Staging) -> Result<()> {
        let (path, lookup) =
            self.check_name_for_file(caller, staging, self.inode(id).usage()).inspect_err(|_| self.bury(id))?;
        let (name, policy) = (path.name().unwrap_or_default(), self.policy_of(id));
        let parent = if lookup.missing == 0 {
            let parent = self.inode(lookup.deepest).parent;
            self.unlink(name, lookup.deepest);
            self.bury(lookup.deepest);
            parent
        } else {
            self.make_parents(&caller.user, &path, lookup)
        };
        self.change_file(id, |file| file.staged = false);
        self.link(parent, name, id);
        if self.policy_of(id) != policy {
            self.note_new_rule(id);
        }
        Ok(())
    }

    pub(super) fn append(
        &mut self,
        caller: &Caller,
        request: &v1::AppendRequest,
        token: u64,
    ) -> Result<v1::OpenedFile> {
        let path = RemotePath::parse(&request.path)?;
        let (id, _) = self.find_file(&path, caller, Permission::Write)?;
        self.check_closed(id, &path)?;
        self.open_files.insert(id, OpenFile { inode: id.0, token, ..Default::default() });
        Ok(self.opened(id, path.as_str(), token))
    }

    fn opened(&self, id: InodeId, path: &str, token: u64) -> v1::OpenedFile {
        let status = Some(self.status(id, last_name(path)));
        v1::OpenedFile { lease: Some(v1::Lease { inode: id.0, token }), status, ..Default::default() }
    }

    pub(super) fn complete(&mut self, caller: &Caller, request: &v1::CompleteRequest) -> Result<v1::FileStatus> {
        let (id, open, file) = self.leased(request.lease)?;
        self.check_finished(open, file, &request.finished)?;
        if open.blocks.len() > request.finished.len() {
            return Err(Error::invalid("a block is still open (name every open block as finished)"));
        }
        self.close_blocks(id, &request.finished);
        let staging = self.open_files.remove(&id).and_then(|open| open.staging);
        self.inode_mut(id).modified = self.now;
        if let Some(staging) = &staging {
            self.publish(caller, id, staging)?;
        }
        Ok(self.status(id, staging.as_ref().map_or("", |staging| last_name(&staging.path))))
    }
}

fn staging_of(request: &v1::CreateRequest) -> Staging {
    Staging { path: request.path.clone(), overwrite: request.overwrite, parents: request.parents }
}

fn last_name(path: &str) -> &str {
    path.trim_end_matches('/').rsplit('/').next().unwrap_or_default()
}
