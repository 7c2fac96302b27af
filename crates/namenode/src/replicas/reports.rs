//! What DataNodes say: registrations, heartbeats, and full and incremental block reports.

use std::net::IpAddr;

use rand::RngExt;
use rdfs_core::{BlockId, ClusterId, Error, GenerationStamp, NodeUuid, Result, Term};
use rdfs_policy::{NodeId, NodeLoad};
use rdfs_proto::v1::ReplicaState;
use rdfs_proto::{required, v1};

use super::block_map::{Condition, Replica};
use super::nodes::{Liveness, Session, spec_of};
use super::{Node, Replicas};
use crate::namespace::Namespace;

const MAX_REPLICAS_PER_LIST: usize = 10_000;
/// A node's blocks lie all over memory. Touching this many in a short loop lets their cache misses overlap.
const FETCHED_TOGETHER: usize = 64;
/// Keeps sums over all nodes from overflowing.
const MAX_NODE_BYTES: u64 = u64::MAX >> 12;

fn check(heartbeat: &v1::Heartbeat) -> Result<()> {
    let listed = heartbeat.report.as_ref().map_or(&[][..], |report| &report.replicas);
    if heartbeat.changes.len().max(listed.len()) > MAX_REPLICAS_PER_LIST {
        return Err(Error::invalid(format!("a report lists at most {MAX_REPLICAS_PER_LIST} replicas")));
    }
    if heartbeat.changes.iter().chain(listed).any(|replica| ReplicaState::try_from(replica.state).is_err()) {
        return Err(Error::invalid("a replica has a state that this NameNode does not know"));
    }
    let in_order = |report: &v1::BlockReport| {
        let ids = || report.replicas.iter().map(|replica| replica.block);
        report.first <= report.last
            && ids().is_sorted_by(|a, b| a < b)
            && ids().all(|id| (report.first..=report.last).contains(&id))
    };
    if heartbeat.report.as_ref().is_none_or(in_order) {
        Ok(())
    } else {
        Err(Error::invalid("the block report is out of order"))
    }
}

impl Replicas {
    /// The id of a node, which is added as not yet heard from if it is new.
    pub(super) fn enrol(&mut self, uuid: NodeUuid, info: &v1::DataNodeInfo) -> Result<NodeId> {
        if let Some(id) = self.nodes.id_of(uuid) {
            return Ok(id);
        }
        let id = self.topology.add(spec_of(info));
        let id =
            id.ok_or_else(|| Error::no_space("this NameNode has seen as many DataNodes as it can (restart it)"))?;
        self.nodes.push(id, Node::new(uuid, info.clone(), self.now));
        self.topology.set_availability(id, self.nodes[id].availability());
        self.map.add_node();
        Ok(id)
    }

    pub(super) fn relabel(&mut self, id: NodeId, info: &v1::DataNodeInfo) {
        if self.nodes[id].info != *info {
            self.nodes.by_name.retain(|_, other| *other != id);
            self.nodes.by_name.entry(info.name.clone()).or_insert(id);
            self.topology.relabel(id, spec_of(info));
            self.nodes[id].info = info.clone();
        }
    }

