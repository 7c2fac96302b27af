//! openraft's types to our own messages and back, so that nothing stored or sent depends on its.

use std::collections::{BTreeMap, BTreeSet};

use openraft::{CommittedLeaderId, EntryPayload, LeaderId};
use rdfs_core::Result;
use rdfs_proto::required;
use rdfs_proto::store::{self, entry::Payload};

use super::{Entry, LogId, Member, Position, Vote};

type Membership = openraft::Membership<u64, Member>;

pub fn store_log_id(id: LogId) -> store::LogId {
    store::LogId { term: id.leader_id.term, leader: id.leader_id.node_id, index: id.index }
}

pub fn load_log_id(id: store::LogId) -> LogId {
    LogId::new(CommittedLeaderId::new(id.term, id.leader), id.index)
}

pub fn store_vote(vote: Vote) -> store::Vote {
    store::Vote { term: vote.leader_id.term, leader: vote.leader_id.node_id, committed: vote.committed }
}

pub fn load_vote(vote: Option<store::Vote>) -> Result<Vote> {
    let vote = required(vote, "vote")?;
    Ok(Vote { leader_id: LeaderId::new(vote.term, vote.leader), committed: vote.committed })
}

fn store_membership(membership: &Membership) -> store::Membership {
    let voters = |ids: &BTreeSet<u64>| store::Voters { ids: ids.iter().copied().collect() };
    let member = |(id, member): (&u64, &Member)| store::Member {
        id: *id,
        name: member.name.clone(),
        address: member.address.clone(),
    };
    store::Membership {
        voters: membership.get_joint_config().iter().map(voters).collect(),
        members: membership.nodes().map(member).collect(),
    }
}

fn load_membership(membership: store::Membership) -> Membership {
    let members =
        membership.members.into_iter().map(|store::Member { id, name, address }| (id, Member { name, address }));
    let voters = membership.voters.into_iter().map(|voters| voters.ids.into_iter().collect());
    Membership::new(voters.collect(), members.collect::<BTreeMap<_, _>>())
}

pub fn store_entry(entry: Entry) -> store::Entry {
    let payload = match entry.payload {
        EntryPayload::Blank => None,
        EntryPayload::Normal(batch) => Some(Payload::Batch(batch)),
        EntryPayload::Membership(membership) => Some(Payload::Membership(store_membership(&membership))),
    };
    store::Entry { id: Some(store_log_id(entry.log_id)), payload }
}

pub fn load_entry(entry: store::Entry) -> Result<Entry> {
    let payload = match entry.payload {
        None => EntryPayload::Blank,
        Some(Payload::Batch(batch)) => EntryPayload::Normal(batch),
        Some(Payload::Membership(membership)) => EntryPayload::Membership(load_membership(membership)),
    };
    Ok(Entry { log_id: load_log_id(required(entry.id, "log id")?), payload })
}

pub fn store_position(position: &Position) -> store::Position {
    store::Position {
        applied: position.last_log_id.map(store_log_id),
        membership_id: position.last_membership.log_id().map(store_log_id),
        membership: Some(store_membership(position.last_membership.membership())),
    }
}

pub fn load_position(position: store::Position) -> Position {
    let membership = load_membership(position.membership.unwrap_or_default());
    Position {
        last_log_id: position.applied.map(load_log_id),
        last_membership: openraft::StoredMembership::new(position.membership_id.map(load_log_id), membership),
        snapshot_id: position.applied.map_or(0, |id| id.index).to_string(),
    }
}
