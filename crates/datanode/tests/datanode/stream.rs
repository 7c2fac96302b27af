//! The writer's end of a pipeline.

use std::ops::Range;

use rdfs_core::security::Access;
use rdfs_core::{BlockId, Error, ErrorKind, checksum};
use rdfs_proto::error_of;
use rdfs_proto::v1::{Block, Packet, WriteAck, WriteHeader, WriteRequest};
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::Streaming;

use crate::rig::{Node, PATIENCE, block, content};

/// The hop that is blamed, and the kind of its error.
pub type Blame = (u32, ErrorKind);

pub struct Stream {
    pub requests: mpsc::UnboundedSender<WriteRequest>,
    acks: Result<Streaming<WriteAck>, Blame>,
}

pub fn header(nodes: &[&Node], block: Block) -> WriteHeader {
    WriteHeader {
        node: nodes[0].info.id.clone(),
        block: Some(block),
        downstream: nodes[1..].iter().map(|node| node.info.clone()).collect(),
        grant: nodes[0].transport.grant(BlockId(block.id), Access::Write),
        ..WriteHeader::default()
    }
}

/// The packet that adds `range` of [`content`].
pub fn packet(range: Range<usize>) -> Packet {
    let offset = checksum::chunk_start(range.start as u64);
    let data = content(range.end).split_off(offset as usize);
    Packet { offset, checksums: checksum::compute(&data).into(), data: data.into(), ..Packet::default() }
}

pub fn last(range: Range<usize>) -> Packet {
    Packet { last: true, ..packet(range) }
}

/// Writes a whole block, with its first packet in the header's message.
pub async fn write(nodes: &[&Node], id: u64, stamp: u64, length: usize) -> Result<WriteAck, Blame> {
    let mut packets = (0..length.max(1)).step_by(1 << 20).map(|start| match start + (1 << 20) {
        end if end < length => packet(start..end),
        _ => last(start..length),
    });
    let first = WriteRequest { header: Some(header(nodes, block(id, stamp, 0))), packet: packets.next() };
    let mut stream = Stream::begin(nodes[0], first).await;
    packets.for_each(|packet| stream.send(packet));
    stream.finalized().await
}

impl Stream {
    pub async fn begin(node: &Node, first: WriteRequest) -> Self {
        let (requests, queue) = mpsc::unbounded_channel();
        requests.send(first).unwrap();
        let acks = node.client().write_block(UnboundedReceiverStream::new(queue)).await;
        Self { requests, acks: acks.map(tonic::Response::into_inner).map_err(|status| (0, error_of(status).kind())) }
    }

    pub async fn open(nodes: &[&Node], block: Block) -> Self {
        Self::with(nodes[0], header(nodes, block)).await
    }

    pub async fn with(node: &Node, header: WriteHeader) -> Self {
        Self::begin(node, WriteRequest { header: Some(header), packet: None }).await
    }

    pub fn send(&self, packet: Packet) {
        // If the pipeline has broken, the acknowledgements say why.
        let _ = self.requests.send(WriteRequest { header: None, packet: Some(packet) });
    }

    pub async fn ack_where(&mut self, wanted: impl Fn(&WriteAck) -> bool) -> Result<WriteAck, Blame> {
        let acks = self.acks.as_mut().map_err(|blame| *blame)?;
        let wait = async {
            loop {
                let ack = acks.message().await.map_err(|status| (0, error_of(status).kind()))?.unwrap();
                match ack.failure {
                    Some(failure) => return Err((failure.hop, Error::from(failure.error.unwrap()).kind())),
                    None if wanted(&ack) => return Ok(ack),
                    None => {}
                }
            }
        };
        tokio::time::timeout(PATIENCE, wait).await.unwrap()
    }

    pub async fn flush(&mut self, range: Range<usize>) -> Result<WriteAck, Blame> {
        self.send(packet(range.clone()));
        self.ack_where(|ack| ack.length == range.end as u64).await
    }

    pub async fn finalized(&mut self) -> Result<WriteAck, Blame> {
        self.ack_where(|ack| ack.finalized).await
    }

    pub async fn finish(&mut self, range: Range<usize>) -> Result<WriteAck, Blame> {
        self.send(last(range));
        self.finalized().await
    }
}
