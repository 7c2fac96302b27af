//! Choosing the DataNodes of a write, and counting its bytes until they are reported.

use std::net::IpAddr;

use rand::seq::IndexedRandom;
use rdfs_core::{BlockId, ByteSize, Error, PolicyKind, Result};
use rdfs_policy::placement::{self, Request, Targets};
use rdfs_policy::{Availability, NodeId};
use rdfs_proto::v1;

use super::Replicas;

/// A block to be written.
pub struct Writer<'a> {
    pub policy: PolicyKind,
    pub replication: usize,
    pub bytes: u64,
    /// The nodes that it has already.
    pub existing: &'a [NodeId],
    pub hint: Option<&'a v1::PlacementHint>,
    pub host: Option<IpAddr>,
}

impl Replicas {
    /// The nodes on a client's machine, by the name that it gives or else by its address. Where all
    /// nodes share one machine, that says nothing.
    pub(super) fn nodes_near(&self, name: &str, host: Option<IpAddr>) -> &[NodeId] {
        let by_host = || self.nodes.by_host.get(&host?).filter(|_| self.nodes.by_host.len() > 1).map(Vec::as_slice);
        self.nodes.by_name.get(name).map(std::slice::from_ref).or_else(by_host).unwrap_or_default()
    }

    /// Chooses the nodes that a block still needs, and schedules its bytes on them. The caller
    /// unschedules them once the block is in the namespace, or has failed to get there.
    pub fn place(&mut self, writer: &Writer) -> Result<Targets> {
        let avoid = writer.hint.iter().flat_map(|hint| &hint.avoid);
        let excluded: Vec<NodeId> = avoid.filter_map(|node| self.nodes.with_bytes(node)).collect();
        let near = self.nodes_near(writer.hint.map_or("", |hint| &hint.near), writer.host).to_vec();
        let request = Request {
            replication: writer.replication,
            count: writer.replication.saturating_sub(writer.existing.len()),
            bytes: writer.bytes,
            existing: writer.existing,
            excluded: &excluded,
            writer: near.choose(&mut self.rng).copied(),
        };
        let targets = placement::choose(writer.policy, &mut self.topology, &request, &mut self.rng);
        if targets.is_empty() && writer.existing.is_empty() {
            return Err(self.why_no_target(&request));
        }
        for node in &targets {
            self.topology.schedule(*node, writer.bytes);
        }
        Ok(targets)
    }

    fn why_no_target(&self, request: &Request) -> Error {
        let mut usable = self.nodes.ids().filter(|id| self.nodes[*id].availability() != Availability::Gone).peekable();
        if usable.peek().is_none() {
            Error::unavailable("no DataNode is live (start one, and see rdfs report)")
        } else if usable.any(|id| self.nodes[id].stats.remaining >= request.bytes && request.excluded.contains(&id)) {
            Error::unavailable("no DataNode that has room could be written to (see rdfs report)")
        } else {
            Error::no_space(format!(
                "the cluster is full: no DataNode has room for a block of {} (delete files, or add DataNodes)",
                ByteSize(request.bytes)
            ))
        }
    }

    pub(super) fn reserve(&mut self, block: BlockId, node: NodeId, bytes: u64) {
        if self.term.is_some() {
            self.topology.schedule(node, bytes);
            if let Some(earlier) = self.work.reserved.insert((block, node), bytes) {
                self.topology.unschedule(node, earlier);
            }
        }
    }

    /// Ends the block's reservations on the nodes that `which` picks.
    pub(super) fn release(&mut self, block: BlockId, which: impl Fn(NodeId) -> bool) {
        let all = (block, NodeId(0))..=(block, NodeId(u16::MAX));
        for ((_, node), bytes) in self.work.reserved.extract_if(all, |(_, node), _| which(*node)) {
            self.topology.unschedule(node, bytes);
        }
    }
}
