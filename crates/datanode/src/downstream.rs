//! The stream to the next node of a pipeline, or to the target of a copy.

use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};
use rdfs_core::{Error, format_duration};
use rdfs_proto::packets::write_block;
use rdfs_proto::v1::{DataNodeInfo, Packet, PipelineFailure, WriteAck, WriteHeader, WriteRequest};
use rdfs_proto::{Transport, error_of};
use tokio::sync::mpsc;
use tokio::time::timeout;

use crate::node::Node;

/// How often a waiting stream shows that it lives, as a fraction of the time that its peer allows.
const SIGNS_PER_TIMEOUT: u32 = 10;

/// A broken pipeline, and whose fault it is: hop 0 is this node.
#[derive(Debug)]
pub struct Failure {
    pub hop: u32,
    pub error: Error,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { hop: 0, error }
    }
}

impl Node {
    /// The time between two signs of life.
    pub fn pulse(&self) -> Duration {
        (self.settings.pipeline_timeout.min(self.settings.stall_timeout) / SIGNS_PER_TIMEOUT)
            .min(Duration::from_secs(1))
    }
}

/// Sends `header` and then `packets` to `next`, until it has finalized its replica.
pub async fn relay(
    node: &Node,
    transport: &Transport,
    next: &DataNodeInfo,
    header: WriteHeader,
    mut packets: mpsc::Receiver<Packet>,
    mut on_ack: impl FnMut(&WriteAck),
) -> Result<(), Failure> {
    let blame = |error: Error| Failure { hop: 1, error };
    let (hops, pulse) = (header.downstream.len() as u32, node.pulse());
    let first = WriteRequest { header: Some(header), packet: packets.try_recv().ok() };
    let ended = first.packet.as_ref().is_some_and(|packet| packet.last);
    let rest = stream::unfold((!ended).then_some(packets), move |packets| async move {
        let mut packets = packets?;
        let packet = timeout(pulse, packets.recv()).await.unwrap_or_else(|_| Some(Packet::default()))?;
        let packets = (!packet.last).then_some(packets);
        Some((WriteRequest { header: None, packet: Some(packet) }, packets))
    });
    let call = write_block(transport.connect(&next.address).map_err(blame)?, stream::iter([first]).chain(rest));
    let mut acks = patiently(node, next, call).await.map_err(blame)?;
    loop {
        let ack = patiently(node, next, acks.try_next()).await.map_err(blame)?;
        let ack = ack.ok_or_else(|| blame(Error::unavailable("it hung up")))?;
        if let Some(PipelineFailure { hop, error }) = ack.failure {
            let error = error.map_or_else(|| Error::io("it gave no reason"), Error::from);
            return Err(Failure { hop: hop.min(hops) + 1, error });
        }
        on_ack(&ack);
        if ack.finalized {
            return Ok(());
        }
    }
}

/// Waits in steps, so that a pause of this process counts as one step and not as the peer's silence.
async fn patiently<T>(
    node: &Node,
    next: &DataNodeInfo,
    answer: impl Future<Output = Result<T, tonic::Status>>,
) -> Result<T, Error> {
    let limit = node.settings.pipeline_timeout;
    let mut answer = std::pin::pin!(answer);
    for _ in 0..SIGNS_PER_TIMEOUT {
        if let Ok(answer) = timeout(limit / SIGNS_PER_TIMEOUT, &mut answer).await {
            return answer.map_err(error_of);
        }
    }
    node.transport.forget(&next.address);
    Err(Error::unavailable(format!("it has been silent for {}", format_duration(limit))))
}
