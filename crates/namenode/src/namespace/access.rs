//! Owner, group and mode, checked as POSIX and HDFS do.

use rdfs_core::{Error, InodeId, RemotePath, Result};
use rdfs_proto::store::Caller;

use super::Namespace;
use super::inode::Inode;

const STICKY: u16 = 0o1000;

/// The bits of a mode that an operation needs.
#[derive(Debug, Clone, Copy)]
pub enum Permission {
    Search = 1,
    Write = 2,
    Read = 4,
    List = 5,
    /// To delete everything in a directory.
    Empty = 7,
}

impl Namespace {
    pub(super) fn owns(&self, caller: &Caller, inode: &Inode) -> bool {
        caller.superuser || self.principals.name(inode.owner) == caller.user
    }

    pub(super) fn check(
        &self,
        caller: &Caller,
        inode: &Inode,
        permission: Permission,
        path: impl FnOnce() -> String,
    ) -> Result<()> {
        if caller.superuser {
            return Ok(());
        }
        let (owner, group) = (self.principals.name(inode.owner), self.principals.name(inode.group));
        let in_group = || caller.groups.iter().any(|name| name == group);
        let shift = if owner == caller.user {
            6
        } else if in_group() {
            3
        } else {
            0
        };
        let needed = permission as u16;
        if (inode.mode >> shift) & needed == needed {
            return Ok(());
        }
        let verb = match permission {
            Permission::Search => "enter",
            Permission::Write => "write to",
            Permission::Read => "read",
            Permission::List => "list",
            Permission::Empty => "empty",
        };
        Err(Error::permission_denied(format!(
            "{} may not {verb} {}, which belongs to {owner}:{group} with mode {:03o} (ask its owner)",
            caller.user,
            path(),
            inode.mode
        )))
    }

    /// Checks that the caller may take the name `path` away from `id`.
    pub(super) fn check_unlink(&self, caller: &Caller, id: InodeId, path: &RemotePath) -> Result<()> {
        let Some(above) = path.parent() else {
            return Err(Error::invalid("the root cannot be moved, replaced or deleted (name what is in it)"));
        };
        let inode = self.inode(id);
        let parent = self.inode(inode.parent);
        self.check(caller, parent, Permission::Write, || above.to_string())?;
        self.check_sticky(caller, inode, || path.to_string())
    }

    pub(super) fn check_sticky(&self, caller: &Caller, inode: &Inode, path: impl FnOnce() -> String) -> Result<()> {
        let parent = self.inode(inode.parent);
        if parent.mode & STICKY == 0 || self.owns(caller, parent) || self.owns(caller, inode) {
            return Ok(());
        }
        Err(Error::permission_denied(format!("{} lies in a sticky directory, so only its owner may remove it", path())))
    }
}
