//! Filling an empty metadata directory from a backup.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::path::Path;

use openraft::{CommittedLeaderId, Membership, StoredMembership};
use rdfs_core::{Error, Result, Settings, Timestamp};

use super::log::Log;
use super::{LogId, Member, Position, Vote, snapshot};
use crate::directory::Directory;

/// Fills an empty `namenode.dir` from a file that `rdfs admin backup` wrote.
///
/// The NameNode then starts as the only one of its cluster, in safe mode. Leaving safe mode deletes
/// the blocks that were written after the backup.
pub fn restore(backup: &Path, settings: &Settings) -> Result<()> {
    let load = || snapshot::Reader::open(&File::open(backup)?, backup)?.load();
    let mut namespace = load().map_err(|error| error.context(format!("cannot restore from {backup:?}")))?;
    namespace.prepare_restore(Timestamp::now());

    let settings = &settings.namenode;
    let directory = Directory::open(&settings.dir)?;
    if directory.established || directory.snapshot().exists() || directory.log().exists() {
        return Err(Error::already_exists(format!("{:?} holds metadata already (move it aside first)", settings.dir)));
    }
    let id = directory.member;
    let address = settings.advertise.as_ref().unwrap_or(&settings.listen).to_string();
    let members = BTreeMap::from([(id, Member { name: settings.name.clone(), address })]);
    let start = Some(LogId::new(CommittedLeaderId::new(1, id), 1));
    let last_membership = StoredMembership::new(start, Membership::new(vec![BTreeSet::from([id])], members));
    let position = Position { last_log_id: start, last_membership, snapshot_id: String::new() };

    let draft = directory.file("snapshot.new");
    directory.replace(&snapshot::write(&draft, &namespace, &position)?, &draft, &directory.snapshot())?;
    Log::open(&directory, start)?.put_vote(Vote::new(1, id))?;
    Ok(directory.write_identity(true)?)
}
