//! The replicated log, through openraft. One NameNode and three run the same code.
//!
//! The rest of the NameNode sees three things: [`Consensus::propose`] makes a command durable and
//! applies it, [`Consensus::confirm`] makes the reads after it current, and
//! [`Consensus::reign`] says whether this NameNode leads.

mod log;
mod machine;
mod membership;
mod network;
mod proposer;
mod restore;
mod service;
pub mod snapshot;
#[cfg(test)]
mod tests;
mod wire;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use openraft::{AnyError, ServerState, SnapshotPolicy};
use rdfs_core::settings::{Address, NameNodeSettings};
use rdfs_core::{ClusterId, Error, Result, Term, Timestamp};
use rdfs_proto::store::{Batch, Command, command};
use rdfs_proto::v1::reply::Answer;
use rdfs_proto::{Transport, v1};
pub use restore::restore;
pub use service::Service;
use tokio::sync::{Mutex, OnceCell, mpsc, oneshot, watch};

use self::log::Log;
use self::machine::Machine;
use self::network::Network;
use crate::directory::Directory;
use crate::namespace::Namespace;
use crate::state::SharedState;

/// A NameNode, as the others know it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Member {
    name: String,
    address: String,
}

openraft::declare_raft_types!(pub Types: D = Batch, R = Vec<Answer>, Node = Member, Entry = Entry, SnapshotData = std::fs::File);

type Raft = openraft::Raft<Types>;
type Entry = openraft::Entry<Types>;
type LogId = openraft::LogId<u64>;
type Vote = openraft::Vote<u64>;
type StorageResult<T> = Result<T, openraft::StorageError<u64>>;
/// How much of the log a namespace holds.
pub type Position = openraft::SnapshotMeta<u64, Member>;

const POLL: Duration = Duration::from_millis(100);
/// A follower that is this little behind a snapshot still catches up from the log.
const ENTRIES_KEPT: u64 = 64;

fn any_error(error: &Error) -> AnyError {
    AnyError::error(error.message())
}

fn stopped(error: impl std::fmt::Display) -> Error {
    Error::unavailable(format!("the NameNodes cannot agree just now: {error}"))
}

pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|error| Error::unavailable(format!("the NameNode is stopping: {error}")))?
}

pub struct Consensus {
    raft: Raft,
    machine: Machine,
    network: Network,
    directory: Arc<Directory>,
    state: SharedState,
    me: Member,
    settings: NameNodeSettings,
    proposals: mpsc::Sender<proposer::Proposal>,
    reign: watch::Sender<Option<Term>>,
    /// The only voter cannot be deposed, so its reads need no confirming.
    alone: AtomicBool,
    checks_started: AtomicU64,
    /// The latest check of leadership, and whether it held.
    last_check: Mutex<(u64, bool)>,
    changing: Mutex<()>,
    established: OnceCell<()>,
}

impl Consensus {
    pub async fn open(
        directory: Directory,
        settings: &NameNodeSettings,
        address: &Address,
        state: SharedState,
        transport: Transport,
    ) -> Result<Self> {
        let directory = Arc::new(directory);
        let stores = (directory.clone(), state.clone());
        let (machine, log) = blocking(move || {
            let machine = Machine::open(stores.0.clone(), stores.1)?;
            Ok((machine.clone(), Log::open(&stores.0, machine.applied())?))
        })
        .await?;
        let election_ms = settings.election_timeout.as_millis() as u64;
        let config = openraft::Config {
            heartbeat_interval: election_ms / 3,
            election_timeout_min: election_ms,
            election_timeout_max: election_ms * 3 / 2,
            snapshot_policy: SnapshotPolicy::Never,
            max_in_snapshot_log_to_keep: ENTRIES_KEPT,
            ..Default::default()
        };
        let network = Network { transport, answered: Arc::default() };
        let raft = Raft::new(directory.member, Arc::new(config), network.clone(), log, machine.clone()).await;
        let raft = raft.map_err(|error| directory.damaged(error))?;
        // The first metrics, which hold the stored membership, come out as Raft's loop starts.
        let stored = raft
            .with_raft_state(|state| state.membership_state.effective().membership().clone())
            .await
            .map_err(stopped)?;
        if directory.established && stored.voter_ids().next().is_none() {
            return Err(directory.damaged("its log is empty"));
        }
        let _ = raft.server_metrics().wait_for(|metrics| metrics.membership_config.membership() == &stored).await;
        let (proposals, queue) = mpsc::channel(proposer::QUEUE_LENGTH);
        tokio::spawn(proposer::run(raft.clone(), queue));
        Ok(Self {
            raft,
            machine,
            network,
            directory,
            state,
            me: Member { name: settings.name.clone(), address: address.to_string() },
            settings: settings.clone(),
            proposals,
            reign: watch::Sender::new(None),
            alone: AtomicBool::new(false),
            checks_started: AtomicU64::new(0),
            last_check: Mutex::new((0, false)),
            changing: Mutex::new(()),
            established: OnceCell::new(),
        })
    }

