//! Who the NameNodes are: founding a cluster, joining one, and replacing or removing a member.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use openraft::ChangeMembers;
use rdfs_core::limits::{check_address, check_label};
use rdfs_core::settings::Address;
use rdfs_core::{ClusterId, Error, ErrorKind, Result};
use rdfs_proto::v1::admin_client::AdminClient;
use rdfs_proto::v1::raft_client::RaftClient;
use rdfs_proto::{error_of, required, store, v1};
use tokio::time::timeout;

use super::{Consensus, Member, blocking, stopped};

const ASK_TIMEOUT: Duration = Duration::from_secs(2);
/// For one attempt; a member that is still catching up asks again.
const JOIN_TIMEOUT: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_millis(50);
const MAX_MEMBERS: usize = 9;

impl Consensus {
    /// Returns once this NameNode is a voter under its present name and address.
    pub(super) async fn take_seat(&self, peers: &[Address]) -> Result<()> {
        let mut complaint = String::new();
        loop {
            let membership = self.membership();
            let is_voter = membership.voter_ids().any(|id| id == self.directory.member);
            if is_voter && membership.get_node(&self.directory.member) == Some(&self.me) {
                break;
            }
            if self.directory.established && !is_voter {
                return Err(Error::incompatible(
                    "this NameNode was removed from its cluster (empty namenode.dir to join again)",
                ));
            }
            match self.found_or_join(peers).await {
                Err(error) if matches!(error.kind(), ErrorKind::Incompatible | ErrorKind::AlreadyExists) => {
                    return Err(error);
                }
                Err(error) if error.message() != complaint => {
                    tracing::info!("waiting to join the cluster: {error}");
                    error.message().clone_into(&mut complaint);
                }
                _ => {}
            }
            let mut changes = self.raft.server_metrics();
            changes.mark_unchanged();
            if self.membership() == membership {
                let _ = timeout(RETRY, changes.changed()).await;
            }
        }
        self.establish().await
    }

    /// From here on, a missing log is damage and not a fresh start.
    pub(super) async fn establish(&self) -> Result<()> {
        let directory = self.directory.clone();
        let write =
            || blocking(move || if directory.established { Ok(()) } else { Ok(directory.write_identity(true)?) });
        self.established.get_or_try_init(write).await.copied()
    }

    async fn found_or_join(&self, peers: &[Address]) -> Result<()> {
        let mut others: BTreeSet<String> = peers.iter().map(ToString::to_string).collect();
        let membership = self.membership();
        let fellows = membership.nodes().filter(|(id, _)| **id != self.directory.member);
        others.extend(fellows.map(|(_, member)| member.address.clone()));
        others.remove(&self.me.address);
        let is_first = peers.first().is_none_or(|first| first.as_str() == self.me.address);
        if is_first && !self.raft.is_initialized().await.map_err(stopped)? && self.are_all_empty(&others).await {
            tracing::info!("founding a new cluster");
            return self
                .raft
                .initialize(BTreeMap::from([(self.directory.member, self.me.clone())]))
                .await
                .map_err(stopped);
        }
        let member =
            store::Member { id: self.directory.member, name: self.me.name.clone(), address: self.me.address.clone() };
        let cluster = self.cluster().map(ClusterId::to_vec).unwrap_or_default().into();
        let request = v1::JoinRequest { member: Some(member), cluster };
        if self.require_leader().is_ok() {
            return self.admit(request).await;
        }
        if others.is_empty() {
            return Err(Error::unavailable("it is the only member, and does not lead yet"));
        }
        let mut refusals = Vec::new();
        for address in others {
            let mut client = RaftClient::new(self.network.transport.connect(&address)?);
            let error = match timeout(JOIN_TIMEOUT, client.join(request.clone())).await {
                Ok(Ok(_)) => return Ok(()),
                Ok(Err(status)) => error_of(status).context(address),
                Err(_) => Error::unavailable("no answer").context(address),
            };
            if matches!(error.kind(), ErrorKind::Incompatible | ErrorKind::AlreadyExists) {
                return Err(error);
            }
            refusals.push(error.to_string());
        }
        Err(Error::unavailable(refusals.join("; ")))
    }

    async fn role_at(&self, address: &str) -> Option<v1::NameNodeRole> {
        let mut client = AdminClient::new(self.network.transport.connect(address).ok()?);
        Some(timeout(ASK_TIMEOUT, client.role(v1::Empty {})).await.ok()?.ok()?.into_inner())
    }

