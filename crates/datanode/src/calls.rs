//! The stream of small writes and reads.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use futures::stream::{self, Stream, StreamExt};
use rdfs_core::limits::MAX_CALL_WRITE_BYTES;
use rdfs_core::{Error, Result};
use rdfs_proto::is_request_id;
use rdfs_proto::v1::{BlockCall, BlockReply, Packet, block_call::Kind, block_reply::Answer};
use tokio::time::timeout;
use tonic::{Status, Streaming};
use tracing::{Instrument, Span};

use crate::node::{Counted, Node};
use crate::pipeline;
use crate::store::{Opening, SMALL_BYTES};
use crate::throttle::Class;

/// How many calls of one stream are worked on at once.
const MAX_CALLS: usize = 256;

const _: () = assert!(MAX_CALL_WRITE_BYTES <= SMALL_BYTES, "a call's block must fit in one file");

/// Replies to each call with what `answer` makes of it, and gives signs of life meanwhile.
pub fn serve<F: Future<Output = Result<Answer>>, A: Fn(Option<Kind>) -> F>(
    node: &Node,
    calls: Streaming<BlockCall>,
    answer: A,
) -> impl Stream<Item = Result<BlockReply, Status>> + use<F, A> {
    let (waiting, pulse) = (Arc::<AtomicU32>::default(), node.pulse());
    let count = waiting.clone();
    let replies = calls.map(move |call| {
        let started = call.map(|BlockCall { tag, request_id, kind }| {
            let span = if is_request_id(&request_id) { tracing::info_span!("call", request_id) } else { Span::none() };
            (tag, Counted::new(&count), answer(kind).instrument(span))
        });
        async move {
            let (tag, _waiting, answer) = started?;
            Ok(BlockReply { tag, answer: Some(answer.await.unwrap_or_else(|error| Answer::Error(error.into()))) })
        }
    });
    let replies = Box::pin(replies.buffer_unordered(MAX_CALLS).take_until(node.stopping.clone().cancelled_owned()));
    stream::unfold((replies, waiting), move |(mut replies, waiting)| async move {
        let reply = loop {
            match timeout(pulse, replies.next()).await {
                Ok(reply) => break reply?,
                Err(_) if waiting.load(SeqCst) > 0 => break Ok(BlockReply::default()),
                Err(_) => {}
            }
        };
        Some((reply, (replies, waiting)))
    })
}

/// Stores a new block that is all in `packet`.
pub async fn write(node: &Node, opening: Opening, packet: Packet) -> Result<()> {
    let (block, _transfer) = (opening.block, Counted::new(&node.transfers));
    let bytes = pipeline::check(&packet, 0, &opening)?;
    if !packet.last || bytes > MAX_CALL_WRITE_BYTES {
        return Err(Error::invalid(format!(
            "a call writes a whole block of at most {MAX_CALL_WRITE_BYTES} bytes (use WriteBlock for any other)"
        )));
    }
    tokio::join!(node.throttles.received.pass(bytes, Class::User), node.throttles.disk.pass(bytes, Class::User));
    node.counters.written_bytes.increment(bytes);
    let in_the_way = || Error::busy(format!("it has an older replica of {} (replace that with WriteBlock)", block.id));
    let written = node.write_small(opening, &packet).await.and_then(|written| written.ok_or_else(in_the_way));
    match &written {
        Ok(_) => pipeline::note_success(node, block, bytes),
        Err(error) => pipeline::note_failure(node, block, 0, error),
    }
    written.map(drop)
}
