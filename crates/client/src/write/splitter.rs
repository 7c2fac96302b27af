//! The task behind a [`FileWriter`](super::FileWriter), which cuts a stream into blocks and packets.

use std::mem::take;
use std::sync::Arc;

use bytes::Bytes;
use futures::StreamExt;
use rdfs_core::checksum::CHUNK_BYTES;
use rdfs_core::{Block, Error, Result};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio_stream::wrappers::ReceiverStream;

use super::append::reopen;
use super::lease::Lease;
use super::pipeline::BlockWrite;
use super::window::Outgoing;
use super::{PACKET_BYTES, Written};
use crate::client::joined;
use crate::read::{Extent, LocatedFile};

/// Some bytes of the file, and what to do after them.
pub(super) struct Command {
    pub data: Bytes,
    pub then: Then,
}

pub(super) enum Then {
    GoOn,
    Flush { sync: bool, done: oneshot::Sender<()> },
    Close,
}

pub(super) struct Splitter {
    lease: Arc<Lease>,
    staged: bool,
    /// After Append, until the first byte comes.
    last_block: Option<(LocatedFile, Extent)>,
    current: Option<Filling>,
    writes: JoinSet<Result<Block>>,
    /// Finalized, and not yet reported to the NameNode.
    finished: Vec<Block>,
}

/// The block that takes the next byte.
struct Filling {
    packets: mpsc::Sender<Outgoing>,
    length: u64,
    tail: Bytes,
}

impl Splitter {
    pub fn new(lease: Arc<Lease>, staged: bool, last_block: Option<(LocatedFile, Extent)>) -> Self {
        Self { lease, staged, last_block, current: None, writes: JoinSet::new(), finished: Vec::new() }
    }

    pub async fn run(mut self, commands: mpsc::Receiver<Command>) -> Result<Written> {
        let written = self.obey(commands).await;
        self.writes.abort_all();
        self.lease.finish(written).await
    }

    async fn obey(&mut self, mut commands: mpsc::Receiver<Command>) -> Result<Vec<Block>> {
        while let Some(Command { data, then }) = commands.recv().await {
            self.write(data, matches!(then, Then::Close)).await?;
            match then {
                Then::GoOn => {}
                Then::Flush { sync, done } => {
                    self.flush(sync).await?;
                    let _ = done.send(());
                }
                Then::Close => {
                    if let Some(block) = self.current.take() {
                        let mut end = Outgoing::marker(block.length);
                        end.packet.last = true;
                        self.send(&block, end).await?;
                    }
                    self.wait_until_left(0).await?;
                    return Ok(take(&mut self.finished));
                }
            }
        }
        Err(Error::lease_lost("the writer was dropped"))
    }

    async fn write(&mut self, mut data: Bytes, closing: bool) -> Result<()> {
        while !data.is_empty() {
            let mut block = match self.current.take() {
                Some(block) => block,
                None => {
                    self.start_block(if closing { (data.len() as u64).min(self.lease.block_size) } else { 0 }).await?
                }
            };
            let (offset, piece) = block.cut(&mut data, self.lease.block_size);
            let memory = self.lease.client.shared.sending.reserve(piece.len() as u64).await;
            let mut outgoing = Outgoing::data(offset, piece, Some(memory));
            let last = block.length == self.lease.block_size || closing && data.is_empty();
            outgoing.packet.last = last;
            // A later sync cannot reach a finalized block, which a DataNode may be set not to sync.
            outgoing.packet.sync = last && !closing && !self.staged;
            self.send(&block, outgoing).await?;
            self.current = (!last).then_some(block);
        }
        Ok(())
    }

    async fn flush(&mut self, sync: bool) -> Result<()> {
        if let Some(block) = self.current.take() {
            let (waiter, acknowledged) = oneshot::channel();
            let mut marker = Outgoing::marker(block.length);
            (marker.packet.sync, marker.waiter) = (sync, Some(waiter));
            self.send(&block, marker).await?;
            if acknowledged.await.is_err() {
                return Err(self.failure().await);
            }
            self.current = Some(block);
        }
        self.wait_until_left(usize::from(self.current.is_some())).await
    }