    /// Every peer must say so itself: a silent one may hold the cluster that this one has lost.
    async fn are_all_empty(&self, peers: &BTreeSet<String>) -> bool {
        let roles = futures::future::join_all(peers.iter().map(|address| self.role_at(address))).await;
        roles.iter().all(|role| role.as_ref().is_some_and(|role| role.term == 0 && role.cluster.is_empty()))
    }

    /// On the leader: makes the caller a voter, in place of any member with its name.
    pub(super) async fn admit(&self, request: v1::JoinRequest) -> Result<()> {
        let store::Member { id, name, address } = required(request.member, "member")?;
        check_label("NameNode's name", &name)?;
        check_address(&address)?;
        self.require_leader()?;
        if !request.cluster.is_empty() && Some(ClusterId::from_slice(&request.cluster)?) != self.cluster() {
            return Err(Error::incompatible("it belongs to another cluster (check namenode.peers and namenode.dir)"));
        }
        let _one_at_a_time = self.changing.lock().await;
        let membership = self.membership();
        let namesakes: BTreeMap<_, _> =
            membership.nodes().filter(|(other, member)| **other != id && member.name == name).collect();
        for old in namesakes.values().filter(|old| old.address != address) {
            if self.role_at(&old.address).await.is_some_and(|role| role.name == name) {
                let other = &old.address;
                return Err(Error::already_exists(format!(
                    "the NameNode at {other} is named {name} too (change namenode.name)"
                )));
            }
        }
        if membership.get_node(&id).is_none() && membership.nodes().count() - namesakes.len() >= MAX_MEMBERS {
            return Err(Error::invalid(format!("a cluster has at most {MAX_MEMBERS} NameNodes (remove one first)")));
        }
        tracing::info!(name, address, "admitting a NameNode");
        self.change(ChangeMembers::SetNodes(BTreeMap::from([(id, Member { name, address })]))).await?;
        let last = self.raft.metrics().borrow().last_log_index;
        let wait = self.raft.wait(Some(JOIN_TIMEOUT));
        let has_caught_up = |metrics: &openraft::RaftMetrics<u64, Member>| {
            metrics.replication.as_ref().and_then(|all| *all.get(&id)?).map(|matched| matched.index) >= last
        };
        wait.metrics(has_caught_up, "catch up").await.map_err(|_| Error::unavailable("it is still catching up"))?;
        self.reseat(namesakes.keys().map(|id| **id).collect(), Some(id)).await
    }

    /// On the leader: takes the member with this name out of the cluster.
    pub async fn remove(&self, name: &str) -> Result<()> {
        let _one_at_a_time = self.changing.lock().await;
        let membership = self.membership();
        let leaving: BTreeSet<u64> =
            membership.nodes().filter(|(_, member)| member.name == name).map(|(id, _)| *id).collect();
        if leaving.is_empty() {
            return Err(Error::not_found(format!("there is no NameNode named {name:?} (see rdfs admin namenodes)")));
        }
        let staying: Vec<u64> = membership.voter_ids().filter(|id| !leaving.contains(id)).collect();
        if staying.iter().filter(|id| self.is_reachable(**id)).count() * 2 <= staying.len() {
            return Err(Error::invalid(format!(
                "without {name} no majority of the NameNodes is running (start or add one first)"
            )));
        }
        self.reseat(leaving, None).await
    }

    async fn reseat(&self, leaving: BTreeSet<u64>, joining: Option<u64>) -> Result<()> {
        let membership = self.membership();
        let learners: BTreeSet<u64> = membership.learner_ids().filter(|id| leaving.contains(id)).collect();
        if !learners.is_empty() {
            self.change(ChangeMembers::RemoveNodes(learners)).await?;
        }
        let voters = membership.voter_ids().filter(|id| !leaving.contains(id)).chain(joining);
        self.change(ChangeMembers::ReplaceAllVoters(voters.collect())).await
    }

    /// Finishes a change of voters that an earlier leader left half done.
    pub(super) async fn finish_change(&self) -> Result<()> {
        let _one_at_a_time = self.changing.lock().await;
        match self.membership().get_joint_config().as_slice() {
            [_, goal] => self.change(ChangeMembers::ReplaceAllVoters(goal.clone())).await,
            _ => Ok(()),
        }
    }

    /// Runs to its end even if the caller leaves, since it takes two steps.
    async fn change(&self, change: ChangeMembers<u64, Member>) -> Result<()> {
        let raft = self.raft.clone();
        tokio::spawn(async move { raft.change_membership(change, false).await.map(drop).map_err(stopped) })
            .await
            .map_err(stopped)?
    }
}
