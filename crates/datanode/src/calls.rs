//! The stream of small writes and reads.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use futures::stream::{BoxStream, StreamExt};
use rdfs_core::limits::MAX_CALL_WRITE_BYTES;
use rdfs_core::{Error, Result};
use rdfs_proto::is_request_id;
use rdfs_proto::v1::{BlockCall, BlockReply, Packet, block_call::Kind, block_reply::Answer};
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, Streaming};
use tracing::{Instrument, Span};

use crate::node::{Counted, Node};
use crate::store::{Opening, SMALL_BYTES};
use crate::throttle::Class;
use crate::{pipeline, read};

/// How many calls of one stream are worked on at once.
const MAX_CALLS: usize = 256;
const QUEUED_REPLIES: usize = 32;

const _: () = assert!(MAX_CALL_WRITE_BYTES <= SMALL_BYTES, "a call's block must fit in one file");

/// Replies to each call with what `answer` makes of it, and gives signs of life meanwhile.
pub fn serve<F: Future<Output = Result<Answer>> + Send>(
    node: &Arc<Node>,
    calls: Streaming<BlockCall>,
    answer: impl Fn(Option<Kind>) -> F + Send + 'static,
) -> BoxStream<'static, Result<BlockReply, Status>> {
    let waiting = Arc::<AtomicU32>::default();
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

    // A task of its own notices a caller that has stopped reading, and frees what its calls hold.
    let ((queue, outgoing), own) = (mpsc::channel(QUEUED_REPLIES), node.clone());
    let replying = node.spawn(async move {
        let mut replies = pin!(replies.buffer_unordered(MAX_CALLS).take_until(own.stopping.cancelled()));
        loop {
            let reply = match timeout(own.pulse(), replies.next()).await {
                Ok(Some(reply)) => reply,
                Ok(None) => return Ok(()),
                Err(_) if waiting.load(SeqCst) > 0 => Ok(BlockReply::default()),
                Err(_) => continue,
            };
            own.stopping.run_until_cancelled(read::send(&own, &queue, reply)).await.transpose()?;
        }
    });
    ReceiverStream::new(outgoing).chain(read::failure_of(replying)).boxed()
}

/// Stores a new block that is all in `packet`.
pub async fn write(node: &Node, opening: Opening, packet: Packet) -> Result<()> {
    let (block, _transfer) = (opening.block, Counted::new(&node.transfers));
    let stored = store(node, opening, packet).await;
    match &stored {
        Ok(bytes) => pipeline::note_success(node, block, *bytes),
        Err(error) => pipeline::note_failure(node, block, 0, error),
    }
    stored.map(drop)
}

async fn store(node: &Node, opening: Opening, packet: Packet) -> Result<u64> {
    let (id, bytes) = (opening.block.id, pipeline::check(&packet, 0, &opening)?);
    if !packet.last || bytes > MAX_CALL_WRITE_BYTES {
        return Err(Error::invalid(format!(
            "a call writes a whole block of at most {MAX_CALL_WRITE_BYTES} bytes (use WriteBlock for any other)"
        )));
    }
    tokio::join!(node.throttles.received.pass(bytes, Class::User), node.throttles.disk.pass(bytes, Class::User));
    node.counters.written_bytes.increment(bytes);
    let in_the_way = || Error::busy(format!("it has an older replica of {id} (replace that with WriteBlock)"));
    node.write_small(opening, &packet).await?.ok_or_else(in_the_way).map(|_| bytes)
}
