//! A walk over a tree that can stop, let go of the lock, and go on.

use rdfs_core::{Escaped, InodeId, RemotePath, Result};
use rdfs_proto::store::Caller;

use super::{Namespace, Permission};

/// Depth first, in order of name. What changes meanwhile is seen as it is when the walk gets there.
#[derive(Debug)]
pub struct Walk {
    start: Option<(InodeId, String)>,
    /// The directories being listed, each with its path and the last name visited.
    stack: Vec<(InodeId, String, String)>,
    /// What the caller needs on each directory that has entries.
    permission: Permission,
}

impl Walk {
    pub fn new(namespace: &Namespace, caller: &Caller, path: &RemotePath, permission: Permission) -> Result<Self> {
        Ok(Self {
            start: Some((namespace.find(path, caller)?, path.as_str().to_owned())),
            stack: Vec::new(),
            permission,
        })
    }

    /// The next file or directory, with its path.
    pub fn next(&mut self, namespace: &Namespace, caller: &Caller) -> Result<Option<(InodeId, String)>> {
        let Some((id, path)) = self.start.take().or_else(|| self.next_entry(namespace)) else { return Ok(None) };
        let Some(inode) = namespace.inodes.get(id.0) else { return Ok(None) };
        let shown = || Escaped(&path).to_string();
        if matches!(self.permission, Permission::Empty) && !self.stack.is_empty() {
            namespace.check_sticky(caller, inode, shown)?;
        }
        if inode.directory().is_some_and(|directory| directory.entries.len() > 0) {
            namespace.check(caller, inode, self.permission, shown)?;
            self.stack.push((id, path.trim_end_matches('/').to_owned(), String::new()));
        }
        Ok(Some((id, path)))
    }

    fn next_entry(&mut self, namespace: &Namespace) -> Option<(InodeId, String)> {
        loop {
            let (id, path, last) = self.stack.last_mut()?;
            let directory = namespace.inodes.get(id.0).and_then(|inode| inode.directory());
            if let Some((name, child)) = directory.and_then(|directory| directory.entries.after(last).next()) {
                name.clone_into(last);
                return Some((child, [path, "/", name].concat()));
            }
            self.stack.pop();
        }
    }
}
