//! Carries out repair: has blocks looked at, and starts a copy the moment that a slot is free.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use rdfs_core::{Error, Result};
use rdfs_proto::v1::data_node_client::DataNodeClient;
use rdfs_proto::{error_of, v1};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::TICK;
use crate::replicas::Copy;
use crate::service::Server;

/// A source tells of its progress every second, so this much silence means that it hangs.
const SILENCE_LIMIT: Duration = Duration::from_secs(10);
/// A copy gives way to users' traffic, but never stands still for this long.
const STANDSTILL_LIMIT: Duration = Duration::from_secs(30);
/// A failed copy keeps its slots for a moment, so that a node that refuses is not asked in a loop.
const FAILURE_PAUSE: Duration = Duration::from_millis(250);
const RETRY_INTERVAL: Duration = Duration::from_secs(2);

pub async fn run(server: Server) {
    let (mut copies, mut last_retry) = (JoinSet::new(), Instant::now());
    loop {
        let (has_more, started) = {
            let mut state = server.state.write();
            let (namespace, replicas) = state.parts();
            if last_retry.elapsed() > RETRY_INTERVAL {
                last_retry = Instant::now();
                replicas.retry_repairs();
            }
            let has_unexamined = replicas.examine_some(namespace);
            let (started, has_unstarted) = replicas.start_copies(namespace);
            (has_unexamined || has_unstarted, started)
        };
        for copy in started {
            copies.spawn(carry_out(server.clone(), copy, 0));
        }
        while copies.try_join_next().is_some() {}
        if has_more {
            tokio::task::yield_now().await;
        } else {
            tokio::select! {
                Some(_) = copies.join_next() => {}
                () = tokio::time::sleep(TICK) => {}
            }
        }
    }
}

/// Tells the state how a copy ended, also when its task is dropped.
struct Outcome {
    server: Server,
    copy: Copy,
    succeeded: bool,
}

impl Drop for Outcome {
    fn drop(&mut self) {
        let mut state = self.server.state.write();
        let (namespace, replicas) = state.parts();
        replicas.finish_copy(namespace, &self.copy, self.succeeded);
    }
}

/// Makes a copy at no more than `bandwidth`, unless that is 0, and says whether it succeeded.
pub fn carry_out(server: Server, copy: Copy, bandwidth: u64) -> impl Future<Output = bool> {
    let mut outcome = Outcome { server, copy, succeeded: false };
    async move {
        let Outcome { server, copy, .. } = &outcome;
        let (block, source, target) = (copy.block.id, &copy.source.name, &copy.target.name);
        match copy.cancel.run_until_cancelled(send(server, copy, bandwidth)).await {
            None => tracing::debug!(%block, source, target, "cancelled a copy"),
            Some(Ok(())) => outcome.succeeded = true,
            Some(Err(error)) => {
                tracing::warn!(%block, source, target, %error, "a copy failed");
                tokio::time::sleep(FAILURE_PAUSE).await;
            }
        }
        outcome.succeeded
    }
}

async fn send(server: &Server, copy: &Copy, bandwidth: u64) -> Result<()> {
    let request = v1::CopyRequest {
        node: copy.source.id.clone(),
        term: copy.term.0,
        block: Some(copy.block.into()),
        target: Some((*copy.target).clone()),
        bandwidth,
    };
    let total = server.state.read().replicas.progress_counter();
    let advance = |copied: u64| {
        let copied = copied.min(copy.block.length);
        let gained = copied.saturating_sub(copy.copied.fetch_max(copied, Ordering::Relaxed));
        total.fetch_add(gained, Ordering::Relaxed);
        gained > 0
    };
    let hung = |_| Error::unavailable("the source does not answer");
    let mut client = DataNodeClient::new(server.transport.connect(&copy.source.address)?);
    let mut progress =
        timeout(SILENCE_LIMIT, client.copy_replica(request)).await.map_err(hung)?.map_err(error_of)?.into_inner();
    let mut last_advance = Instant::now();
    while let Some(message) = timeout(SILENCE_LIMIT, progress.message()).await.map_err(hung)?.map_err(error_of)? {
        if advance(message.copied) {
            last_advance = Instant::now();
        } else if last_advance.elapsed() > STANDSTILL_LIMIT {
            return Err(Error::unavailable("the copy is stuck"));
        }
    }
    advance(copy.block.length);
    Ok(())
}
