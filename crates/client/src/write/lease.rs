//! The right to write one file, and the calls to the NameNode that use it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::time::Duration;

use bytes::Bytes;
use rdfs_core::{Block, BlockId, Error, ErrorKind, Escaped, Result, limits};
use rdfs_proto::required;
use rdfs_proto::v1::{self, operation::Kind};
use tokio::runtime::Handle;
use tokio_util::task::AbortOnDropHandle;
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::Written;
use crate::client::SETTLE_WAIT;
use crate::namenode::Session;
use crate::{Client, FileStatus};

/// Renewed while it lives, and abandoned if it is dropped before the file is complete.
pub(super) struct Lease {
    pub client: Client,
    pub block_size: u64,
    path: String,
    id: v1::Lease,
    ended: AtomicBool,
    fewest_replicas: AtomicU32,
    runtime: Handle,
    _renewal: AbortOnDropHandle<()>,
    _unsettled: TaskTrackerToken,
}

impl Lease {
    /// Opens the file with Create or Append. Also returns the rest of the NameNode's answer.
    pub async fn take(client: &Client, path: String, opening: Kind) -> Result<(Arc<Self>, v1::OpenedFile)> {
        let _unsettled = client.shared.unsettled.token();
        let opened: v1::OpenedFile = client.session.call(opening).await?;
        let id = required(opened.lease, "lease")?;
        let interval = Duration::from_millis(opened.lease_timeout_ms / 4).max(Duration::from_millis(10));
        let lease = Self {
            client: client.for_one_file(),
            block_size: limits::check_block_size(required(opened.status.as_ref(), "status")?.block_size)?,
            path,
            id,
            ended: AtomicBool::new(false),
            fewest_replicas: AtomicU32::new(u32::MAX),
            runtime: Handle::current(),
            _renewal: AbortOnDropHandle::new(tokio::spawn(renew(client.session.clone(), id, interval))),
            _unsettled,
        };
        Ok((Arc::new(lease), opened))
    }

    /// Adds a block of `expected_length` bytes, or 0 if that is not known, and reports finished ones.
    pub async fn add_block(&self, expected_length: u64, finished: Vec<Block>) -> Result<v1::Pipeline> {
        let request = v1::AddBlockRequest {
            lease: Some(self.id),
            block: Some(new_block(&self.client, expected_length)),
            finished: finished.into_iter().map(Into::into).collect(),
        };
        self.client.session.call(Kind::AddBlock(request)).await
    }

    /// `request` needs no lease or hint; `failed` are avoided on top of what the client avoids anyway.
    pub async fn rebuild(&self, request: v1::RebuildPipelineRequest, failed: Vec<Bytes>) -> Result<v1::Pipeline> {
        let mut hint = hint(&self.client);
        hint.avoid.extend(failed);
        hint.avoid.retain(|node| !request.survivors.contains(node));
        hint.avoid.sort_unstable();
        hint.avoid.dedup();
        let request = v1::RebuildPipelineRequest { lease: Some(self.id), hint: Some(hint), ..request };
        self.client.session.call(Kind::RebuildPipeline(request)).await
    }

    pub fn note_stored(&self, replicas: usize) {
        self.fewest_replicas.fetch_min(replicas as u32, Ordering::Relaxed);
    }

    /// Closes the file if its blocks were written, and else gives it up.
    pub async fn finish(&self, written: Result<Vec<Block>>) -> Result<Written> {
        let closed = async { self.complete(written?).await }.await;
        if closed.is_err() {
            // The first error is the one to report, and a lease that is left behind runs out.
            let _ = tokio::time::timeout(SETTLE_WAIT, self.abandon()).await;
        }
        closed
    }

    async fn complete(&self, finished: Vec<Block>) -> Result<Written> {
        let finished = finished.into_iter().map(Into::into).collect();
        let request = v1::CompleteRequest { lease: Some(self.id), finished };
        let status = FileStatus::from_wire(self.client.session.call(Kind::Complete(request)).await?);
        self.ended.store(true, Ordering::Relaxed);
        Ok(Written { replicas: self.fewest_replicas.load(Ordering::Relaxed).min(status.replication), status })
    }

    pub async fn abandon(&self) -> Result<()> {
        if !self.ended.load(Ordering::Relaxed) {
            match self.client.session.call::<()>(Kind::Abandon(self.id)).await {
                Err(error) if error.kind() != ErrorKind::LeaseLost => return Err(error),
                _ => self.ended.store(true, Ordering::Relaxed),
            }
        }
        Ok(())
    }

    pub fn cannot_write(&self, block: BlockId, error: Error) -> Error {
        error.context(format_args!("cannot write {block} of {}", Escaped(&self.path)))
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if !*self.ended.get_mut() {
            let (session, id) = (self.client.session.clone(), self.id);
            let abandon = async move { session.call::<()>(Kind::Abandon(id)).await };
            self.client.shared.unsettled.spawn_on(abandon, &self.runtime);
        }
    }
}

pub(super) fn new_block(client: &Client, expected_length: u64) -> v1::NewBlock {
    v1::NewBlock { hint: Some(hint(client)), expected_length }
}

fn hint(client: &Client) -> v1::PlacementHint {
    v1::PlacementHint { near: client.near(), avoid: client.shared.datanodes.avoided() }
}

async fn renew(session: Arc<Session>, lease: v1::Lease, interval: Duration) {
    loop {
        tokio::time::sleep(interval).await;
        let renewal = session.call::<()>(Kind::RenewLeases(v1::RenewLeasesRequest { leases: vec![lease] }));
        // Boxed, since most files are closed before they need it.
        if let Err(error) = Box::pin(renewal).await {
            tracing::debug!(%error, "cannot renew a lease");
        }
    }
}