    pub fn register(
        &mut self,
        namespace: &Namespace,
        request: v1::Registration,
        host: IpAddr,
    ) -> Result<v1::Registered> {
        let info = required(request.node, "node")?;
        let uuid = info.check()?;
        let cluster =
            namespace.cluster.ok_or_else(|| Error::unavailable("the NameNode has not joined a cluster yet"))?;
        if !request.cluster.is_empty() && request.cluster != cluster.to_vec() {
            return Err(Error::incompatible(format!(
                "the data directories belong to cluster {}, and this NameNode to cluster {cluster} \
                 (point the DataNode at its own NameNode, or restore that one's metadata; emptying datanode.dirs \
                 discards the replicas)",
                ClusterId::from_slice(&request.cluster)?
            )));
        }
        if let Some(&namesake) = self.nodes.by_name.get(&info.name).filter(|id| self.nodes[**id].uuid != uuid) {
            let other = &self.nodes[namesake];
            if other.session.is_some() && other.info.address != info.address {
                let (name, address) = (&info.name, &other.info.address);
                return Err(Error::busy(format!(
                    "the DataNode at {address} is named {name} too (change datanode.name)"
                )));
            }
            self.forget(namesake);
        }

        let id = self.enrol(uuid, &info)?;
        self.relabel(id, &info);
        self.nodes.by_name.insert(info.name, id);
        self.nodes.set_host(id, Some(host));
        let session = Session { id: self.rng.random(), sequence: 0, report_from: Some(BlockId(0)), term: Term(0) };
        self.forget_orders(id);
        let node = &mut self.nodes[id];
        (node.session, node.forgotten) = (Some(session), false);
        self.topology.set_availability(id, node.availability());
        self.hear(id, request.stats);
        self.work.has_chores = true;
        Ok(v1::Registered { cluster: cluster.to_vec().into(), session: session.id, address: String::new() })
    }

    fn hear(&mut self, id: NodeId, stats: Option<v1::DataNodeStats>) {
        let node = &mut self.nodes[id];
        (node.last_heard, node.written_off) = (self.now, false);
        if let Some(mut stats) = stats {
            for bytes in [
                &mut stats.capacity,
                &mut stats.used,
                &mut stats.remaining,
                &mut stats.bandwidth,
                &mut stats.disk_bandwidth,
            ] {
                *bytes = MAX_NODE_BYTES.min(*bytes);
            }
            stats.compute = if stats.compute.is_finite() { stats.compute.max(0.0) } else { 0.0 };
            node.stats = stats;
            let v1::DataNodeStats { capacity, used, remaining, transfers, bandwidth, compute, disk_bandwidth, .. } =
                stats;
            self.topology
                .set_load(id, NodeLoad { capacity, used, remaining, transfers, bandwidth, compute, disk_bandwidth });
        }
        self.set_liveness(id, Liveness::Live);
    }

    pub fn beat(&mut self, namespace: &Namespace, heartbeat: v1::Heartbeat) -> Result<v1::Orders> {
        check(&heartbeat)?;
        let again = || Error::stale("this NameNode does not know the session (register again)");
        let id = self.nodes.id_of(NodeUuid::from_slice(&heartbeat.node)?).ok_or_else(again)?;
        let was_confirmed = self.nodes[id].is_confirmed(self.term);
        let session =
            self.nodes[id].session.as_mut().filter(|session| session.id == heartbeat.session).ok_or_else(again)?;
        if heartbeat.sequence < session.sequence {
            return Err(Error::unavailable("a later heartbeat has overtaken this one"));
        }
        (session.sequence, session.term) = (heartbeat.sequence.saturating_add(1), Term(heartbeat.term));

        self.hear(id, heartbeat.stats);
        for replica in &heartbeat.changes {
            self.record(namespace, id, replica);
        }
        if let Some(report) = &heartbeat.report {
            self.reconcile(namespace, id, report);
        }
        if !was_confirmed && self.nodes[id].is_confirmed(self.term) {
            self.work.dirty |= std::mem::take(&mut self.work.postponed);
        }
        Ok(v1::Orders {
            term: self.term.map_or(0, |term| term.0),
            delete: self.order_deletions(namespace, id),
            repair_bandwidth: self.settings.repair.bandwidth.map_or(0, |cap| cap.0),
            interval_ms: self.settings.heartbeat.interval.as_millis() as u64,
            probe: self.probe_partner(id),
            ..Default::default()
        })
    }

    fn probe_partner(&mut self, id: NodeId) -> Option<v1::DataNodeInfo> {
        let partner = NodeId(self.rng.random_range(0..self.nodes.len()) as u16);
        (self.term.is_some() && partner != id && self.nodes[partner].is_live())
            .then(|| self.nodes[partner].info.clone())
    }

