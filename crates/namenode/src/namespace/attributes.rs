//! Changing what is said about a file or directory: mode, owner, times, replication, policy, quotas.

use rdfs_core::limits::{check_label, check_replication};
use rdfs_core::{Error, InodeId, PolicyKind, RemotePath, Result, Timestamp};
use rdfs_proto::store::{AdjustReplication, Caller};
use rdfs_proto::v1;

use super::inode::Usage;
use super::{Event, Namespace, Permission};

/// The end of the year 9999, past which calendars give up.
const LATEST_TIME: u64 = 253_402_207_200_000;

pub fn parse_mode(mode: u32) -> Result<u16> {
    let valid = u16::try_from(mode).ok().filter(|mode| *mode <= 0o1777);
    valid.ok_or_else(|| Error::invalid(format!("the mode {mode:o} is out of range (choose 0 to 1777, in octal)")))
}

/// The empty name stands for no policy of one's own.
pub fn parse_policy(name: &str) -> Result<Option<PolicyKind>> {
    if name.is_empty() { Ok(None) } else { name.parse().map(Some) }
}

/// The replication that a request asks for, where 0 is `default`, and whether it was set by hand.
pub fn parse_replication(asked: u32, default: u32) -> Result<(u8, bool)> {
    Ok((check_replication(if asked == 0 { default } else { asked })?, asked != 0))
}

impl Namespace {
    pub(super) fn set_attributes(
        &mut self,
        caller: &Caller,
        request: &v1::SetAttributesRequest,
        default_replication: u32,
    ) -> Result<()> {
        let path = RemotePath::parse(&request.path)?;
        let mode = request.mode.map(parse_mode).transpose()?;
        let policy = request.policy.as_deref().map(parse_policy).transpose()?;
        let replication = request.replication.map(|asked| parse_replication(asked, default_replication)).transpose()?;
        for name in request.owner.iter().chain(&request.group) {
            check_label("name of an owner or group", name)?;
        }
        if request.modified.max(request.accessed) > Some(LATEST_TIME) {
            return Err(Error::invalid("the time is past the year 9999 (give milliseconds since 1970)"));
        }
        let id = self.find(&path, caller)?;
        self.check_may_set(caller, id, &path, request)?;
        match (self.file(id), replication) {
            (None, Some(_)) => {
                return Err(Error::is_a_directory(format!("{path} is a directory, and only files have a replication")));
            }
            (Some(_), _) if request.name_quota.or(request.space_quota).is_some() => {
                return Err(Error::not_a_directory(format!("{path} is a file, and only directories have quotas")));
            }
            (_, Some((replication, by_hand))) => self.set_replication(id, replication, by_hand, &path)?,
            (_, None) => {}
        }

        let [owner, group] =
            [&request.owner, &request.group].map(|name| name.as_ref().map(|name| self.principals.intern(name)));
        let old_policy = self.policy_of(id);
        let inode = self.inode_mut(id);
        inode.mode = mode.unwrap_or(inode.mode);
        inode.owner = owner.unwrap_or(inode.owner);
        inode.group = group.unwrap_or(inode.group);
        inode.modified = request.modified.map_or(inode.modified, Timestamp);
        inode.accessed = request.accessed.map_or(inode.accessed, Timestamp);
        inode.policy = policy.unwrap_or(inode.policy);
        if let Some(directory) = self.directory_mut(id) {
            directory.name_quota = request.name_quota.or(directory.name_quota).filter(|quota| *quota > 0);
            directory.space_quota = request.space_quota.or(directory.space_quota).filter(|quota| *quota > 0);
        }
        if self.policy_of(id) != old_policy {
            self.note_new_rule(id);
        }
        Ok(())
    }

    fn check_may_set(
        &self,
        caller: &Caller,
        id: InodeId,
        path: &RemotePath,
        request: &v1::SetAttributesRequest,
    ) -> Result<()> {
        if caller.superuser {
            return Ok(());
        }
        let inode = self.inode(id);
        let refuse = |who: &str, what: &str| {
            Err(Error::permission_denied(format!("only {who} may change the {what} of {path}")))
        };
        if request.name_quota.or(request.space_quota).is_some() {
            return refuse("an administrator", "quotas");
        }
        if request.owner.as_ref().is_some_and(|owner| *owner != caller.user) {
            return refuse("an administrator", "owner");
        }
        if request.group.as_ref().is_some_and(|group| !caller.groups.contains(group)) {
            return refuse("an administrator or a member of the new group", "group");
        }
        let needs_owner =
            request.mode.is_some() || request.owner.is_some() || request.group.is_some() || request.policy.is_some();
        if needs_owner && !self.owns(caller, inode) {
            return refuse("its owner", "mode, owner, group or policy");
        }
        if request.replication.is_some() || request.modified.or(request.accessed).is_some() && !self.owns(caller, inode)
        {
            self.check(caller, inode, Permission::Write, || path.to_string())?;
        }
        Ok(())
    }

    fn set_replication(
        &mut self,
        id: InodeId,
        replication: u8,
        by_hand: bool,
        what: &dyn std::fmt::Display,
    ) -> Result<()> {
        let Some(file) = self.file(id) else { return Ok(()) };
        let growth = Usage::of_bytes(file.length, replication) - Usage::of_bytes(file.length, file.replication);
        self.check_quota(id, growth, None, what)?;
        self.change_file(id, |file| (file.replication, file.set_by_hand) = (replication, by_hand));
        self.popular.remove(&id);
        self.events.push(Event::File(id));
        Ok(())
    }

    pub(super) fn adjust_replication(&mut self, change: AdjustReplication) -> Result<()> {
        let id = InodeId(change.inode);
        if self.file(id).is_some_and(|file| !file.set_by_hand) {
            self.set_replication(id, check_replication(change.replication)?, false, &"another replica")?;
            if !change.path.is_empty() {
                self.popular.insert(id, change.path);
            }
        }
        Ok(())
    }
}
