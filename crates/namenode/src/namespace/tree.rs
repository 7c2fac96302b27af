//! Finding, linking and unlinking inodes, with every directory's usage kept current.

use rdfs_core::{Error, Escaped, InodeId, RemotePath, Result};
use rdfs_proto::store::Caller;

use super::inode::{Body, Directory, File, Inode, NOWHERE, ROOT, Usage};
use super::{Event, Namespace, Permission};

/// How many inodes and blocks one command frees.
const REAP_BATCH: usize = 2000;

/// How far a path exists.
#[derive(Debug, Clone, Copy)]
pub struct Lookup {
    /// The deepest inode on the path: a directory, unless nothing is missing.
    pub deepest: InodeId,
    /// How many names at the end of the path do not exist.
    pub missing: usize,
}

/// The first `depth` names of `path`, for messages.
pub fn prefix(path: &RemotePath, depth: usize) -> String {
    format!("/{}", Escaped(&path.names().take(depth).collect::<Vec<_>>().join("/")))
}

impl Namespace {
    /// An inode that is known to exist, because the tree or the caller has just named it.
    pub(super) fn inode(&self, id: InodeId) -> &Inode {
        self.inodes.get(id.0).expect("the tree names only inodes that exist")
    }

    pub(super) fn inode_mut(&mut self, id: InodeId) -> &mut Inode {
        self.inodes.get_mut(id.0).expect("the tree names only inodes that exist")
    }

    pub fn file(&self, id: InodeId) -> Option<&File> {
        self.inodes.get(id.0)?.file()
    }

    pub(super) fn directory_mut(&mut self, id: InodeId) -> Option<&mut Directory> {
        match &mut self.inodes.get_mut(id.0)?.body {
            Body::Directory(directory) => Some(directory),
            Body::File(_) => None,
        }
    }

    /// Changes a file, and the usage of the directories above it.
    pub(super) fn change_file(&mut self, id: InodeId, change: impl FnOnce(&mut File)) {
        let inode = self.inode_mut(id);
        let before = inode.usage();
        let Body::File(file) = &mut inode.body else { return };
        change(file);
        let (staged, parent, growth) = (file.staged, inode.parent, inode.usage() - before);
        if !staged && growth != Usage::default() {
            self.charge(parent, growth);
        }
    }

    /// `id`, its parent, and so on.
    pub(super) fn lineage(&self, id: InodeId) -> impl Iterator<Item = (InodeId, &Inode)> {
        let with_inode = |id: InodeId| Some((id, self.inodes.get(id.0)?));
        std::iter::successors(with_inode(id), move |(_, inode)| with_inode(inode.parent))
    }

    pub(super) fn is_under(&self, id: InodeId, ancestor: InodeId) -> bool {
        self.lineage(id).any(|(id, _)| id == ancestor)
    }

    /// Follows `path` as far as it exists.
    pub(super) fn lookup(&self, path: &RemotePath, caller: &Caller) -> Result<Lookup> {
        let mut deepest = ROOT;
        let mut names = path.names().enumerate();
        while let Some((depth, name)) = names.next() {
            let inode = self.inode(deepest);
            let directory = inode.directory().ok_or_else(|| {
                Error::not_a_directory(format!(
                    "{} is a file, not a directory (choose another path)",
                    prefix(path, depth)
                ))
            })?;
            self.check(caller, inode, Permission::Search, || prefix(path, depth))?;
            match directory.entries.get(name) {
                Some(child) => deepest = child,
                None => return Ok(Lookup { deepest, missing: 1 + names.count() }),
            }
        }
        Ok(Lookup { deepest, missing: 0 })
    }

    pub fn find(&self, path: &RemotePath, caller: &Caller) -> Result<InodeId> {
        match self.lookup(path, caller)? {
            Lookup { deepest, missing: 0 } => Ok(deepest),
            _ => Err(Error::not_found(format!("{path} does not exist (check the path with rdfs ls)"))),
        }
    }

    /// The file at `path`, which the caller has `permission` on.
    pub(super) fn find_file(
        &self,
        path: &RemotePath,
        caller: &Caller,
        permission: Permission,
    ) -> Result<(InodeId, &File)> {
        let id = self.find(path, caller)?;
        let inode = self.inode(id);
        let file = inode.file().ok_or_else(|| Error::is_a_directory(format!("{path} is a directory (name a file)")))?;
        self.check(caller, inode, permission, || path.to_string())?;
        Ok((id, file))
    }

