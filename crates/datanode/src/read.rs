//! Reading replicas from async code: for clients, for copies, and to verify them.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use futures::stream::{self, BoxStream, StreamExt};
use rdfs_core::checksum::{CHUNK_BYTES, chunk_start};
use rdfs_core::limits::MAX_CALL_READ_BYTES;
use rdfs_core::{BlockId, Error, ErrorKind, GenerationStamp, Result, format_duration};
use rdfs_proto::status_of;
use rdfs_proto::v1::{Packet, ReadRequest};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;

use crate::node::{Counted, Node, stopping};
use crate::store::{Patience, Reader, State};
use crate::throttle::Class;

pub async fn open(node: &Node, id: BlockId, min_stamp: GenerationStamp) -> Result<Arc<Reader>> {
    match node.store.open_cached(node.store.find(id, min_stamp)?) {
        Some(reader) => Ok(Arc::new(reader)),
        None => node.blocking(move |store| store.open(id, min_stamp)).await.map(Arc::new),
    }
}

/// Splits `range`, which starts on a chunk, into the ranges of its packets.
pub fn pieces(node: &Node, range: Range<u64>) -> impl Iterator<Item = Range<u64>> + use<> {
    let (size, end) = (node.throttles.packet_bytes(), range.end);
    range.step_by(size as usize).map(move |start| start..end.min(start + size))
}

/// Reads from the cache if it can, and else from the disk. A failure there counts against the replica.
async fn fetch<T: Send + 'static>(
    node: &Node,
    reader: &Arc<Reader>,
    read: impl Fn(&Reader, Patience) -> io::Result<T> + Send + 'static,
) -> Result<T> {
    if let Ok(cached) = read(reader, Patience::CachedOnly) {
        tokio::task::consume_budget().await;
        return Ok(cached);
    }
    let reader = reader.clone();
    node.blocking(move |store| read(&reader, Patience::Wait).map_err(|error| store.read_error(&reader.replica, error)))
        .await
}

pub async fn verified(node: &Node, reader: &Arc<Reader>, piece: Range<u64>) -> Result<Packet> {
    fetch(node, reader, move |reader, patience| reader.read_verified(piece.clone(), patience)).await
}

/// Reads a whole replica from the disk, and says whether it is corrupt. If so, it is marked and reported.
pub async fn is_corrupt(node: &Node, id: BlockId, min_stamp: GenerationStamp, class: Class) -> Result<bool> {
    let scan = async {
        let reader = open(node, id, min_stamp).await?;
        if reader.replica.record.state == State::Corrupt {
            return Ok(true);
        }
        let cold = reader.clone();
        node.blocking(move |store| cold.start_scan().map_err(|error| store.read_error(&cold.replica, error))).await?;
        for piece in pieces(node, 0..reader.replica.length()) {
            node.throttles.disk.pass(piece.end - piece.start, class).await;
            node.counters.scanned_bytes.increment(verified(node, &reader, piece).await?.data.len() as u64);
        }
        Ok(false)
    };
    scan.await.or_else(|error: Error| if error.kind() == ErrorKind::Corrupt { Ok(true) } else { Err(error) })
}

/// The chunks that a client's request touches, as far as it goes.
fn requested(reader: &Reader, request: &ReadRequest) -> Result<Range<u64>> {
    let (&ReadRequest { offset, length, .. }, id, visible) =
        (request, reader.replica.id, reader.replica.progress.visible);
    let end = offset.checked_add(length).filter(|end| *end <= visible).ok_or_else(|| {
        Error::invalid(format!("cannot read {length} bytes at {offset}: its replica of {id} has {visible} to read"))
    })?;
    tracing::debug!("reading {length} bytes at {offset} of {id}");
    Ok(if length == 0 { 0..0 } else { chunk_start(offset)..end })
}

/// The first packet of what a client asks for.
pub async fn first_packet(node: &Node, reader: Arc<Reader>, request: &ReadRequest) -> Result<Packet> {
    let (range, _transfer) = (requested(&reader, request)?, Counted::new(&node.transfers));
    // One chunk more, for a range that starts inside its first.
    let most = range.start..range.end.min(range.start + MAX_CALL_READ_BYTES + CHUNK_BYTES as u64);
    packet(node, &reader, pieces(node, most).next().unwrap_or_default(), !request.checksums_only).await
}

/// The packets that a client asks for, which it verifies itself.
pub async fn serve(
    node: &Arc<Node>,
    reader: Arc<Reader>,
    request: &ReadRequest,
) -> Result<BoxStream<'static, Result<Packet, Status>>> {
    let with_data = !request.checksums_only;
    let transfer = Counted::new(&node.transfers);
    let mut pieces = pieces(node, requested(&reader, request)?).peekable();
    let Some(piece) = pieces.next() else { return Ok(stream::empty().boxed()) };
    let first = stream::iter([Ok(packet(node, &reader, piece, with_data).await?)]);
    if pieces.peek().is_none() {
        return Ok(first.boxed());
    }

    // A task of its own reads ahead of the network, and notices a client that has stopped reading.
    let (queue, packets) = mpsc::channel(1);
    let own = node.clone();
    let sending = node.spawn(async move {
        let _transfer = transfer;
        let send_all = async {
            for piece in pieces {
                send(&own, &queue, Ok(packet(&own, &reader, piece, with_data).await?)).await?;
            }
            Ok(())
        };
        own.stopping.run_until_cancelled(send_all).await.unwrap_or_else(|| Err(stopping()))
    });
    Ok(first.chain(ReceiverStream::new(packets)).chain(failure_of(sending)).boxed())
}

/// Fails if the reader of `queue` has gone, or takes nothing for too long.
pub async fn send<T>(node: &Node, queue: &mpsc::Sender<T>, message: T) -> Result<()> {
    let limit = node.settings.stall_timeout;
    let sent = queue.send_timeout(message, limit).await;
    sent.map_err(|_| Error::unavailable(format!("the reader took nothing for {}", format_duration(limit))))
}

/// Ends a stream with the error of the task that fed it, if there is one.
pub fn failure_of<T>(task: tokio::task::JoinHandle<Result<()>>) -> impl futures::Stream<Item = Result<T, Status>> {
    stream::once(task)
        .filter_map(|ended| async { Some(Err(status_of(ended.unwrap_or_else(|_| Err(stopping())).err()?))) })
}

async fn packet(node: &Node, reader: &Arc<Reader>, piece: Range<u64>, with_data: bool) -> Result<Packet> {
    let bytes = (piece.end - piece.start).div_ceil(if with_data { 1 } else { CHUNK_BYTES as u64 / 4 });
    node.throttles.serve(bytes, Class::User).await;
    node.counters.read_bytes.increment(bytes);
    fetch(node, reader, move |reader, patience| reader.read(piece.clone(), with_data, patience)).await
}
