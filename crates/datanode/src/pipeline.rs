//! One hop of a write pipeline.
//!
//! Three loops run side by side, joined by short queues: one receives and checks packets, one
//! relays them to the next node, and one writes them in batches. What is acknowledged upstream is
//! the lesser of what the last two have achieved.

use std::future::pending;
use std::sync::Arc;
use std::time::Instant;

use futures::TryStreamExt;
use parking_lot::Mutex;
use rdfs_core::checksum::{self, chunk_start};
use rdfs_core::limits::{MAX_BLOCK_SIZE, MAX_PACKET_BYTES};
use rdfs_core::{Block, Error, Result, format_duration};
use rdfs_proto::packets::Messages;
use rdfs_proto::v1::{DataNodeInfo, Packet, PipelineFailure, WriteAck, WriteHeader, WriteRequest};
use rdfs_proto::{Transport, error_of, required};
use tokio::sync::{mpsc, watch};

use crate::downstream::{Failure, relay};
use crate::node::{Counted, Node, stopping};
use crate::read;
use crate::store::{Opening, Origin, SMALL_BYTES, Store, Writer, Written};
use crate::throttle::Class;

/// The packets that may wait for the disk, which are then written in one go.
const DISK_QUEUE: usize = 4;
const RELAY_QUEUE: usize = 2;

/// The rest of a pipeline, and the credentials that go with the stream to it.
pub struct Next {
    pub node: DataNodeInfo,
    pub header: WriteHeader,
    pub transport: Transport,
}

pub struct Hop {
    node: Arc<Node>,
    opening: Opening,
    class: Class,
    acks: watch::Sender<WriteAck>,
    /// What this node and the rest of the pipeline have achieved; unset until they are set up.
    achieved: Mutex<[Option<Written>; 2]>,
}

pub async fn next_message(node: &Node, inbound: &mut Messages<WriteRequest>) -> Result<WriteRequest> {
    let limit = node.settings.stall_timeout;
    let silent = |_| Error::unavailable(format!("the writer has been silent for {}", format_duration(limit)));
    let message = tokio::time::timeout(limit, inbound.try_next()).await.map_err(silent)?.map_err(error_of)?;
    message.ok_or_else(|| Error::unavailable("the writer hung up before the last packet"))
}

impl Hop {
    /// Starts the hop, and returns its latest acknowledgement. Dropping that ends it.
    pub fn start(
        node: &Arc<Node>,
        opening: Opening,
        next: Option<Next>,
        first: Option<Packet>,
        inbound: Messages<WriteRequest>,
    ) -> watch::Receiver<WriteAck> {
        let (acks, latest) = watch::channel(WriteAck { pending: true, ..WriteAck::default() });
        let class = if opening.origin == Origin::Copy { Class::Background } else { Class::User };
        let nobody = next.is_none().then_some(Written { length: u64::MAX, synced: u64::MAX, finalized: true });
        let hop = Self { node: node.clone(), opening, class, acks, achieved: Mutex::new([None, nobody]) };
        node.spawn(Box::pin(async move { hop.run(next, first, inbound).await }));
        latest
    }

    async fn run(&self, next: Option<Next>, first: Option<Packet>, inbound: Messages<WriteRequest>) {
        let (node, block) = (&self.node, self.opening.block);
        let _transfer = (self.class == Class::User).then(|| Counted::new(&node.transfers));
        let pulse = async {
            loop {
                tokio::time::sleep(node.pulse()).await;
                self.acks.send_modify(|_| {});
            }
        };
        let outcome = tokio::select! {
            biased;
            outcome = self.transfer(next, first, inbound) => outcome,
            () = self.acks.closed() => Err(Error::unavailable("the writer hung up").into()),
            () = node.stopping.cancelled() => Err(stopping().into()),
            never = pulse => never,
        };
        match outcome {
            Ok(()) => note_success(node, block, self.acks.borrow().length),
            Err(Failure { hop, error }) => {
                note_failure(node, block, hop, &error);
                self.acks.send_modify(|ack| ack.failure = Some(PipelineFailure { hop, error: Some(error.into()) }));
            }
        }
    }

    async fn transfer(
        &self,
        next: Option<Next>,
        first: Option<Packet>,
        inbound: Messages<WriteRequest>,
    ) -> Result<(), Failure> {
        let opening = self.opening;
        self.node.store.admit(&opening)?;
        let mut writer = None;
        if opening.origin == Origin::Survivor {
            writer = Some(self.node.blocking(move |store| Writer::begin(store.clone(), opening)).await?);
        }
        let catch_up = writer.is_some()
            && next.as_ref().is_some_and(|next| next.header.replacements as usize > next.header.downstream.len());
        let (to_disk, for_disk) = mpsc::channel(DISK_QUEUE);
        let (to_next, for_next) = next.as_ref().map(|_| mpsc::channel(RELAY_QUEUE)).unzip();
        let whole = first.as_ref().is_some_and(|packet| packet.last);

        let receiving = async {
            if let Some(to_next) = to_next.as_ref().filter(|_| catch_up) {
                self.catch_up(to_next).await?;
            }
            Ok(self.receive(first, inbound, to_disk, to_next).await?)
        };
        let relaying = async {
            let Some((next, packets)) = next.zip(for_next) else { return Ok(()) };
            relay(&self.node, &next.transport, &next.node, next.header, packets, |ack| {
                if !ack.pending {
                    self.achieve(1, Written { length: ack.length, synced: ack.synced, finalized: ack.finalized });
                }
            })
            .await
        };
        let storing = async { Ok(self.store(writer, whole, for_disk).await?) };
        tokio::try_join!(biased; receiving, relaying, storing).map(drop)
    }

