//! Raft's messages from the other NameNodes.

use std::path::Path;
use std::sync::Arc;

use openraft::raft::{AppendEntriesRequest, AppendEntriesResponse, VoteRequest};
use openraft::{LogIdOptionExt, Snapshot};
use rdfs_core::security::Role;
use rdfs_core::{Error, Result};
use rdfs_proto::v1::append_entries_response::Outcome;
use rdfs_proto::v1::raft_server::{Raft, RaftServer};
use rdfs_proto::{error_of, status_of, store, v1};
use tokio::io::AsyncWriteExt;
use tonic::{Request, Response, Status, Streaming};

use super::wire::{load_entry, load_log_id, load_vote, store_log_id, store_vote};
use super::{Consensus, Types, blocking, snapshot, stopped};

/// Room for the largest command that a client can send, after a full load of others.
const MAX_MESSAGE_BYTES: usize = 16 << 20;

pub struct Service(Arc<Consensus>);

impl Service {
    pub fn server(consensus: Arc<Consensus>) -> RaftServer<Self> {
        RaftServer::new(Self(consensus)).max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    fn open<T>(&self, request: Request<T>) -> Result<T, Status> {
        self.0.network.transport.authenticate(request.metadata(), Role::Node).map_err(status_of)?;
        Ok(request.into_inner())
    }

    fn check_addressee(&self, member: u64) -> Result<()> {
        if member == self.0.directory.member {
            return Ok(());
        }
        Err(Error::unavailable("this is another NameNode than the one that was here, or it has lost its metadata"))
    }

    async fn take_entries(&self, request: v1::AppendEntriesRequest) -> Result<Outcome> {
        self.check_addressee(request.member)?;
        let request = AppendEntriesRequest::<Types> {
            vote: load_vote(request.vote)?,
            prev_log_id: request.previous.map(load_log_id),
            entries: request.entries.into_iter().map(load_entry).collect::<Result<_>>()?,
            leader_commit: request.committed.map(load_log_id),
        };
        let indexes = request.entries.iter().map(|entry| entry.log_id.index);
        let first = request.prev_log_id.filter(|id| id.index < u64::MAX / 2).next_index();
        if !request.vote.committed || !indexes.eq((first..).take(request.entries.len())) {
            return Err(Error::invalid("the entries do not come in order, or not from a leader"));
        }
        Ok(match self.0.raft.append_entries(request).await.map_err(stopped)? {
            AppendEntriesResponse::Success => Outcome::Success(v1::Empty {}),
            AppendEntriesResponse::Conflict => Outcome::Conflict(v1::Empty {}),
            AppendEntriesResponse::HigherVote(vote) => Outcome::HigherVote(store_vote(vote)),
            AppendEntriesResponse::PartialSuccess(_) => return Err(Error::unavailable("only some entries were taken")),
        })
    }

    async fn give_vote(&self, request: v1::VoteRequest) -> Result<v1::VoteResponse> {
        self.check_addressee(request.member)?;
        let request = VoteRequest::new(load_vote(request.vote)?, request.last.map(load_log_id));
        let response = self.0.raft.vote(request).await.map_err(stopped)?;
        Ok(v1::VoteResponse {
            vote: Some(store_vote(response.vote)),
            granted: response.vote_granted,
            last: response.last_log_id.map(store_log_id),
        })
    }

    async fn take_snapshot(&self, mut pieces: Streaming<v1::SnapshotPiece>) -> Result<store::Vote> {
        let first = pieces.message().await.map_err(error_of)?.unwrap_or_default();
        self.check_addressee(first.member)?;
        let vote = load_vote(first.vote)?;
        let mut file = tokio::fs::File::from_std(self.0.machine.scratch_file()?);
        file.write_all(&first.data).await?;
        while let Some(piece) = pieces.message().await.map_err(error_of)? {
            file.write_all(&piece.data).await?;
        }
        file.flush().await?;
        let file = file.into_std().await;
        // Verified here, because a snapshot that fails to install stops Raft.
        let snapshot = blocking(move || {
            let meta = snapshot::Reader::open(&file, Path::new("the leader's snapshot"))?.verify()?;
            Ok(Snapshot { meta, snapshot: Box::new(file) })
        });
        Ok(store_vote(self.0.raft.install_full_snapshot(vote, snapshot.await?).await.map_err(stopped)?.vote))
    }
}

#[tonic::async_trait]
impl Raft for Service {
    async fn append_entries(
        &self,
        request: Request<v1::AppendEntriesRequest>,
    ) -> Result<Response<v1::AppendEntriesResponse>, Status> {
        let outcome = self.take_entries(self.open(request)?).await.map_err(status_of)?;
        Ok(Response::new(v1::AppendEntriesResponse { outcome: Some(outcome) }))
    }

    async fn request_vote(&self, request: Request<v1::VoteRequest>) -> Result<Response<v1::VoteResponse>, Status> {
        self.give_vote(self.open(request)?).await.map(Response::new).map_err(status_of)
    }

    async fn install_snapshot(
        &self,
        request: Request<Streaming<v1::SnapshotPiece>>,
    ) -> Result<Response<store::Vote>, Status> {
        self.take_snapshot(self.open(request)?).await.map(Response::new).map_err(status_of)
    }

    async fn join(&self, request: Request<v1::JoinRequest>) -> Result<Response<v1::Empty>, Status> {
        self.0.admit(self.open(request)?).await.map_err(status_of)?;
        Ok(Response::new(v1::Empty {}))
    }
}