    async fn start_block(&mut self, expected_length: u64) -> Result<Filling> {
        // A staged file may start a block while the one before is still being finalized.
        self.wait_until_left(usize::from(self.staged)).await?;
        let reopened = match self.last_block.take().filter(|(_, last)| last.length < self.lease.block_size) {
            Some((file, last)) => Box::pin(reopen(&self.lease, file, last)).await?,
            None => None,
        };
        let (pipeline, holders, length, tail, expected_length) = match reopened {
            Some(block) => (block.pipeline, block.holders, block.length, block.tail, 0),
            None => {
                let pipeline = self.lease.add_block(expected_length, take(&mut self.finished)).await?;
                (pipeline, Vec::new(), 0, Bytes::new(), expected_length)
            }
        };
        let (packets, queue) = mpsc::channel(2);
        let lease = self.lease.clone();
        self.writes.spawn(async move {
            let write = BlockWrite::new(&lease, pipeline, expected_length)?.resuming(length, &holders);
            write.run(ReceiverStream::new(queue).map(Ok)).await
        });
        Ok(Filling { packets, length, tail })
    }

    async fn send(&mut self, block: &Filling, outgoing: Outgoing) -> Result<()> {
        if block.packets.send(outgoing).await.is_err() { Err(self.failure().await) } else { Ok(()) }
    }

    async fn wait_until_left(&mut self, writes: usize) -> Result<()> {
        while self.writes.len() > writes
            && let Some(ended) = self.writes.join_next().await
        {
            self.finished.push(joined(ended)?);
        }
        Ok(())
    }

    /// Why the current block stopped taking packets.
    async fn failure(&mut self) -> Error {
        self.wait_until_left(0).await.err().unwrap_or_else(|| Error::io("a block ended early"))
    }
}

impl Filling {
    /// Takes the next packet's data off `data`, and returns it with its offset in the block.
    fn cut(&mut self, data: &mut Bytes, block_size: u64) -> (u64, Bytes) {
        let offset = self.length - self.tail.len() as u64;
        // Repeating the tail means copying, so a long run first gets back onto a chunk boundary.
        let realign = !self.tail.is_empty() && data.len() > PACKET_BYTES / 4;
        let most = if realign { CHUNK_BYTES - self.tail.len() } else { PACKET_BYTES };
        let new = data.split_to((data.len().min(most) as u64).min(block_size - self.length) as usize);
        self.length += new.len() as u64;
        let piece = if self.tail.is_empty() { new } else { [&self.tail[..], &new].concat().into() };
        self.tail = Bytes::copy_from_slice(&piece[piece.len() - piece.len() % CHUNK_BYTES..]);
        (offset, piece)
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn packets_start_on_chunks_and_add_up_to_the_block_however_it_is_written() {
        for seed in 0..50 {
            let mut random = StdRng::seed_from_u64(seed);
            let size = random.random_range(64 << 10..1 << 20);
            let content = Bytes::from_iter((0..size + 1000).map(|index| (index % 251) as u8));
            let mut block = Filling { packets: mpsc::channel(1).0, length: 0, tail: Bytes::new() };
            let (mut rest, mut stored) = (content.clone(), Vec::new());
            while block.length < size as u64 {
                let scale = random.random_range(1..20);
                let mut write = rest.split_to(random.random_range(1..1 << scale).min(rest.len()));
                while !write.is_empty() && block.length < size as u64 {
                    let (offset, piece) = block.cut(&mut write, size as u64);
                    assert_eq!(offset as usize, stored.len() / CHUNK_BYTES * CHUNK_BYTES, "seed {seed}");
                    assert!(piece.len() <= PACKET_BYTES, "seed {seed}");
                    stored.truncate(offset as usize);
                    stored.extend_from_slice(&piece);
                }
            }
            assert!(stored == content[..size], "seed {seed}");
        }
    }
}
