//! Opens a file's last block again, so that small appends do not each cost a block.

use bytes::Bytes;
use futures::future::try_join_all;
use rdfs_core::{Result, checksum};
use rdfs_proto::v1;

use super::lease::Lease;
use crate::read::{BlockRead, Extent, LocatedFile};

/// A block that takes more bytes, under a new stamp.
pub(super) struct Reopened {
    pub pipeline: v1::Pipeline,
    pub holders: Vec<Bytes>,
    pub length: u64,
    /// Its last, incomplete chunk, which the next packet repeats.
    pub tail: Bytes,
}

/// Returns `None` if it is safer to leave the block as it is and start a new one: when a replica
/// is out of reach, it would turn stale, and when one was truncated, readers would see its cut bytes.
pub(super) async fn reopen(lease: &Lease, file: LocatedFile, last: Extent) -> Result<Option<Reopened>> {
    let client = &lease.client;
    if last.replicas.is_empty()
        || last.replicas.iter().any(|at| at.corrupt || client.shared.datanodes.is_avoided(&at.node))
    {
        return Ok(None);
    }
    let lengths = try_join_all(last.replicas.iter().map(|replica| last.length_at(client, replica))).await;
    if !lengths.is_ok_and(|lengths| lengths.iter().all(|length| *length == last.length)) {
        return Ok(None);
    }
    let (block, length) = (last.block, last.length);
    let holders: Vec<Bytes> = last.replicas.iter().map(|replica| replica.node.id.clone()).collect();
    let tail = BlockRead::new(file.into(), last.into(), checksum::chunk_start(length)..length).collect().await;
    let Ok(tail) = tail else { return Ok(None) };
    let request = v1::RebuildPipelineRequest { block: block.0, survivors: holders.clone(), ..Default::default() };
    Ok(Some(Reopened { pipeline: lease.rebuild(request, Vec::new()).await?, holders, length, tail }))
}