    /// Sends a replacement the bytes that the survivors have.
    async fn catch_up(&self, to_next: &mpsc::Sender<Packet>) -> Result<()> {
        let Block { id, stamp, length } = self.opening.block;
        let reader = read::open(&self.node, id, stamp).await?;
        for piece in read::pieces(&self.node, 0..length) {
            self.node.throttles.serve(piece.end - piece.start, self.class).await;
            enqueue(to_next, read::verified(&self.node, &reader, piece).await?).await;
        }
        Ok(())
    }

    async fn receive(
        &self,
        mut first: Option<Packet>,
        mut inbound: Messages<WriteRequest>,
        to_disk: mpsc::Sender<Packet>,
        to_next: Option<mpsc::Sender<Packet>>,
    ) -> Result<()> {
        let (node, began) = (&self.node, Instant::now());
        let start = if self.opening.origin == Origin::Survivor { self.opening.block.length } else { 0 };
        let mut length = start;
        loop {
            let packet = match first.take() {
                Some(packet) => packet,
                None => match next_message(node, &mut inbound).await? {
                    WriteRequest { header: None, packet } => required(packet, "packet")?,
                    _ => return Err(Error::invalid("only the first message of a write has a header")),
                },
            };
            length = check(&packet, length, &self.opening)?;
            let (bytes, last) = (packet.data.len() as u64, packet.last);
            if bytes == 0 && !packet.sync && !last {
                continue;
            }
            tokio::join!(
                node.throttles.received.pass(bytes, self.class),
                node.throttles.disk.pass(bytes, self.class),
                node.throttles.sent.pass(if to_next.is_some() { bytes } else { 0 }, self.class),
            );
            node.counters.written_bytes.increment(bytes);
            if let Some(to_next) = &to_next {
                enqueue(to_next, packet.clone()).await;
            }
            enqueue(&to_disk, packet).await;
            if last {
                node.bandwidth.observe(length - start, began.elapsed());
                return Ok(());
            }
        }
    }

    /// With `whole`, the one packet is on its way, and the replica is made in one step.
    async fn store(&self, mut writer: Option<Writer>, whole: bool, mut packets: mpsc::Receiver<Packet>) -> Result<()> {
        let (opening, mut wait) = (self.opening, whole);
        loop {
            let mut batch = Vec::new();
            if std::mem::replace(&mut wait, true) && packets.recv_many(&mut batch, DISK_QUEUE).await == 0 {
                return pending().await;
            }
            if let (None, [packet @ Packet { last: true, .. }]) = (&writer, &batch[..])
                && packet.data.len() as u64 <= SMALL_BYTES
                && let Some(written) = self.node.write_small(opening, packet).await?
            {
                self.achieve(0, written);
                return Ok(());
            }
            let write = move |store: &Arc<Store>| {
                let mut writer = writer.map_or_else(|| Writer::begin(store.clone(), opening), Ok)?;
                writer.write(&batch).map(|written| (writer, written))
            };
            let (kept, written) = self.node.blocking(write).await?;
            writer = Some(kept);
            if let Some(written) = written {
                self.achieve(0, written);
                if written.finalized {
                    return Ok(());
                }
            }
        }
    }

    fn achieve(&self, side: usize, written: Written) {
        let mut achieved = self.achieved.lock();
        achieved[side] = Some(written);
        let [Some(here), Some(there)] = *achieved else { return };
        let ack = WriteAck {
            length: here.length.min(there.length),
            synced: here.synced.min(there.synced),
            finalized: here.finalized && there.finalized,
            ..WriteAck::default()
        };
        if !here.finalized {
            self.node.store.reveal(Block { length: ack.length, ..self.opening.block });
        }
        self.acks.send_if_modified(|latest| std::mem::replace(latest, ack.clone()) != ack);
    }
}

pub fn note_success(node: &Node, block: Block, length: u64) {
    node.counters.finalized.increment(1);
    tracing::debug!("wrote {} with stamp {} and {length} bytes", block.id, block.stamp);
}

pub fn note_failure(node: &Node, block: Block, hop: u32, error: &Error) {
    node.counters.failed_writes.increment(1);
    let cause = rdfs_core::Escaped(error.message());
    tracing::info!("the write of {} with stamp {} broke off at hop {hop}: {cause}", block.id, block.stamp);
}

/// Waits for ever if the queue's reader is gone, as it is that reader who knows why.
pub async fn enqueue(queue: &mpsc::Sender<Packet>, packet: Packet) {
    if queue.send(packet).await.is_err() {
        pending().await
    }
}

/// Checks a packet that follows `length` bytes, and returns the length after it.
pub fn check(packet: &Packet, length: u64, opening: &Opening) -> Result<u64> {
    let Packet { offset, data, checksums, last, .. } = packet;
    let end = if data.is_empty() { length } else { offset.saturating_add(data.len() as u64) };
    if data.len() > MAX_PACKET_BYTES || end > MAX_BLOCK_SIZE {
        return Err(Error::invalid(format!("a packet of {} bytes at {offset} is past the limits", data.len())));
    }
    if !data.is_empty() && (*offset != chunk_start(length) || end < length) {
        return Err(Error::invalid(format!("a packet of {offset}..{end} does not follow the {length} bytes so far")));
    }
    let (least, most) = match opening.origin {
        Origin::Copy => (opening.expected_length, opening.expected_length),
        Origin::New | Origin::Survivor => (opening.block.length, MAX_BLOCK_SIZE),
    };
    if end > most || (*last && end < least) {
        return Err(Error::invalid(format!("the stream has {end} bytes, and its header announced {least}")));
    }
    checksum::verify(data, checksums).map_err(|at| {
        Error::corrupt(format!(
            "the bytes received at {} do not match their checksum",
            offset.saturating_add(at as u64)
        ))
    })?;
    Ok(end)
}
