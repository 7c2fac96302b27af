//! The soft state, as administrators see it.

use std::sync::atomic::Ordering;

use rdfs_core::{BlockId, Timestamp};
use rdfs_proto::store::command::Kind;
use rdfs_proto::store::{Duty, NodeRecord, SetDuty};
use rdfs_proto::v1;

use super::Replicas;
use crate::namespace::Namespace;

const MAX_LISTED_COPIES: usize = 256;

impl Replicas {
    /// In order of name, with `dn2` before `dn10`.
    pub fn node_reports(&self) -> Vec<v1::DataNodeReport> {
        let mut ids: Vec<_> = self.nodes.ids().filter(|id| !self.nodes[*id].forgotten).collect();
        ids.sort_by_key(|id| {
            let name = &self.nodes[*id].info.name;
            (name.trim_end_matches(|c: char| c.is_ascii_digit()), name.len(), name)
        });
        let report = |id| {
            let node = &self.nodes[id];
            v1::DataNodeReport {
                node: Some(node.info.clone()),
                state: node.state().name().to_owned(),
                stats: Some(node.stats),
                blocks: self.map.held_by(id).len(),
                silent_ms: (self.now - node.last_heard).as_millis() as u64,
                reported: node.has_reported(),
                blocks_to_move: node.needed_for.intersection_len(self.map.held_by(id)),
            }
        };
        ids.into_iter().map(report).collect()
    }

    pub fn repair_report(&self, namespace: &Namespace) -> v1::RepairReport {
        let backlog = self.work.queue.backlog();
        let copies = || self.work.copies.values().flatten();
        let listed = copies().take(MAX_LISTED_COPIES).map(|copy| v1::CopyInFlight {
            block: copy.block.id.0,
            source: copy.source.name.clone(),
            target: copy.target.name.clone(),
            length: copy.block.length,
            copied: copy.copied.load(Ordering::Relaxed),
        });
        let unswept = |next: BlockId| (namespace.last_block.0 + 1).saturating_sub(next.0).min(namespace.block_count());
        v1::RepairReport {
            scheduler: self.settings.repair.scheduler.name().to_owned(),
            under_replicated: backlog.under_replicated,
            at_risk: backlog.at_risk,
            missing: self.work.missing.len(),
            misplaced: backlog.misplaced,
            unexamined: self.work.dirty.len() + self.work.sweep.map_or(0, unswept),
            copies: listed.collect(),
            copies_in_flight: copies().count() as u64,
            bytes_left: backlog.bytes_left,
            bytes_per_second: self.meter.bytes_per_second(),
            copies_done: self.meter.done,
            copies_failed: self.meter.failed,
            bytes_copied: self.meter.bytes,
            held: self.copy_hold(namespace).unwrap_or_default(),
        }
    }

    /// The commands that bring the durable records of the nodes up to date.
    pub fn record_changes(&self, namespace: &Namespace, now: Timestamp) -> Vec<Kind> {
        let is_calm = self.copy_hold(namespace).is_none();
        let mut changes = Vec::new();
        for id in self.nodes.ids() {
            let node = &self.nodes[id];
            let (record, uuid) = (namespace.nodes.get(&node.uuid), || node.uuid.to_vec().into());
            let set_duty = |from: Duty, to: Duty| {
                Kind::SetDuty(SetDuty { node: uuid(), duty: to.into(), until: 0, from: Some(from.into()) })
            };
            // A death in a mass loss is not recorded, so that a restarted NameNode waits for the node too.
            let dead = node.is_dead() && (is_calm || record.is_some_and(|record| record.dead));
            changes.push(match record {
                Some(_) if node.forgotten => Kind::ForgetNode(uuid()),
                None if node.forgotten => continue,
                Some(record) if record.node.as_ref() == Some(&node.info) && record.dead == dead => match node.duty {
                    Duty::Maintenance if (1..=now.0).contains(&record.until) => set_duty(node.duty, Duty::InService),
                    Duty::Decommissioning if is_calm && self.is_drained(namespace, id) => {
                        set_duty(node.duty, Duty::Decommissioned)
                    }
                    _ => continue,
                },
                _ => Kind::RecordNode(NodeRecord { node: Some(node.info.clone()), dead, ..Default::default() }),
            });
        }
        changes
    }

    fn is_drained(&self, namespace: &Namespace, id: rdfs_policy::NodeId) -> bool {
        let (node, held) = (&self.nodes[id], self.map.held_by(id));
        let pipelines = namespace.open_files.values().flat_map(|file| &file.blocks);
        let is_writing = || pipelines.flat_map(|block| &block.members).any(|member| member.node == node.info.id);
        // What a node held that has never reported here is unknown, so nothing at all may be short.
        let is_known = node.has_reported()
            || node.is_dead()
                && (node.host.is_some()
                    || self.work.missing.is_empty()
                        && self.work.queue.backlog().under_replicated == 0
                        && self.work.sweep.is_none());
        is_known && node.needed_for.is_disjoint(held) && self.work.dirty.is_disjoint(held) && !is_writing()
    }
}
