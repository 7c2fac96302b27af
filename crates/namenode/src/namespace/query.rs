//! Reading the namespace.

use rdfs_core::{BlockId, Error, InodeId, PolicyKind, RemotePath, Result};
use rdfs_proto::store::Caller;
use rdfs_proto::v1;

use super::inode::{BlockRecord, File, ROOT};
use super::{Namespace, Permission};

const MAX_LISTED: usize = 1000;

impl Namespace {
    pub fn block(&self, id: BlockId) -> Option<&BlockRecord> {
        self.blocks.get(id.0)
    }

    pub fn block_count(&self) -> u64 {
        self.blocks.len()
    }

    pub fn blocks_from(&self, first: BlockId) -> impl Iterator<Item = BlockId> {
        self.blocks.iter_from(first.0).map(|(id, _)| BlockId(id))
    }

    /// The policy that `id` has or inherits; `None` leaves it to the cluster's.
    pub fn policy_of(&self, id: InodeId) -> Option<PolicyKind> {
        self.lineage(id).find_map(|(_, inode)| inode.policy)
    }

    /// The index of the block that holds `offset`, and where that block starts. Past the end, the
    /// number of blocks and the file's length.
    pub fn block_at(&self, file: &File, offset: u64) -> (usize, u64) {
        let length = |id: &BlockId| self.block(*id).map_or(0, |record| u64::from(record.length));
        let size = u64::from(file.block_size);
        let Some((last, others)) = file.blocks.split_last().filter(|_| offset < file.length) else {
            return (file.blocks.len(), file.length);
        };
        if others.len() as u64 * size + length(last) == file.length {
            return ((offset / size) as usize, offset - offset % size);
        }
        let (mut index, mut start) = (0, 0);
        while let Some(end) = others.get(index).map(|id| start + length(id)).filter(|end| *end <= offset) {
            (index, start) = (index + 1, end);
        }
        (index, start)
    }

    /// The status of `id`, whose policy is left empty if it is the cluster's.
    pub fn status(&self, id: InodeId, name: &str) -> v1::FileStatus {
        self.status_under(id, name, self.policy_of(id))
    }

    fn status_under(&self, id: InodeId, name: &str, inherited: Option<PolicyKind>) -> v1::FileStatus {
        let inode = self.inode(id);
        let file = inode.file();
        v1::FileStatus {
            name: name.to_owned(),
            inode: id.0,
            directory: file.is_none(),
            length: file.map_or(0, |file| file.length),
            replication: file.map_or(0, |file| file.replication.into()),
            block_size: file.map_or(0, |file| file.block_size.into()),
            owner: self.principals.name(inode.owner).to_owned(),
            group: self.principals.name(inode.group).to_owned(),
            mode: inode.mode.into(),
            modified: inode.modified.0,
            accessed: inode.accessed.0,
            children: inode.directory().map_or(0, |directory| directory.entries.len()),
            policy: inode.policy.or(inherited).map_or_else(String::new, |policy| policy.name().to_owned()),
            open: self.open_files.contains_key(&id),
        }
    }

    pub fn stat(&self, caller: &Caller, path: &RemotePath) -> Result<v1::FileStatus> {
        Ok(self.status(self.find(path, caller)?, path.name().unwrap_or_default()))
    }

    pub fn list(&self, caller: &Caller, request: &v1::ListRequest) -> Result<v1::Listing> {
        let path = RemotePath::parse(&request.path)?;
        let id = self.find(&path, caller)?;
        let inode = self.inode(id);
        let Some(directory) = inode.directory() else {
            let entries = vec![self.status(id, path.name().unwrap_or_default())];
            return Ok(v1::Listing { entries, remaining: 0, is_file: true });
        };
        self.check(caller, inode, Permission::List, || path.to_string())?;
        let limit = if request.limit == 0 { MAX_LISTED } else { MAX_LISTED.min(request.limit as usize) };
        let policy = self.policy_of(id);
        let page = directory.entries.after(&request.start_after).take(limit);
        let entries: Vec<_> = page.map(|(name, child)| self.status_under(child, name, policy)).collect();
        let remaining = directory.entries.count_after(&request.start_after) - entries.len() as u64;
        Ok(v1::Listing { entries, remaining, is_file: false })
    }

    pub fn summarize(&self, caller: &Caller, path: &RemotePath) -> Result<v1::Summary> {
        let inode = self.inode(self.find(path, caller)?);
        if inode.directory().is_some() {
            self.check(caller, inode, Permission::List, || path.to_string())?;
        }
        Ok(inode.summary())
    }

    pub fn totals(&self) -> v1::Summary {
        self.inode(ROOT).summary()
    }

    /// The file that a reader asks for: by the inode that it found earlier, or else by path.
    pub fn readable(&self, caller: &Caller, path: &RemotePath, known: Option<InodeId>) -> Result<(InodeId, &File)> {
        let Some(id) = known else { return self.find_file(path, caller, Permission::Read) };
        let file = self.file(id).filter(|file| !file.staged && self.is_under(id, ROOT));
        let file =
            file.ok_or_else(|| Error::not_found(format!("{path} was deleted or replaced while it was being read")))?;
        // An inode's number is easy to guess, so it opens no door that the path would not.
        for (above, inode) in self.lineage(id) {
            let permission = if above == id { Permission::Read } else { Permission::Search };
            self.check(caller, inode, permission, || path.to_string())?;
        }
        Ok((id, file))
    }
}
