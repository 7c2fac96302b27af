//! Making directories, renaming and deleting.

use rdfs_core::{Error, InodeId, RemotePath, Result};
use rdfs_proto::store::Caller;
use rdfs_proto::v1;

use super::attributes::parse_mode;
use super::inode::{Body, Usage};
use super::trash::is_in_trash;
use super::tree::{Lookup, prefix};
use super::{Event, Namespace, Permission};

const DIRECTORY_MODE: u16 = 0o755;

impl Namespace {
    /// Checks that the caller may add the missing names of `path`.
    pub(super) fn check_new_name(
        &self,
        caller: &Caller,
        path: &RemotePath,
        lookup: Lookup,
        parents: bool,
    ) -> Result<()> {
        let existing = || path.names().count() - lookup.missing;
        if lookup.missing > 1 && !parents {
            let absent = prefix(path, existing() + 1);
            return Err(Error::not_found(format!("{absent} does not exist (make it with rdfs mkdir -p)")));
        }
        self.check(caller, self.inode(lookup.deepest), Permission::Write, || prefix(path, existing()))
    }

    /// Makes the missing directories above the last name of `path`, and returns its parent.
    pub(super) fn make_parents(&mut self, owner: &str, path: &RemotePath, lookup: Lookup) -> InodeId {
        let missing: Vec<&str> = path.names().rev().take(lookup.missing).skip(1).collect();
        missing
            .into_iter()
            .rev()
            .fold(lookup.deepest, |parent, name| self.make_directory(parent, name, owner, DIRECTORY_MODE))
    }

    pub(super) fn make_directory(&mut self, parent: InodeId, name: &str, owner: &str, mode: u16) -> InodeId {
        let id = self.new_inode(parent, owner, mode, Body::empty_directory());
        self.link(parent, name, id);
        id
    }

    pub(super) fn mkdir(&mut self, caller: &Caller, request: &v1::MkdirRequest) -> Result<()> {
        let path = RemotePath::parse(&request.path)?;
        let mode = request.mode.map_or(Ok(DIRECTORY_MODE), parse_mode)?;
        let lookup = self.lookup(&path, caller)?;
        if lookup.missing == 0 {
            return match self.inode(lookup.deepest).body {
                Body::Directory(_) if request.parents => Ok(()),
                Body::Directory(_) => {
                    Err(Error::already_exists(format!("{path} already exists (use -p to accept that)")))
                }
                Body::File(_) => {
                    Err(Error::already_exists(format!("{path} already exists as a file (choose another name)")))
                }
            };
        }
        self.check_new_name(caller, &path, lookup, request.parents)?;
        self.check_quota(lookup.deepest, Usage::of_directories(lookup.missing), None, &path)?;
        let parent = self.make_parents(&caller.user, &path, lookup);
        self.make_directory(parent, path.name().unwrap_or_default(), &caller.user, mode);
        Ok(())
    }

    pub(super) fn rename(&mut self, caller: &Caller, request: &v1::RenameRequest) -> Result<()> {
        let (source, target) = (RemotePath::parse(&request.source)?, RemotePath::parse(&request.target)?);
        let id = self.find(&source, caller)?;
        self.check_unlink(caller, id, &source)?;
        // The trash is emptied with every right, so things enter it only by the checks of a deletion.
        if !caller.superuser && is_in_trash(&target) {
            return Err(Error::permission_denied(format!("{target} is in the trash (put things there with rdfs rm)")));
        }
        let lookup = self.lookup(&target, caller)?;
        if source == target && request.overwrite {
            return Ok(());
        }
        if source != target && target.starts_with(&source) {
            return Err(Error::invalid(format!(
                "{target} is inside {source}, which cannot move into itself (choose another target)"
            )));
        }
        let replaced = (lookup.missing == 0).then_some(lookup.deepest);
        let (parent, freed) = match replaced {
            None => self.check_new_name(caller, &target, lookup, false).map(|()| (lookup.deepest, Usage::default()))?,
            Some(old) => {
                self.check_replace(caller, old, &target, request.overwrite, self.file(id).is_some())?;
                (self.inode(old).parent, self.inode(old).usage())
            }
        };
        self.check_quota(parent, self.inode(id).usage() - freed, Some(id), &target)?;
        let name = target.name().unwrap_or_default();
        if let Some(old) = replaced {
            self.unlink(name, old);
            self.bury(old);
        }
        self.relink(id, &source, parent, name);
        Ok(())
    }

    /// Moves `id` from `source` into `parent`, where it may inherit another policy.
    pub(super) fn relink(&mut self, id: InodeId, source: &RemotePath, parent: InodeId, name: &str) {
        let policy = self.policy_of(id);
        self.unlink(source.name().unwrap_or_default(), id);
        self.link(parent, name, id);
        if self.policy_of(id) != policy {
            self.note_new_rule(id);
        }
    }

    /// Has the blocks at and under `id` looked at again.
    pub(super) fn note_new_rule(&mut self, id: InodeId) {
        let inode = self.inode(id);
        if inode.usage().length > 0 {
            self.events.push(if inode.file().is_some() { Event::File(id) } else { Event::Tree });
        }
    }

    /// Checks that `old`, at `path`, may give way to a file or else to a directory.
    pub(super) fn check_replace(
        &self,
        caller: &Caller,
        old: InodeId,
        path: &RemotePath,
        overwrite: bool,
        by_file: bool,
    ) -> Result<()> {
        match (self.inode(old).directory(), by_file) {
            (Some(_), true) if overwrite => Err(Error::is_a_directory(format!(
                "{path} is a directory, which a file cannot replace (remove it first)"
            ))),
            (Some(_), _) if !overwrite => {
                Err(Error::already_exists(format!("{path} already exists as a directory (choose another name)")))
            }
            (None, false) if overwrite => Err(Error::not_a_directory(format!(
                "{path} is a file, which a directory cannot replace (remove it first)"
            ))),
            (None, _) if !overwrite => {
                Err(Error::already_exists(format!("{path} already exists (use -f to replace it)")))
            }
            (Some(directory), _) if directory.entries.len() > 0 => {
                Err(Error::not_empty(format!("{path} is not empty (remove it first)")))
            }
            _ => self.check_unlink(caller, old, path),
        }
    }

    pub(super) fn delete(&mut self, caller: &Caller, request: &v1::DeleteRequest) -> Result<v1::Deleted> {
        let path = RemotePath::parse(&request.path)?;
        let id = self.find(&path, caller)?;
        self.check_unlink(caller, id, &path)?;
        if !request.recursive && self.inode(id).usage().names() > 1 {
            return Err(Error::not_empty(format!("{path} is not empty (use -r to delete it with all it holds)")));
        }
        if request.trash
            && let Some(trash_path) = self.move_to_trash(caller, id, &path)?
        {
            return Ok(v1::Deleted { trash_path: trash_path.into() });
        }
        self.unlink(path.name().unwrap_or_default(), id);
        self.bury(id);
        Ok(v1::Deleted::default())
    }
}