    /// Makes what is known of a range of a node's replicas agree with its report.
    fn reconcile(&mut self, namespace: &Namespace, id: NodeId, report: &v1::BlockReport) {
        let is_listed =
            |block: &BlockId| report.replicas.binary_search_by_key(&block.0, |replica| replica.block).is_ok();
        let in_range = self.map.held_from(id, BlockId(report.first)).take_while(|block| block.0 <= report.last);
        for block in in_range.filter(|block| !is_listed(block)).collect::<Vec<_>>() {
            // The report may have been read just before the write that a claim stands for.
            if !self.map.is_claimed(block, id) {
                self.record(namespace, id, &v1::Replica { block: block.0, ..Default::default() });
            }
        }
        for replicas in report.replicas.chunks(FETCHED_TOGETHER) {
            for block in replicas.iter().map(|replica| BlockId(replica.block)) {
                std::hint::black_box((namespace.block(block).map(|record| record.stamp), self.map.good(block).len()));
            }
            replicas.iter().for_each(|replica| self.record(namespace, id, replica));
        }
        let Some(session) = self.nodes[id].session.as_mut() else { return };
        if let Some(from) = session.report_from.filter(|from| report.first <= from.0) {
            session.report_from = report.last.checked_add(1).map(|next| BlockId(next).max(from));
            if session.report_from.is_none() {
                self.note_node(id);
                self.try_to_finish_starting(namespace);
            }
        }
    }

    fn record(&mut self, namespace: &Namespace, id: NodeId, reported: &v1::Replica) {
        let (block, stamp) = (BlockId(reported.block), GenerationStamp(reported.stamp));
        let node = &mut self.nodes[id];
        let condition = match reported.state() {
            ReplicaState::Finalized => Condition::Finalized,
            ReplicaState::Unfinished => Condition::Unfinished,
            ReplicaState::Corrupt => Condition::Corrupt,
            ReplicaState::Absent => {
                node.garbage.remove(block.0);
                node.deleting.remove(&block);
                self.map.stop_deleting(block, id);
                self.map.remove(block, id);
                self.release(block, |node| node == id);
                return self.note(block);
            }
        };
        if node.deleting.get(&block).is_some_and(|doomed| stamp <= *doomed) {
            return;
        }
        if node.deleting.remove(&block).is_some() {
            self.map.stop_deleting(block, id);
        }
        let is_overtaken = |claim: Replica| {
            claim.condition == Condition::Claimed
                && (stamp < claim.stamp || stamp == claim.stamp && condition == Condition::Unfinished)
        };
        if !self.map.other(block, id).is_some_and(is_overtaken) {
            self.release(block, |node| node == id && condition != Condition::Unfinished);
            self.judge(namespace, block, Replica { node: id, stamp, length: reported.length, condition });
        }
    }

    /// Files a replica as good, as garbage, or as neither yet.
    pub(super) fn judge(&mut self, namespace: &Namespace, block: BlockId, mut replica: Replica) {
        match namespace.block(block) {
            // Ids are never used twice, so even a NameNode that lags behind is right about this.
            None if block <= namespace.last_block => {
                self.nodes[replica.node].garbage.insert(block.0);
                return;
            }
            Some(record) if !record.open && replica.condition != Condition::Corrupt => {
                // What was appended after a backup, finished or not, has a higher stamp and starts with
                // the same bytes.
                let is_appended = replica.stamp > record.stamp && replica.stamp <= namespace.restored_stamp;
                let is_current =
                    is_appended || replica.stamp == record.stamp && replica.condition == Condition::Finalized;
                if is_current && replica.length >= u64::from(record.length) {
                    if self.map.set_good(block, replica.node) {
                        self.note(block);
                    }
                    return;
                }
                if is_current {
                    replica.condition = Condition::Corrupt;
                }
            }
            _ => {}
        }
        self.map.set_other(block, replica);
        self.note(block);
    }
}