    fn charge(&mut self, mut directory: InodeId, growth: Usage) {
        while let Some(inode) = self.inodes.get_mut(directory.0) {
            if let Body::Directory(directory) = &mut inode.body {
                directory.usage = directory.usage + growth;
            }
            directory = inode.parent;
        }
    }

    /// Checks that `directory` and those above it can take `growth`, which is for `what`. The
    /// directories that already hold `moved` do not grow by it.
    pub(super) fn check_quota(
        &self,
        directory: InodeId,
        growth: Usage,
        moved: Option<InodeId>,
        what: &dyn std::fmt::Display,
    ) -> Result<()> {
        for (id, inode) in self.lineage(directory) {
            let Some(directory) = inode.directory().filter(|d| d.name_quota.or(d.space_quota).is_some()) else {
                continue;
            };
            let growth = match moved {
                Some(moved) if self.is_under(moved, id) => growth - self.inode(moved).usage(),
                _ => growth,
            };
            let after = directory.usage + growth;
            let exceeded =
                |quota: Option<u64>, growth: i64, after: i64| quota.filter(|quota| growth > 0 && after as u64 > *quota);
            let way_out = "(delete something, or raise it with rdfs quota)";
            if let Some(quota) = exceeded(directory.name_quota, growth.names(), after.names()) {
                let needed = after.names();
                return Err(Error::name_quota(format!(
                    "{what} would take a directory to {needed} names, past its quota of {quota} {way_out}"
                )));
            }
            if let Some(quota) = exceeded(directory.space_quota, growth.space, after.space) {
                return Err(Error::space_quota(format!(
                    "{what} would take a directory to {} bytes with replicas, past its quota of {quota} {way_out}",
                    after.space
                )));
            }
        }
        Ok(())
    }

    /// Makes an inode that has no name yet, in the group of `parent` as in HDFS.
    pub(super) fn new_inode(&mut self, parent: InodeId, owner: &str, mode: u16, body: Body) -> InodeId {
        let (owner, group) = (self.principals.intern(owner), self.inode(parent).group);
        self.last_inode.0 += 1;
        let inode = Inode { parent, modified: self.now, accessed: self.now, owner, group, mode, policy: None, body };
        self.inodes.insert(self.last_inode.0, inode);
        self.last_inode
    }

    pub(super) fn link(&mut self, parent: InodeId, name: &str, child: InodeId) {
        let inode = self.inode_mut(child);
        inode.parent = parent;
        let usage = inode.usage();
        self.inode_mut(parent).modified = self.now;
        if let Some(directory) = self.directory_mut(parent) {
            directory.entries.insert(name, child);
        }
        self.charge(parent, usage);
    }

    pub(super) fn unlink(&mut self, name: &str, child: InodeId) {
        let inode = self.inode_mut(child);
        let (parent, usage) = (std::mem::replace(&mut inode.parent, NOWHERE), inode.usage());
        self.inode_mut(parent).modified = self.now;
        if let Some(directory) = self.directory_mut(parent) {
            directory.entries.remove(name);
        }
        self.charge(parent, -usage);
    }

    /// Frees an inode that has no name: at once if it is small, else over several commands.
    pub(super) fn bury(&mut self, id: InodeId) {
        self.inode_mut(id).parent = NOWHERE;
        self.open_files.remove(&id);
        let older = self.graveyard.len();
        self.graveyard.push(id);
        self.reap_down_to(older);
    }

    pub fn has_graves(&self) -> bool {
        !self.graveyard.is_empty()
    }

    pub(super) fn reap_down_to(&mut self, keep: usize) {
        for _ in 0..REAP_BATCH {
            let Some(&id) = self.graveyard.get(keep..).and_then(<[_]>::last) else { return };
            self.open_files.remove(&id);
            let (child, block) = match &mut self.inode_mut(id).body {
                Body::Directory(directory) => (directory.entries.pop(), None),
                Body::File(file) => (None, file.blocks.pop()),
            };
            if let Some(child) = child {
                self.graveyard.push(child);
            } else if let Some(block) = block {
                self.blocks.remove(block.0);
                self.events.push(Event::Removed(block));
            } else {
                self.inodes.remove(id.0);
                self.popular.remove(&id);
                self.graveyard.pop();
            }
        }
        self.events.push(Event::Work);
    }
}
