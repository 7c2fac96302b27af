//! Sends one block through a pipeline of DataNodes, and through a new one whenever that breaks.

use std::pin::pin;
use std::time::Duration;

use bytes::Bytes;
use futures::future::try_join_all;
use futures::{Stream, StreamExt, TryFutureExt};
use rdfs_core::limits::MAX_CALL_WRITE_BYTES;
use rdfs_core::{Block, Error, ErrorKind, Result};
use rdfs_proto::packets::write_block;
use rdfs_proto::{required, v1};
use tokio::sync::mpsc;
use tokio::time::{Instant, interval_at, sleep, timeout};
use tokio_stream::wrappers::UnboundedReceiverStream;

use super::lease::Lease;
use super::window::{Outgoing, Window};
use crate::datanodes::{Fault, STALL, TICK, within};

/// An idle writer sends an empty packet this often, in ticks.
const KEEPALIVE_TICKS: u32 = 4;
/// After this many breaks in a row the fault is hardly the newcomers', and the survivors go on alone.
const MAX_REPLACEMENTS: usize = 6;
const PAUSE: Duration = Duration::from_millis(200);
/// How long a finished stream gets to end, since one that is dropped sooner has to be reset.
const STREAM_END: Duration = Duration::from_millis(100);

pub(super) struct BlockWrite<'a> {
    lease: &'a Lease,
    progress: &'a (dyn Fn(u64) + Send + Sync),
    block: Block,
    nodes: Vec<v1::DataNodeInfo>,
    grant: Bytes,
    /// How many of the nodes, from the first, hold every acknowledged byte.
    holders: usize,
    expected_length: u64,
    window: Window,
    /// The nodes that have failed since the last progress, and when the first did.
    failed: Vec<(Bytes, Error)>,
    failing_since: Option<Instant>,
}

enum Break {
    /// The node at this place in the pipeline failed.
    Node(usize, Fault),
    /// The packets stopped coming.
    Source(Error),
}

impl<'a> BlockWrite<'a> {
    /// For a new block of `expected_length` bytes, or 0 if that is not known.
    pub fn new(lease: &'a Lease, pipeline: v1::Pipeline, expected_length: u64) -> Result<Self> {
        if pipeline.nodes.is_empty() {
            return Err(Error::invalid("the NameNode's pipeline has no DataNode"));
        }
        Ok(Self {
            lease,
            progress: &|_| {},
            block: required(pipeline.block, "block")?.into(),
            holders: pipeline.nodes.len(),
            nodes: pipeline.nodes,
            grant: pipeline.grant,
            expected_length,
            window: Window::new(0),
            failed: Vec::new(),
            failing_since: None,
        })
    }

    /// Goes on after the `length` bytes that `holders` have.
    pub fn resuming(mut self, length: u64, holders: &[Bytes]) -> Self {
        self.window = Window::new(length);
        self.count_holders(holders);
        self
    }

    pub fn reporting(self, progress: &'a (dyn Fn(u64) + Send + Sync)) -> Self {
        Self { progress, ..self }
    }

    /// Writes `packets`, up to the one marked as the last, and returns the finalized block.
    pub async fn run(mut self, packets: impl Stream<Item = Result<Outgoing>>) -> Result<Block> {
        let mut packets = pin!(packets);
        let first = packets.next().await.unwrap_or_else(|| Err(given_up()))?;
        let is_whole = first.packet.last && self.window.acknowledged() == 0;
        let mut small =
            (is_whole && first.packet.data.len() as u64 <= MAX_CALL_WRITE_BYTES).then(|| first.packet.clone());
        self.window.push(first);
        loop {
            let outcome = match small.take() {
                Some(packet) => self.scatter(packet).await,
                None => Box::pin(self.stream(&mut packets)).await,
            };
            match outcome {
                Ok(()) => {
                    self.lease.note_stored(self.nodes.len());
                    return Ok(Block { length: self.window.acknowledged(), ..self.block });
                }
                Err(Break::Source(error)) => return Err(error),
                Err(Break::Node(hop, fault)) => Box::pin(self.rebuild(hop, fault)).await?,
            }
        }
    }

