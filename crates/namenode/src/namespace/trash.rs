//! The trash: `/.Trash/USER/TIME/` and then the path that the thing had.

use std::time::Duration;

use rdfs_core::{Error, InodeId, RemotePath, Result, Timestamp};
use rdfs_proto::store::Caller;

use super::Namespace;
use super::inode::{ROOT, Usage};
use super::tree::Lookup;

const TRASH: &str = ".Trash";
/// Names sort by time, and hold no colon, which Hadoop's clients cannot take in a path.
const TIME_FORMAT: &str = "%Y%m%dT%H%M%S";
const TIME_BYTES: usize = 15;

fn time_name(time: Timestamp) -> String {
    jiff::Timestamp::from_millisecond(time.0 as i64).unwrap_or_default().strftime(TIME_FORMAT).to_string()
}

pub fn is_in_trash(path: &RemotePath) -> bool {
    path.names().next() == Some(TRASH)
}

impl Namespace {
    /// Returns where it went, or `None` if it is in the trash already and should go for good.
    pub(super) fn move_to_trash(
        &mut self,
        caller: &Caller,
        id: InodeId,
        path: &RemotePath,
    ) -> Result<Option<RemotePath>> {
        if is_in_trash(path) {
            return Ok(None);
        }
        let refused = |error: Error| {
            Error::new(error.kind(), format!("{path} cannot go to the trash; use --skip-trash to delete it: {error}"))
        };
        let user = caller.user.replace('%', "%25").replace('/', "%2F");
        let own = RemotePath::root().join(TRASH)?.join(&user).map_err(refused)?;
        let (target, lookup) = self.free_place(&own, id, path).map_err(refused)?;
        let growth = self.inode(id).usage() + Usage::of_directories(lookup.missing - 1);
        self.check_quota(lookup.deepest, growth, Some(id), &target).map_err(refused)?;

        let root_owner = self.principals.name(self.inode(ROOT).owner).to_owned();
        let mut parent = ROOT;
        for (name, owner, mode) in [(TRASH, &root_owner, 0o755), (&user, &caller.user, 0o700)] {
            parent = self.child(parent, name).unwrap_or_else(|| self.make_directory(parent, name, owner, mode));
        }
        let lookup = self.lookup(&target, &Self::system())?;
        let parent = self.make_parents(&caller.user, &target, lookup);
        self.relink(id, path, parent, target.name().unwrap_or_default());
        Ok(Some(target))
    }

    /// What is deleted in the same second shares a directory, unless the names collide.
    fn free_place(&self, own: &RemotePath, id: InodeId, path: &RemotePath) -> Result<(RemotePath, Lookup)> {
        let place = |time: String| {
            let target = path.names().try_fold(own.join(&time)?, |above, name| above.join(name))?;
            match self.lookup(&target, &Self::system())? {
                Lookup { missing: 0, .. } => Err(Error::already_exists(format!("{target} already exists"))),
                lookup => Ok((target, lookup)),
            }
        };
        let time = time_name(self.now);
        place(time.clone()).or_else(|_| place(format!("{time}-{id}")))
    }

    fn child(&self, directory: InodeId, name: &str) -> Option<InodeId> {
        self.inode(directory).directory()?.entries.get(name)
    }

    /// The caller for what the NameNode does of its own accord.
    pub fn system() -> Caller {
        Caller { user: "rdfs".to_owned(), groups: Vec::new(), superuser: true }
    }

    /// Some of the directories in the trash that are older than `expiry`.
    pub fn expired_trash(&self, now: Timestamp, expiry: Duration) -> Vec<String> {
        let entries = |id: InodeId| self.inode(id).directory().into_iter().flat_map(|found| found.entries.after(""));
        let cutoff = time_name(Timestamp(now.0.saturating_sub(expiry.as_millis() as u64)));
        let is_time = |name: &str| {
            name.get(..TIME_BYTES).is_some_and(|time| jiff::civil::DateTime::strptime(TIME_FORMAT, time).is_ok())
        };
        let mut expired = Vec::new();
        for (user, own) in self.child(ROOT, TRASH).into_iter().flat_map(entries) {
            let older = entries(own).map(|(name, _)| name).take_while(|name| *name < cutoff.as_str()).take(1000);
            expired.extend(older.filter(|name| is_time(name)).map(|name| format!("/{TRASH}/{user}/{name}")));
        }
        expired
    }
}
