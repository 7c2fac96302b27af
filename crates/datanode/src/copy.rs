//! Sending a finalized replica to another node, for repair and balancing.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use futures::stream::{BoxStream, StreamExt};
use rdfs_core::security::Access;
use rdfs_core::{Block, Error, ErrorKind, Escaped, Result, Term};
use rdfs_proto::v1::{CopyProgress, DataNodeInfo, Packet, WriteHeader};
use tokio::sync::{mpsc, watch};
use tokio_stream::wrappers::WatchStream;
use tonic::Status;

use crate::downstream::relay;
use crate::node::{Node, stopping};
use crate::pipeline::enqueue;
use crate::read;
use crate::store::{Reader, State};
use crate::throttle::{Class, Throttle, slice_under};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(250);

pub struct Order {
    pub term: Term,
    pub block: Block,
    pub target: DataNodeInfo,
    /// Bytes a second; 0 for no cap.
    pub bandwidth: u64,
}

/// Starts the copy. Dropping the stream cancels it.
pub async fn start(node: &Arc<Node>, order: Order) -> Result<BoxStream<'static, Result<CopyProgress, Status>>> {
    let reader = read::open(node, order.block.id, order.block.stamp).await?;
    let (held, wanted) = (reader.replica.block(), order.block);
    match reader.replica.record.state {
        State::Corrupt => return Err(Error::corrupt(format!("its replica of {} is corrupt", held.id))),
        State::Cut | State::Open => return Err(Error::busy(format!("its replica of {} is unfinished", held.id))),
        State::Finalized if held.length < wanted.length && held.stamp == wanted.stamp => {
            return Err(Error::stale(format!(
                "its replica of {} has {} bytes, not {}",
                held.id, held.length, wanted.length
            )));
        }
        State::Finalized => {}
    }
    // Under the same stamp a block only gets shorter. Under a higher one the order's length means nothing.
    let order = Order { block: if held.stamp == wanted.stamp { wanted } else { held }, ..order };
    let (progress, latest) = watch::channel(CopyProgress::default());
    let own = node.clone();
    let copying = node.spawn(async move {
        let copied = AtomicU64::new(0);
        let report = || progress.send_replace(CopyProgress { copied: copied.load(Relaxed) });
        let reporting = async {
            loop {
                tokio::time::sleep(PROGRESS_INTERVAL).await;
                report();
            }
        };
        let outcome = tokio::select! {
            outcome = send(&own, &reader, &order, &copied) => outcome,
            () = progress.closed() => Err(Error::unavailable("it was cancelled")),
            () = own.stopping.cancelled() => Err(stopping()),
            never = reporting => never,
        };
        report();
        match &outcome {
            Ok(()) => tracing::debug!("copied {} to {}", held.id, order.target.name),
            Err(error) => tracing::info!("the copy of {} broke off: {}", held.id, Escaped(error.message())),
        }
        outcome
    });
    Ok(WatchStream::from_changes(latest).map(Ok).chain(read::failure_of(copying)).boxed())
}

async fn send(node: &Node, reader: &Arc<Reader>, order: &Order, copied: &AtomicU64) -> Result<()> {
    let Order { term, block, target, bandwidth } = order;
    let header = WriteHeader {
        node: target.id.clone(),
        block: Some(Block { length: 0, ..*block }.into()),
        grant: node.transport.grant(block.id, Access::Write),
        expected_length: block.length,
        copy_term: Some(term.0),
        ..WriteHeader::default()
    };
    let (queue, packets) = mpsc::channel(1);
    let own_cap = Throttle::new(*bandwidth);
    let throttles = &node.throttles;
    let send_piece = async |piece: Range<u64>| {
        let packet = Packet { last: piece.end == block.length, ..read::verified(node, reader, piece.clone()).await? };
        // Progress moves in slices: under a low cap a whole packet takes so long that the copy would look stuck.
        while let left @ 1.. = piece.end - copied.load(Relaxed) {
            let bytes = slice_under(&[&throttles.disk, &throttles.sent, &throttles.repair, &own_cap]).min(left);
            tokio::join!(
                throttles.serve(bytes, Class::Background),
                throttles.repair.pass(bytes, Class::User),
                own_cap.pass(bytes, Class::User),
            );
            copied.fetch_add(bytes, Relaxed);
            node.counters.copied_bytes.increment(bytes);
        }
        enqueue(&queue, packet).await;
        Ok::<(), Error>(())
    };
    // The first packet travels with the header, so that a small replica is stored in one step.
    let mut pieces = read::pieces(node, 0..block.length);
    send_piece(pieces.next().unwrap_or_default()).await?;
    let reading = async {
        for piece in pieces {
            send_piece(piece).await?;
        }
        Ok(())
    };
    let relaying = async {
        let relayed = relay(node, &node.transport, target, header, packets, |_| {}).await;
        // To the leader, "corrupt" and "not-found" are about the source.
        relayed.map_err(|failure| {
            let error = failure.error.context(format_args!("cannot copy to {}", target.name));
            match error.kind() {
                ErrorKind::Corrupt | ErrorKind::NotFound => Error::unavailable(error.message()),
                _ => error,
            }
        })
    };
    tokio::try_join!(reading, relaying).map(drop)
}
