//! Small writes and reads, which share `Calls` streams to each DataNode.

use std::collections::HashMap;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rdfs_core::{Error, Result};
use rdfs_proto::Transport;
use rdfs_proto::v1::{self, block_call::Kind, block_reply::Answer, data_node_client::DataNodeClient};
use tokio::time::timeout;

use crate::Client;
use crate::datanodes::{Fault, STALL, TICK, within};
use crate::link::Tagged;
use crate::namenode::Setback;

type Link = crate::link::Link<v1::BlockCall, v1::BlockReply>;

/// Reads have a stream of their own, so that they never queue behind writes to a slow disk.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Lane {
    Reads,
    Writes,
}

/// One caller's streams, by address.
pub(crate) struct Links {
    transport: Transport,
    open: Mutex<HashMap<(String, Lane), Arc<Link>>>,
}

impl Tagged for v1::BlockReply {
    fn tag(&self) -> u64 {
        self.tag
    }
}

impl Links {
    pub fn new(transport: Transport) -> Self {
        Self { transport, open: Mutex::default() }
    }

    fn to(&self, address: &str, lane: Lane) -> Result<Arc<Link>> {
        let (key, mut open) = ((address.to_owned(), lane), self.open.lock());
        if let Some(link) = open.get(&key).filter(|link| link.is_usable()) {
            return Ok(link.clone());
        }
        open.retain(|_, link| link.is_usable());
        let mut datanode = DataNodeClient::new(self.transport.connect(address)?);
        let link = Arc::new(Link::open(|calls| async move { datanode.calls(calls).await }));
        open.insert(key, link.clone());
        Ok(link)
    }

    /// Makes the next call to `node` start a new stream.
    pub fn forget(&self, node: &v1::DataNodeInfo) {
        self.open.lock().retain(|(address, _), _| *address != node.address && *address != node.outside_address);
    }
}

impl Client {
    /// Stores a whole small block on one node. It may take long, for as long as it shows that it lives.
    pub(crate) async fn write_small(&self, node: &v1::DataNodeInfo, request: v1::WriteRequest) -> Result<(), Fault> {
        let patience = self.shared.settings.datanode_timeout;
        let link = within(patience, self.link_to(node, Lane::Writes)).await?;
        let mut answer = pin!(self.ask(&link, Kind::Write(request)));
        // Time is counted in ticks, so that a pause of this process is not taken for the node's silence.
        let (mut replies, mut silent, mut waited) = (link.replies(), Duration::ZERO, Duration::ZERO);
        while silent <= patience && waited <= STALL {
            if let Ok(answer) = timeout(TICK, &mut answer).await {
                return if matches!(answer?, Answer::Written(_)) { Ok(()) } else { Err(unexpected_answer()) };
            }
            let before = std::mem::replace(&mut replies, link.replies());
            (silent, waited) = (if replies == before { silent + TICK } else { Duration::ZERO }, waited + TICK);
        }
        Err(Fault::Silence(if waited > STALL { STALL } else { patience }))
    }

    /// The first packet of a range. The caller bounds the time that this takes.
    pub(crate) async fn read_small(&self, node: &v1::DataNodeInfo, read: v1::ReadRequest) -> Result<v1::Packet, Fault> {
        match self.ask(&*self.link_to(node, Lane::Reads).await?, Kind::Read(read)).await? {
            Answer::Packet(packet) => Ok(packet),
            _ => Err(unexpected_answer()),
        }
    }

    async fn link_to(&self, node: &v1::DataNodeInfo, lane: Lane) -> Result<Arc<Link>, Fault> {
        Ok(self.links.to(self.shared.datanodes.address(&self.transport, node).await?, lane)?)
    }

    async fn ask(&self, link: &Link, kind: Kind) -> Result<Answer, Fault> {
        let request_id = self.transport.request_id().to_owned();
        match link.call(|tag| v1::BlockCall { tag, request_id, kind: Some(kind) }).await.map(|reply| reply.answer) {
            Ok(Some(Answer::Error(error))) => Err(Fault::Error(error.into())),
            Ok(answer) => answer.ok_or_else(unexpected_answer),
            Err(Setback::Lost(error) | Setback::Refused { error, .. }) => Err(error.into()),
        }
    }
}

fn unexpected_answer() -> Fault {
    Error::io("its answer does not fit the call").into()
}
