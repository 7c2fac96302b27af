//! Time passing: nodes going stale and dead, safe mode at start, and waiting out a mass loss.

use std::time::Duration;

use rdfs_core::{BlockId, Error, Result, format_duration};
use rdfs_policy::NodeId;
use rdfs_proto::store::Duty;

use super::nodes::Liveness;
use super::{Node, Replicas};
use crate::namespace::Namespace;

/// The names of the first few nodes, for a message.
fn some_names<'a>(nodes: impl Iterator<Item = &'a Node>) -> String {
    let names: Vec<&str> = nodes.map(|node| node.info.name.as_str()).collect();
    match names.split_at_checked(5) {
        Some((first, rest)) if !rest.is_empty() => format!("{} and {} more", first.join(", "), rest.len()),
        _ => names.join(", "),
    }
}

impl Replicas {
    /// Moves the clock on by `elapsed`.
    pub fn tick(&mut self, namespace: &Namespace, elapsed: Duration) {
        self.now += elapsed;
        let limits = self.settings.heartbeat.clone();
        for id in self.nodes.ids() {
            let silence = self.now - self.nodes[id].last_heard;
            if silence > limits.dead_after {
                self.set_liveness(id, Liveness::Dead);
            } else if silence > limits.stale_after && self.nodes[id].is_live() {
                self.set_liveness(id, Liveness::Stale);
            }
        }
        if self.is_mass_loss() {
            // A while longer, because nodes that return do so one by one.
            self.mass_loss_until = self.now + limits.stale_after;
        }
        self.expire_claims();
        self.meter.tick(self.now);
        self.try_to_finish_starting(namespace);
    }

    pub(super) fn set_liveness(&mut self, id: NodeId, liveness: Liveness) {
        let node = &mut self.nodes[id];
        let was = std::mem::replace(&mut node.liveness, liveness);
        if was == liveness {
            return;
        }
        if liveness == Liveness::Dead {
            node.session = None;
            node.garbage.clear();
        }
        self.topology.set_availability(id, node.availability());
        match liveness {
            _ if node.host.is_none() => {}
            Liveness::Live => tracing::info!(node = node.info.name, "a DataNode is live"),
            Liveness::Stale => tracing::warn!(node = node.info.name, "a DataNode is stale"),
            Liveness::Dead => tracing::warn!(node = node.info.name, "a DataNode is dead"),
        }
        if liveness != Liveness::Live {
            self.cancel_copies_of(id);
        }
        if liveness == Liveness::Dead {
            self.forget_orders(id);
            self.work.queue.node_lost(&self.topology, id);
        }
        // A stale node's replicas still count, so its blocks can wait.
        if was == Liveness::Dead || liveness == Liveness::Dead {
            self.note_node(id);
        }
        self.work.queue.topology_changed();
    }

    pub(super) fn forget(&mut self, id: NodeId) {
        self.set_liveness(id, Liveness::Dead);
        self.nodes.set_host(id, None);
        self.nodes.by_name.retain(|_, other| *other != id);
        let node = &mut self.nodes[id];
        (node.forgotten, node.written_off, node.duty) = (true, true, Duty::InService);
    }

    fn silent_nodes(&self) -> impl Iterator<Item = &Node> {
        let patience = self.settings.heartbeat.dead_after + self.settings.namenode.mass_loss_wait;
        let is_recent = move |node: &Node| !node.written_off && self.now - node.last_heard < patience;
        self.nodes.iter().filter(move |node| node.is_in_service() && !node.is_live() && is_recent(node))
    }

    /// Whether most nodes have fallen silent, some of them for long enough to be dead.
    fn is_mass_loss(&self) -> bool {
        let live = self.nodes.iter().filter(|node| node.is_in_service() && node.is_live()).count();
        self.silent_nodes().any(Node::is_dead) && self.silent_nodes().count() > live.max(1)
    }

    /// The nodes that are not known to be dead, and have not reported since this NameNode started.
    fn awaited(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| node.is_in_service() && !node.is_dead() && !node.has_reported())
    }

    fn unseen_blocks(&self, namespace: &Namespace) -> u64 {
        let open: usize = namespace.open_files.values().map(|file| file.blocks.len()).sum();
        (namespace.block_count() - open as u64).saturating_sub(self.map.covered())
    }

    pub(super) fn try_to_finish_starting(&mut self, namespace: &Namespace) {
        // Only a leader knows that its namespace is whole.
        let Some(since) = self.starting_since.filter(|_| self.term.is_some()) else { return };
        let all_are_here = self.awaited().next().is_none() && self.mass_loss_until <= self.now;
        let is_enough = || self.now - since > self.settings.heartbeat.stale_after && self.unseen_blocks(namespace) == 0;
        if all_are_here || is_enough() {
            tracing::info!("leaving safe mode");
            self.starting_since = None;
        }
    }

    /// Fails with what safe mode at start is waiting for.
    pub fn require_started(&self, namespace: &Namespace) -> Result<()> {
        if self.starting_since.is_none() {
            return Ok(());
        }
        let absent = self.nodes.iter().filter(|node| node.is_in_service() && !node.has_reported() && !node.written_off);
        Err(Error::safe_mode(format!(
            "the NameNode is starting: it waits for the reports of {}, and has seen no replica of {} blocks \
             (start those DataNodes, or run rdfs admin safemode leave)",
            some_names(absent),
            self.unseen_blocks(namespace)
        )))
    }

    /// Fails in either kind of safe mode.
    pub fn require_writable(&self, namespace: &Namespace) -> Result<()> {
        if namespace.safe_mode { Err(Namespace::safe_mode_error()) } else { self.require_started(namespace) }
    }

    /// Why nothing may be copied or deleted for now, if there is a reason.
    pub fn hold(&self, namespace: &Namespace) -> Option<String> {
        if namespace.safe_mode || self.starting_since.is_some() {
            return Some("the cluster is in safe mode".to_owned());
        }
        (self.mass_loss_until > self.now).then(|| {
            format!(
                "most DataNodes fell silent together, so repair waits up to {} for them (rdfs admin safemode leave ends the wait)",
                format_duration(self.settings.namenode.mass_loss_wait)
            )
        })
    }

    /// Why nothing may be copied for now. A node that has not reported may well have what seems lost.
    pub fn copy_hold(&self, namespace: &Namespace) -> Option<String> {
        let unheard = || self.awaited().filter(|node| node.host.is_none());
        let waiting = || unheard().next().map(|_| format!("waiting to hear from {}", some_names(unheard())));
        self.hold(namespace).or_else(waiting)
    }

    /// An administrator says that the silent nodes are not coming back soon.
    pub fn stop_waiting(&mut self) {
        let is_waiting = self.starting_since.take().is_some() || self.mass_loss_until > self.now;
        self.mass_loss_until = Duration::ZERO;
        for id in self.nodes.ids().filter(|_| is_waiting) {
            if !self.nodes[id].is_live() {
                self.nodes[id].written_off = true;
            }
            if self.nodes[id].session.is_none() {
                self.set_liveness(id, Liveness::Dead);
            }
        }
        self.work.sweep.get_or_insert(BlockId(0));
    }
}