    /// Sends a small block to all its nodes at once. Its bytes cost less than a pipeline's streams would.
    async fn scatter(&mut self, packet: v1::Packet) -> Result<(), Break> {
        let (client, length) = (&self.lease.client, packet.data.len() as u64);
        let header = self.header(&[]);
        let writes = self.nodes.iter().enumerate().map(|(hop, node)| {
            let header = Some(v1::WriteHeader { node: node.id.clone(), ..header.clone() });
            let request = v1::WriteRequest { header, packet: Some(packet.clone()) };
            client.write_small(node, request).map_err(move |fault| Break::Node(hop, fault))
        });
        try_join_all(writes).await?;
        client.shared.datanodes.note_answer();
        self.release(&v1::WriteAck { length, synced: length, finalized: true, ..Default::default() });
        Ok(())
    }

    async fn stream(&mut self, packets: &mut (impl Stream<Item = Result<Outgoing>> + Unpin)) -> Result<(), Break> {
        let client = &self.lease.client;
        let patience = client.shared.settings.datanode_timeout;
        let first_hop = |fault: Fault| Break::Node(0, fault);
        let connection = within(patience, client.connect(&self.nodes[0])).await.map_err(first_hop)?;

        // The window bounds this queue.
        let (sender, requests) = mpsc::unbounded_channel();
        let mut header = Some(self.header(&self.nodes[1..]));
        let mut sender = Some(sender);
        let mut send = |packet: v1::Packet| {
            let last = packet.last;
            if let Some(sender) = &sender {
                // If the stream has gone, its acknowledgements are about to say why.
                let _ = sender.send(v1::WriteRequest { header: header.take(), packet: Some(packet) });
            }
            sender.take_if(|_| last);
        };
        self.window.replay().for_each(&mut send);
        if self.window.is_empty() {
            send(v1::Packet::default());
        }
        let mut acks = pin!(write_block(connection, UnboundedReceiverStream::new(requests)).try_flatten_stream());

        let mut latest = None;
        // Time is counted in ticks, so that a pause of this process is not taken for a node's silence.
        let mut ticks = interval_at(Instant::now() + TICK, TICK);
        ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let (mut silent, mut stalled, mut idle) = (0, 0, 0);
        while !(self.window.has_ended() && self.window.is_empty()) {
            tokio::select! {
                biased;
                ack = acks.next() => {
                    silent = 0;
                    let ended = || first_hop(Error::unavailable("it ended the write early").into());
                    let ack = ack.ok_or_else(ended)?.map_err(|status| first_hop(status.into()))?;
                    latest = self.accept(ack)?.or(latest);
                }
                _ = ticks.tick() => {
                    (silent, idle) = (silent + 1, idle + 1);
                    stalled = if self.window.is_empty() { 0 } else { stalled + 1 };
                    if TICK * silent > patience {
                        return Err(first_hop(Fault::Silence(patience)));
                    } else if TICK * stalled > STALL {
                        return Err(first_hop(Fault::Silence(STALL)));
                    } else if idle % KEEPALIVE_TICKS == 0 {
                        send(v1::Packet::default());
                    }
                }
                outgoing = packets.next(), if self.window.has_room() => {
                    let outgoing = outgoing.unwrap_or_else(|| Err(given_up())).map_err(Break::Source)?;
                    idle = 0;
                    send(outgoing.packet.clone());
                    self.window.push(outgoing);
                }
            }
            if latest.as_ref().is_some_and(|ack| self.release(ack)) {
                stalled = 0;
            }
        }
        let _ = timeout(STREAM_END, acks.next()).await;
        Ok(())
    }

