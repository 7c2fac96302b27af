//! Raft's messages to the other NameNodes.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::StreamExt;
use openraft::error::{Fatal, RPCError, RaftError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::{Backoff, RPCOption};
use openraft::raft::{AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, VoteRequest, VoteResponse};
use openraft::{RaftNetwork, RaftNetworkFactory, Snapshot};
use parking_lot::Mutex;
use rdfs_core::Result;
use rdfs_proto::v1::append_entries_response::Outcome;
use rdfs_proto::v1::raft_client::RaftClient;
use rdfs_proto::{Connection, Transport, error_of, required, v1};
use rustc_hash::FxHashMap;
use tokio_util::io::ReaderStream;

use super::wire::{load_log_id, load_vote, store_entry, store_log_id, store_vote};
use super::{Member, Types, Vote};

const SNAPSHOT_PIECE_BYTES: usize = 1 << 20;

type CallResult<T> = Result<T, RPCError<u64, Member, RaftError<u64>>>;

#[derive(Clone)]
pub struct Network {
    pub transport: Transport,
    /// When each member last answered.
    pub answered: Arc<Mutex<FxHashMap<u64, Instant>>>,
}

pub struct Peer {
    network: Network,
    member: u64,
    address: String,
}

impl RaftNetworkFactory<Types> for Network {
    type Network = Peer;

    async fn new_client(&mut self, member: u64, node: &Member) -> Peer {
        Peer { network: self.clone(), member, address: node.address.clone() }
    }
}

impl Peer {
    fn client(&self) -> Result<RaftClient<Connection>> {
        self.network.transport.connect(&self.address).map(RaftClient::new)
    }

    async fn send_entries(&self, request: AppendEntriesRequest<Types>) -> Result<AppendEntriesResponse<u64>> {
        let request = v1::AppendEntriesRequest {
            member: self.member,
            vote: Some(store_vote(request.vote)),
            previous: request.prev_log_id.map(store_log_id),
            entries: request.entries.into_iter().map(store_entry).collect(),
            committed: request.leader_commit.map(store_log_id),
        };
        let response = self.client()?.append_entries(request).await.map_err(error_of)?.into_inner();
        self.network.answered.lock().insert(self.member, Instant::now());
        Ok(match required(response.outcome, "outcome")? {
            Outcome::Success(_) => AppendEntriesResponse::Success,
            Outcome::Conflict(_) => AppendEntriesResponse::Conflict,
            Outcome::HigherVote(vote) => AppendEntriesResponse::HigherVote(load_vote(Some(vote))?),
        })
    }

    async fn ask_for_vote(&self, request: VoteRequest<u64>) -> Result<VoteResponse<u64>> {
        let (vote, last) = (Some(store_vote(request.vote)), request.last_log_id.map(store_log_id));
        let request = v1::VoteRequest { member: self.member, vote, last };
        let response = self.client()?.request_vote(request).await.map_err(error_of)?.into_inner();
        Ok(VoteResponse {
            vote: load_vote(response.vote)?,
            vote_granted: response.granted,
            last_log_id: response.last.map(load_log_id),
        })
    }

    async fn send_snapshot(&self, vote: Vote, file: std::fs::File) -> Result<SnapshotResponse<u64>> {
        let first = v1::SnapshotPiece { member: self.member, vote: Some(store_vote(vote)), ..Default::default() };
        // A failed read ends the stream early, and the receiver refuses what is cut short.
        let data =
            ReaderStream::with_capacity(tokio::fs::File::from_std(file), SNAPSHOT_PIECE_BYTES).filter_map(|data| {
                std::future::ready(data.ok().map(|data| v1::SnapshotPiece { data, ..Default::default() }))
            });
        let pieces = futures::stream::iter([first]).chain(data);
        let vote = self.client()?.install_snapshot(pieces).await.map_err(error_of)?.into_inner();
        Ok(SnapshotResponse::new(load_vote(Some(vote))?))
    }
}

impl RaftNetwork<Types> for Peer {
    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Types>,
        _: RPCOption,
    ) -> CallResult<AppendEntriesResponse<u64>> {
        self.send_entries(request).await.map_err(|error| Unreachable::new(&error).into())
    }

    async fn vote(&mut self, request: VoteRequest<u64>, _: RPCOption) -> CallResult<VoteResponse<u64>> {
        self.ask_for_vote(request).await.map_err(|error| Unreachable::new(&error).into())
    }

    async fn full_snapshot(
        &mut self,
        vote: Vote,
        snapshot: Snapshot<Types>,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<u64>, StreamingError<Types, Fatal<u64>>> {
        tokio::select! {
            closed = cancel => Err(closed.into()),
            sent = self.send_snapshot(vote, *snapshot.snapshot) => sent.map_err(|error| Unreachable::new(&error).into()),
        }
    }

    fn backoff(&self) -> Backoff {
        // A member that restarts must hear from the leader before its own election timer runs out.
        Backoff::new(std::iter::repeat(Duration::from_millis(100)))
    }
}
