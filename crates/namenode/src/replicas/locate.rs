//! Telling a reader where a block is, the best place first.

use std::net::IpAddr;

use rand::seq::SliceRandom;
use rdfs_core::BlockId;
use rdfs_policy::NodeId;
use rdfs_proto::store::OpenBlock;
use rdfs_proto::v1;

use super::Replicas;
use crate::namespace::Namespace;

impl Replicas {
    /// Live nodes in service first, and of those the nearest. Equals come in random order, so that
    /// readers spread over the replicas. Corrupt replicas come last.
    pub fn locations(
        &self,
        namespace: &Namespace,
        block: BlockId,
        near: &str,
        host: Option<IpAddr>,
    ) -> Vec<v1::Location> {
        let Some(mut census) = self.census(namespace, block) else { return Vec::new() };
        let local = self.nodes_near(near, host);
        let rack = local.first().map(|node| self.topology.rack_of(*node));
        census.readable.shuffle(&mut rand::rng());
        census.readable.sort_by_key(|id| {
            let node = &self.nodes[*id];
            (node.liveness, !node.is_in_service(), !local.contains(id), Some(self.topology.rack_of(*id)) != rack)
        });
        let good = census.readable.iter().map(|node| self.location(*node, census.block.stamp.0, false));
        good.chain(census.corrupt.iter().map(|node| self.location(*node, census.block.stamp.0, true))).collect()
    }

    /// The members of its pipeline, in order.
    pub fn open_locations(&self, open: &OpenBlock) -> Vec<v1::Location> {
        let members =
            open.members.iter().filter_map(|member| Some((self.nodes.with_bytes(&member.node)?, member.since)));
        members.map(|(node, since)| self.location(node, since, false)).collect()
    }

    fn location(&self, node: NodeId, min_stamp: u64, corrupt: bool) -> v1::Location {
        v1::Location { node: Some(self.nodes[node].info.clone()), min_stamp, corrupt }
    }
}