    fn header(&self, downstream: &[v1::DataNodeInfo]) -> v1::WriteHeader {
        v1::WriteHeader {
            node: self.nodes[0].id.clone(),
            block: Some(Block { length: self.window.acknowledged(), ..self.block }.into()),
            downstream: downstream.to_vec(),
            grant: self.grant.clone(),
            replacements: (self.nodes.len() - self.holders) as u32,
            expected_length: if self.expected_length == 0 { self.lease.block_size } else { self.expected_length },
            copy_term: None,
        }
    }

    /// Returns the acknowledgement if it is more than a sign of life.
    fn accept(&mut self, ack: v1::WriteAck) -> Result<Option<v1::WriteAck>, Break> {
        self.lease.client.shared.datanodes.note_answer();
        if let Some(failure) = ack.failure {
            let error = failure.error.map_or_else(|| Error::unavailable("it failed"), Error::from);
            return Err(Break::Node((failure.hop as usize).min(self.nodes.len() - 1), error.into()));
        }
        if ack.pending {
            return Ok(None);
        }
        self.holders = self.nodes.len();
        if self.window.is_empty() {
            self.note_progress();
        }
        Ok(Some(ack))
    }

    fn release(&mut self, ack: &v1::WriteAck) -> bool {
        let before = self.window.acknowledged();
        let released = self.window.release(ack);
        if released {
            (self.progress)(self.window.acknowledged() - before);
            self.note_progress();
        }
        released
    }

    fn note_progress(&mut self) {
        self.failed.clear();
        self.failing_since = None;
    }

    /// Gets a new stamp, a new grant and a pipeline without the node at `hop`.
    async fn rebuild(&mut self, hop: usize, fault: Fault) -> Result<()> {
        let client = &self.lease.client;
        let culprit = &self.nodes[hop];
        let error = fault.at(culprit);
        tracing::info!(block = %self.block.id, %error, "a write pipeline broke");
        client.note_fault(culprit, &fault);

        let again = self.failed.iter().any(|(node, _)| *node == culprit.id);
        let lasting = error.kind() != ErrorKind::Unavailable || !client.shared.datanodes.has_answered();
        let expired_grant = error.kind() == ErrorKind::Unauthenticated;
        let overdue = self.failing_since.get_or_insert_with(Instant::now).elapsed() > client.shared.settings.retry_for;
        let kind = error.kind();
        self.failed.push((culprit.id.clone(), error));
        if again && lasting || overdue {
            let causes = client.shared.datanodes.explain(self.failed.iter().map(|(_, error)| error));
            return Err(self.lease.cannot_write(self.block.id, Error::new(kind, causes)));
        }
        if again {
            sleep(PAUSE).await;
        }

        let mut survivors = Vec::new();
        if self.window.acknowledged() > 0 {
            survivors.extend(self.nodes[..self.holders].iter().map(|node| node.id.clone()));
            // The last holder is kept whatever it did: it may come back, and no other has the bytes.
            if survivors.len() > 1 && !expired_grant {
                survivors.retain(|node| *node != culprit.id);
            }
        }
        let request = v1::RebuildPipelineRequest {
            block: self.block.id.0,
            no_replacements: !survivors.is_empty() && self.failed.len() > MAX_REPLACEMENTS,
            survivors: survivors.clone(),
            expected_length: self.expected_length,
            ..Default::default()
        };
        let failed = self.failed.iter().filter(|(_, error)| error.kind() != ErrorKind::Unauthenticated);
        let pipeline = self.lease.rebuild(request, failed.map(|(node, _)| node.clone()).collect()).await?;
        let rebuilt = Self::new(self.lease, pipeline, self.expected_length)?;
        (self.block, self.nodes, self.grant) = (rebuilt.block, rebuilt.nodes, rebuilt.grant);
        self.count_holders(&survivors);
        Ok(())
    }

    fn count_holders(&mut self, survivors: &[Bytes]) {
        let from_scratch = self.window.acknowledged() == 0;
        self.holders = self.nodes.iter().take_while(|node| from_scratch || survivors.contains(&node.id)).count();
    }
}

fn given_up() -> Error {
    Error::lease_lost("the file was given up before it was complete")
}
