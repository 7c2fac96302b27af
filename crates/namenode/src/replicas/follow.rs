//! Keeping the soft state in step with the namespace.

use std::sync::Arc;
use std::time::Duration;

use rdfs_core::{Block, BlockId, NodeUuid, Result, Settings};
use rdfs_policy::NodeId;
use rdfs_proto::store::Duty;

use super::Replicas;
use super::block_map::{Condition, Replica};
use super::nodes::Liveness;
use crate::namespace::{Event, Namespace};

/// A report follows an acknowledgement within milliseconds, unless the node has just died.
const CLAIM_LIFETIME: Duration = Duration::from_secs(30);

impl Replicas {
    pub fn follow(&mut self, namespace: &Namespace, event: Event) {
        match event {
            Event::Opened { block, was, members, expected_bytes } => {
                if let Some(was) = was {
                    self.map.reopen(was);
                    self.withdraw(block);
                }
                self.release(block, |_| true);
                for node in self.known(&members) {
                    self.reserve(block, node, expected_bytes);
                }
            }
            Event::Closed { block, members } => self.follow_close(namespace, block, &members),
            Event::Removed(block) => {
                for node in self.map.remove_block(block) {
                    // A dead node's garbage is found in its report if it returns.
                    if !self.nodes[node].is_dead() {
                        self.nodes[node].garbage.insert(block.0);
                    }
                }
                self.release(block, |_| true);
                self.withdraw(block);
            }
            Event::File(file) => {
                for block in namespace.file(file).iter().flat_map(|file| &file.blocks) {
                    self.note(*block);
                }
            }
            Event::Tree => self.work.sweep = Some(BlockId(0)),
            Event::Node(node) => self.follow_record(namespace, node),
            Event::Settings => self.follow_settings(namespace),
            Event::Work => self.work.has_chores = true,
        }
    }

    fn known(&self, nodes: &[NodeUuid]) -> Vec<NodeId> {
        nodes.iter().filter_map(|node| self.nodes.id_of(*node)).collect()
    }

    fn follow_close(&mut self, namespace: &Namespace, block: BlockId, members: &[NodeUuid]) {
        for replica in self.map.others(block).to_vec() {
            self.judge(namespace, block, replica);
        }
        // A follower may apply this long after the fact, when the replicas could be gone again.
        let Some(record) = namespace.block(block).filter(|_| self.term.is_some()) else { return };
        let mut claimed = self.known(members);
        claimed.retain(|node| self.claim(record.version(block), *node));
        self.release(block, |node| !claimed.contains(&node));
        self.note(block);
    }

    /// Takes an acknowledgement's word for a replica until the node reports it. Returns false if the
    /// node has spoken already.
    pub(super) fn claim(&mut self, block: Block, node: NodeId) -> bool {
        let known_bad = |replica: Replica| replica.stamp >= block.stamp && replica.condition == Condition::Corrupt;
        if self.map.good(block.id).contains(&node) || self.map.other(block.id, node).is_some_and(known_bad) {
            return false;
        }
        self.map.set_other(
            block.id,
            Replica { node, stamp: block.stamp, length: block.length, condition: Condition::Claimed },
        );
        self.work.claims.push_back((self.now + CLAIM_LIFETIME, block.id, node));
        true
    }

    pub(super) fn expire_claims(&mut self) {
        while let Some((_, block, node)) =
            self.work.claims.pop_front_if(|(end, block, node)| *end <= self.now || !self.map.is_claimed(*block, *node))
        {
            if self.map.drop_claim(block, node) {
                self.release(block, |other| other == node);
                self.note(block);
            }
        }
    }

    fn follow_record(&mut self, namespace: &Namespace, uuid: NodeUuid) {
        let Some((record, info)) = namespace.nodes.get(&uuid).and_then(|record| Some((record, record.node.as_ref()?)))
        else {
            if let Some(id) = self.nodes.id_of(uuid).filter(|id| self.nodes[*id].session.is_none()) {
                self.forget(id);
            }
            return;
        };
        let Ok(id) = self.enrol(uuid, info) else { return };
        if self.nodes[id].host.is_none() && self.nodes[id].session.is_none() {
            self.relabel(id, info);
            if record.dead {
                self.nodes[id].written_off = true;
                self.set_liveness(id, Liveness::Dead);
            } else if self.term.is_none() {
                (self.nodes[id].written_off, self.nodes[id].last_heard) = (false, self.now);
                self.set_liveness(id, Liveness::Stale);
            }
        }
        let node = &mut self.nodes[id];
        if std::mem::replace(&mut node.duty, record.duty()) != record.duty() {
            tracing::info!(node = node.info.name, state = %node.state(), "a DataNode's duty has changed");
            self.topology.set_availability(id, node.availability());
            if record.duty() != Duty::Decommissioned {
                self.note_node(id);
            }
        }
    }

    /// This NameNode's own settings with `overrides` on top.
    pub fn settings_with<'a>(&self, overrides: impl IntoIterator<Item = (&'a String, &'a String)>) -> Result<Settings> {
        let mut settings = self.own_settings.clone();
        overrides.into_iter().try_for_each(|(key, value)| settings.set(key, value))?;
        settings.validate().map(|()| settings)
    }

    fn follow_settings(&mut self, namespace: &Namespace) {
        let settings = match self.settings_with(&namespace.overrides) {
            Ok(settings) => settings,
            Err(error) => return tracing::warn!(%error, "the cluster's overrides do not fit this NameNode's settings"),
        };
        if settings.placement != self.settings.placement {
            self.topology.configure(&settings.placement);
            self.work.sweep = Some(BlockId(0));
        }
        self.work.queue.configure(&settings.repair);
        self.settings = Arc::new(settings);
    }
}
