//! Group commit. openraft syncs one entry at a time, so the commands that arrive during one sync
//! all go into the next entry.

use prost::Message;
use rdfs_core::{Error, Result};
use rdfs_proto::store::{Batch, Command};
use rdfs_proto::v1::reply::Answer;
use tokio::sync::{mpsc, oneshot};

use super::Raft;

/// How many commands may wait before their senders do.
pub const QUEUE_LENGTH: usize = 4096;
const MAX_BATCH_COMMANDS: usize = 512;
const MAX_BATCH_BYTES: usize = 256 << 10;

pub type Proposal = (Command, oneshot::Sender<Answer>);

/// Dropping a proposal's sender tells its caller that the outcome is unknown.
pub async fn run(raft: Raft, mut queue: mpsc::Receiver<Proposal>) {
    while let Some(first) = queue.recv().await {
        let (mut commands, mut senders, mut bytes) = (Vec::new(), Vec::new(), 0);
        let waiting = std::iter::once(first).chain(std::iter::from_fn(|| queue.try_recv().ok()));
        for (command, sender) in waiting.filter(|(_, sender)| !sender.is_closed()) {
            bytes += command.encoded_len();
            commands.push(command);
            senders.push(sender);
            if commands.len() >= MAX_BATCH_COMMANDS || bytes >= MAX_BATCH_BYTES {
                break;
            }
        }
        if !commands.is_empty()
            && let Ok(answers) = commit(&raft, Batch { commands }).await
        {
            for (sender, answer) in senders.into_iter().zip(answers) {
                let _ = sender.send(answer);
            }
        }
    }
}

async fn commit(raft: &Raft, batch: Batch) -> Result<Vec<Answer>> {
    let mut metrics = raft.server_metrics();
    let vote = metrics.borrow().vote;
    tokio::select! {
        written = raft.client_write(batch) => written.map(|written| written.data).map_err(super::stopped),
        _ = metrics.wait_for(|metrics| metrics.vote != vote) => Err(Error::not_leader("the leader has changed")),
    }
}
