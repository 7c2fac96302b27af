//! Lease recovery: closing the block that a vanished writer left open.
//!
//! The leader stops every replica, picks one length, seals the replicas that have it under the
//! recovery's stamp, and commits that. Any step can be repeated, by this leader or the next.

use std::time::Duration;

use futures::future::join_all;
use rdfs_core::{Block, BlockId, Error, GenerationStamp, InodeId, Result, Term};
use rdfs_proto::store::FinishRecovery;
use rdfs_proto::store::command::Kind;
use rdfs_proto::v1::data_node_client::DataNodeClient;
use rdfs_proto::{error_of, v1};
use tokio::time::timeout;

use crate::service::Server;

/// Stopping a replica reads it whole, to find how much of it is sound.
const CALL_TIMEOUT: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_secs(1);

/// A node to ask, and the lowest stamp at which its replica counts.
type Candidate = (v1::DataNodeInfo, u64);

struct Case {
    /// Has the recovery's stamp, and the length that the block had before it was opened.
    block: Block,
    block_size: u64,
    members: Vec<Candidate>,
    /// Whether every member can be asked, about all its disks.
    is_complete: bool,
    /// The other nodes that have the block as it was before an append.
    bystanders: Vec<Candidate>,
}

/// What one replica holds.
#[derive(Debug, Clone, Copy)]
struct Finding {
    length: u64,
    intact: bool,
}

/// An intact replica has every byte that the writer had acknowledged, so the shortest of them keeps
/// all those and the most replicas. Without one, the longest keeps all that is left.
fn agreed_length(findings: impl Iterator<Item = Finding> + Clone) -> Option<u64> {
    let shortest_intact = findings.clone().filter(|found| found.intact).map(|found| found.length).min();
    shortest_intact.or_else(|| findings.map(|found| found.length).max())
}

/// Makes one attempt, and returns the file.
pub async fn recover(server: &Server, term: Term, file: InodeId) -> InodeId {
    match attempt(server, term, file).await {
        Ok(()) => tracing::info!(inode = file.0, "recovered a file"),
        Err(error) => {
            tracing::warn!(inode = file.0, %error, "cannot recover a file yet");
            tokio::time::sleep(RETRY).await;
        }
    }
    file
}

fn case_of(server: &Server, file: InodeId) -> Option<Case> {
    let state = server.state.read();
    let (open, nodes) = (state.namespace.open_files.get(&file)?, &state.replicas.nodes);
    let block = open.blocks.last()?;
    let id = BlockId(block.id);
    let known = block.members.iter().filter_map(|member| Some((&nodes[nodes.with_bytes(&member.node)?], member.since)));
    // A node that an administrator has forgotten will never answer, and is not waited for.
    let known: Vec<_> = known.filter(|(node, _)| !node.forgotten).collect();
    let others = state.replicas.nodes_with(id).map(|node| &nodes[node]).filter(|node| !node.is_dead());
    let others =
        others.filter(|node| block.closed_stamp != 0 && block.members.iter().all(|member| member.node != node.info.id));
    // One live member is enough, so a hung one is asked only if there is no other.
    let any_is_live = known.iter().any(|(node, _)| node.is_live());
    let asked = known.iter().filter(|(node, _)| node.is_live() || !any_is_live);
    let members: Vec<_> = asked.map(|(node, since)| (node.info.clone(), *since)).collect();
    Some(Case {
        block: Block { stamp: GenerationStamp(open.recovery_stamp), ..state.namespace.block(id)?.version(id) },
        block_size: state.namespace.file(file)?.block_size.into(),
        is_complete: members.len() == known.len() && known.iter().all(|(node, _)| node.stats.failed_disks == 0),
        members,
        bystanders: others.map(|node| (node.info.clone(), block.closed_stamp)).collect(),
    })
}

async fn attempt(server: &Server, term: Term, file: InodeId) -> Result<()> {
    let Some(Case { mut block, block_size, members, is_complete, bystanders }) = case_of(server, file) else {
        return Ok(());
    };
    let (mut findings, all_answered) = stop_all(server, term, block, &members).await;
    // A damaged or restarted replica may lack synced bytes that a silent one has.
    let is_sure = is_complete && all_answered || findings.iter().any(|(_, found)| found.intact);
    if !is_sure {
        return Err(Error::unavailable(format!(
            "a DataNode or disk that may have more of {} is out of reach (bring it back, or give it up: rdfs admin \
             forget for a node, datanode.dirs for a disk)",
            block.id
        )));
    }
    if findings.is_empty() && block.length > 0 {
        findings = stop_all(server, term, block, &bystanders).await.0;
    }
    // A DataNode does not know the block size, so a writer may have sent it more.
    let agreed = agreed_length(findings.iter().map(|(_, found)| *found));
    block.length = agreed.map_or(block.length, |length| length.min(block_size));
    let long_enough = findings.iter().filter(|(_, found)| block.length > 0 && found.length >= block.length);
    let sealed = join_all(long_enough.map(|(node, _)| seal(server, term, block, node))).await;
    let sealed: Vec<_> = sealed.into_iter().filter_map(Result::ok).collect();
    if sealed.is_empty() && agreed.is_some_and(|length| length > 0) {
        return Err(Error::unavailable(format!("no DataNode could seal {}", block.id)));
    }
    let outcome = FinishRecovery { inode: file.0, stamp: block.stamp.0, length: block.length, sealed };
    server.consensus.propose(Kind::FinishRecovery(outcome)).await.map(drop)
}

fn request(term: Term, block: Block, node: &v1::DataNodeInfo) -> v1::RecoveryRequest {
    v1::RecoveryRequest { node: node.id.clone(), term: term.0, block: Some(block.into()) }
}

async fn within_time<T>(call: impl Future<Output = Result<tonic::Response<T>, tonic::Status>>) -> Result<T> {
    let answer = timeout(CALL_TIMEOUT, call).await.map_err(|_| Error::unavailable("the DataNode does not answer"))?;
    answer.map(tonic::Response::into_inner).map_err(error_of)
}

/// The replicas that count, and whether every node answered.
async fn stop_all<'a>(
    server: &Server,
    term: Term,
    block: Block,
    nodes: &'a [Candidate],
) -> (Vec<(&'a v1::DataNodeInfo, Finding)>, bool) {
    let answers = join_all(nodes.iter().map(|(node, since)| async move {
        let mut client = DataNodeClient::new(server.transport.connect(&node.address)?);
        let stopped = within_time(client.stop_replica(request(term, block, node))).await?;
        let counts = stopped.block.filter(|replica| replica.stamp >= *since && replica.length >= block.length);
        Result::<_>::Ok(counts.map(|replica| (node, Finding { length: replica.length, intact: stopped.intact })))
    }))
    .await;
    let all_answered = answers.iter().all(Result::is_ok);
    (answers.into_iter().flatten().flatten().collect(), all_answered)
}

async fn seal(server: &Server, term: Term, block: Block, node: &v1::DataNodeInfo) -> Result<bytes::Bytes> {
    let mut client = DataNodeClient::new(server.transport.connect(&node.address)?);
    within_time(client.seal_replica(request(term, block, node))).await.map(|_| node.id.clone())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn length_of(findings: &[(u64, bool)]) -> Option<u64> {
        agreed_length(findings.iter().map(|&(length, intact)| Finding { length, intact }))
    }

    #[test]
    fn a_damaged_replica_never_shortens_the_block() {
        assert_eq!(length_of(&[(900, true), (800, true), (10, false)]), Some(800));
        assert_eq!(length_of(&[(10, false), (700, false)]), Some(700));
        assert_eq!(length_of(&[]), None);
    }
}