    /// Runs until a fault that the NameNode cannot go on after.
    pub async fn run(&self) -> Error {
        let seated = async {
            match self.take_seat(&self.settings.peers).await {
                Ok(()) => std::future::pending().await,
                Err(error) => error,
            }
        };
        tokio::select! {
            error = seated => error,
            error = self.keep_house() => error,
            error = self.take_turns() => error,
        }
    }

    async fn keep_house(&self) -> Error {
        loop {
            if let Err(fault) = &self.raft.metrics().borrow().running_state {
                return Error::io(format!(
                    "cannot keep the metadata in {:?}: {fault} (check that disk)",
                    self.settings.dir
                ));
            }
            if self.machine.needs_snapshot(self.settings.snapshot_after.0) {
                let _ = self.raft.trigger().snapshot().await;
            }
            tokio::time::sleep(POLL).await;
        }
    }

    /// The vote that this NameNode leads by, unless it has lost touch with the majority.
    fn leading_vote(&self) -> Option<Vote> {
        let metrics = self.raft.metrics();
        let metrics = metrics.borrow();
        let alone = metrics.membership_config.voter_ids().eq([self.directory.member]);
        self.alone.store(alone, Ordering::Release);
        let cut_off = metrics
            .millis_since_quorum_ack
            .is_some_and(|silence| Duration::from_millis(silence) > 4 * self.settings.election_timeout);
        (metrics.state == ServerState::Leader && (alone || !cut_off)).then_some(metrics.vote)
    }

    async fn until_vote_is_not(&self, vote: Option<Vote>) {
        let mut changes = self.raft.server_metrics();
        while self.leading_vote() == vote {
            if let Ok(Err(_)) = tokio::time::timeout(POLL, changes.changed()).await {
                tokio::time::sleep(POLL).await;
            }
        }
    }

    async fn take_turns(&self) -> Error {
        loop {
            let vote = self.leading_vote();
            tokio::select! {
                () = self.until_vote_is_not(vote) => {}
                error = self.lead(), if vote.is_some() => return error,
            }
            if self.reign.send_replace(None).is_some() {
                tracing::info!("no longer the leader");
                self.state.write().replicas.resign();
            }
        }
    }

    /// A reign starts with a command of its own. Once that is applied, so is everything that earlier
    /// leaders acknowledged; and its term is higher than theirs, which Raft's is not after a restart.
    async fn lead(&self) -> Error {
        if let Err(error) = self.establish().await {
            return error;
        }
        while self.commit(command::Kind::Lead(ClusterId::random().to_vec().into())).await.is_err() {
            tokio::time::sleep(POLL).await;
        }
        let term = {
            let mut state = self.state.write();
            let (namespace, replicas) = state.parts();
            replicas.lead(namespace);
            namespace.term
        };
        tracing::info!(%term, "now the leader");
        self.reign.send_replace(Some(term));
        while self.finish_change().await.is_err() {
            tokio::time::sleep(POLL).await;
        }
        std::future::pending().await
    }

    /// The term, while this NameNode leads and has caught up.
    pub fn reign(&self) -> watch::Receiver<Option<Term>> {
        self.reign.subscribe()
    }

    pub fn require_leader(&self) -> Result<Term> {
        let reign = *self.reign.borrow();
        reign.ok_or_else(|| match self.leader() {
            Some(leader) => Error::not_leader(format!(
                "{} is not the leader ({} at {} is)",
                self.me.name, leader.name, leader.address
            )),
            None => Error::not_leader(format!(
                "{} knows no leader yet (a majority of the NameNodes must be running)",
                self.me.name
            )),
        })
    }

    /// The leader, if it is known and another.
    fn leader(&self) -> Option<Member> {
        let metrics = self.raft.server_metrics();
        let metrics = metrics.borrow();
        metrics
            .membership_config
            .membership()
            .get_node(&metrics.current_leader.filter(|id| *id != metrics.id)?)
            .cloned()
    }

    /// `error` for the wire, where a follower's refusal names the leader.
    pub fn refusal(&self, error: Error) -> v1::Error {
        let leader = if error.kind() == rdfs_core::ErrorKind::NotLeader { self.leader() } else { None };
        v1::Error { leader: leader.map(|leader| leader.address).unwrap_or_default(), ..error.into() }
    }

    async fn commit(&self, kind: command::Kind) -> Result<Answer> {
        let (sender, answer) = oneshot::channel();
        let unknown = || Error::not_leader("the leader changed while the change was being made");
        let command = Command { time: Timestamp::now().0, kind: Some(kind) };
        self.proposals.send((command, sender)).await.map_err(|_| unknown())?;
        answer.await.map_err(|_| unknown())
    }

    /// Returns once the command is on the disks of a majority and has been applied here.
    pub async fn propose(&self, kind: command::Kind) -> Result<Answer> {
        let (term, mut reign) = (self.require_leader()?, self.reign());
        let answer = tokio::select! {
            biased;
            answer = self.commit(kind) => answer?,
            _ = reign.wait_for(|now| *now != Some(term)) => return Err(Error::not_leader("the leader has lost its majority")),
        };
        match answer {
            Answer::Error(error) => Err(error.into()),
            answer => Ok(answer),
        }
    }

    /// Makes sure that the state holds every change acknowledged before this call, by any leader.
    /// Concurrent calls share one round of heartbeats.
    pub async fn confirm(&self) -> Result<()> {
        self.require_leader()?;
        if self.alone.load(Ordering::Acquire) {
            return Ok(());
        }
        let too_early = self.checks_started.load(Ordering::SeqCst);
        let mut last = self.last_check.lock().await;
        if last.0 <= too_early {
            let check = self.checks_started.fetch_add(1, Ordering::SeqCst) + 1;
            *last = (check, self.raft.ensure_linearizable().await.is_ok());
        }
        if last.1 {
            Ok(())
        } else {
            Err(Error::not_leader(format!("{} cannot confirm that it still leads", self.me.name)))
        }
    }

    fn membership(&self) -> openraft::Membership<u64, Member> {
        self.raft.server_metrics().borrow().membership_config.membership().clone()
    }

    fn cluster(&self) -> Option<ClusterId> {
        self.state.read().namespace.cluster
    }

    fn is_reachable(&self, member: u64) -> bool {
        let answered = self.network.answered.lock().get(&member).copied();
        member == self.directory.member || answered.is_some_and(|at| at.elapsed() < 3 * self.settings.election_timeout)
    }

    pub fn address(&self) -> &str {
        &self.me.address
    }

    pub fn addresses(&self) -> Vec<String> {
        self.membership().nodes().map(|(_, member)| member.address.clone()).collect()
    }

    /// Whether a leader is known, be it this NameNode or another.
    pub fn has_leader(&self) -> Result<()> {
        if self.leader().is_some() { Ok(()) } else { self.require_leader().map(drop) }
    }

    pub fn role(&self) -> v1::NameNodeRole {
        let metrics = self.raft.metrics().borrow().clone();
        let role = match metrics.state {
            ServerState::Leader if self.require_leader().is_ok() => "leader",
            ServerState::Leader | ServerState::Candidate => "candidate",
            ServerState::Follower => "follower",
            ServerState::Learner | ServerState::Shutdown => "learner",
        };
        v1::NameNodeRole {
            name: self.me.name.clone(),
            address: self.me.address.clone(),
            role: role.to_owned(),
            term: metrics.current_term,
            log_index: metrics.last_applied.map_or(0, |id| id.index),
            reachable: true,
            cluster: self.cluster().map(ClusterId::to_vec).unwrap_or_default().into(),
        }
    }

    /// Every member, as the leader sees it, in order of name.
    pub fn roles(&self) -> Vec<v1::NameNodeRole> {
        let (own, membership) = (self.role(), self.membership());
        let replicated = self.raft.metrics().borrow().replication.clone().unwrap_or_default();
        let votes = |id| membership.get_joint_config().iter().all(|voters| voters.contains(id));
        let role = |(id, member): (_, &Member)| v1::NameNodeRole {
            name: member.name.clone(),
            address: member.address.clone(),
            role: if id == &self.directory.member {
                &own.role
            } else if votes(id) {
                "follower"
            } else {
                "learner"
            }
            .to_owned(),
            log_index: replicated.get(id).copied().flatten().map_or(0, |matched| matched.index),
            reachable: self.is_reachable(*id),
            ..own.clone()
        };
        let mut roles: Vec<_> = membership.nodes().map(role).collect();
        roles.sort_by(|a, b| a.name.cmp(&b.name));
        roles
    }

    /// The namespace as it is now, for a backup.
    pub fn freeze(&self) -> (Namespace, Position) {
        self.machine.freeze()
    }

    pub async fn stop(&self) {
        self.reign.send_replace(None);
        let _ = self.raft.shutdown().await;
    }
}
