//! Which block is copied next, from where and to where.
//!
//! The [`RepairQueue`] keeps the blocks that need copies and the copies in flight, and deals with
//! failure. Three schedulers (`hdfs`, `ring` and `load_aware`) make the choices. The caller moves
//! the bytes and owns the clock.

mod dispatch;
mod hdfs;
mod lines;
mod load_aware;
mod need;
mod ring;
mod scheduler;
#[cfg(test)]
mod tests;
mod traffic;

use rdfs_core::settings::RepairSettings;
use rdfs_core::{BlockId, SchedulerKind};
use rustc_hash::FxHashMap;

use self::lines::{Cause, Lines, Place, Ticket};
use self::need::Urgency;
pub use self::need::{Backlog, Need, Transfer};
use self::scheduler::{Job, Scheduler, View};
use self::traffic::Traffic;
use crate::placement::Targets;
use crate::{NodeId, RackId, Topology};

/// A block whose copies fail this often in a row is parked until the topology changes.
const TRIES: u8 = 2;

fn scheduler(settings: &RepairSettings) -> Box<dyn Scheduler> {
    match settings.scheduler {
        SchedulerKind::LoadAware => Box::new(load_aware::LoadAware::new(settings)),
        SchedulerKind::Hdfs => Box::new(hdfs::Hdfs::new()),
        SchedulerKind::Ring => Box::new(ring::Ring::new(settings)),
    }
}

#[derive(Debug)]
struct Entry {
    need: Need,
    /// What the backlog counts it as.
    urgency: Urgency,
    place: Place,
    ticket: Ticket,
    failures: u8,
    /// The source and the target of the last copy that failed.
    failed: Option<(NodeId, NodeId)>,
}

impl Entry {
    /// The targets of copies in flight, but for those that have reported their replica already.
    fn coming(&self, traffic: &Traffic) -> Targets {
        let targets = traffic.of_block(self.need.block).map(|transfer| transfer.target);
        targets.filter(|target| !self.need.holders.contains(target)).collect()
    }

    fn job(&self, traffic: &Traffic) -> Job<'_> {
        let need = &self.need;
        let existing = need.holders.iter().copied().chain(self.coming(traffic)).collect();
        let shunned = traffic.resting().chain(self.failed.map(|(_, target)| target));
        Job { need, existing, excluded: need.barred.iter().chain(&need.sources).copied().chain(shunned).collect() }
    }
}

/// What the schedulers see of the queue.
#[derive(Debug, Default)]
struct State {
    traffic: Traffic,
    lines: Lines,
    failed_racks: Vec<RackId>,
    backlog: Backlog,
}

impl State {
    fn view<'a>(&'a self, topology: &'a Topology) -> View<'a> {
        let Self { traffic, lines, failed_racks, backlog } = self;
        View { topology, traffic, lines, failed_racks, any_at_risk: backlog.at_risk > 0 }
    }
}

/// The blocks that need copies, and the copies in flight. No call's work grows with the number of
/// blocks by more than its logarithm.
#[derive(Debug)]
pub struct RepairQueue {
    settings: RepairSettings,
    scheduler: Box<dyn Scheduler>,
    entries: FxHashMap<BlockId, Entry>,
    state: State,
    /// Whether the topology has changed since parked blocks were last called back.
    stirred: bool,
    /// A digest of the nodes and their room at that time.
    room: u64,
    /// Whether the last search stopped at its limit.
    cut_short: bool,
}

impl RepairQueue {
    /// An empty queue.
    pub fn new(settings: &RepairSettings) -> Self {
        Self {
            settings: settings.clone(),
            scheduler: scheduler(settings),
            entries: FxHashMap::default(),
            state: State::default(),
            stirred: false,
            room: 0,
            cut_short: false,
        }
    }

    /// Takes changed settings. A new scheduler chooses the targets and sets the limits at once;
    /// blocks that wait already keep their sources and their order.
    pub fn configure(&mut self, settings: &RepairSettings) {
        if *settings != self.settings {
            (self.settings, self.scheduler) = (settings.clone(), scheduler(settings));
        }
    }

    /// Tells the ring which rack failed.
    pub fn node_lost(&mut self, topology: &Topology, node: NodeId) {
        let rack = topology.rack_of(node);
        if !self.state.failed_racks.contains(&rack) {
            self.state.failed_racks.push(rack);
        }
    }

    /// Queues a block, or replaces what is known of it. It keeps its place in line.
    pub fn set(&mut self, topology: &Topology, need: Need) {
        // Planning a block again would count it twice against its source.
        let is_planned = |entry: &Entry| {
            matches!(entry.place, Place::InLine(..))
                && entry.need == need
                && entry.urgency == need.urgency(topology, &[])
        };
        if self.entries.get(&need.block).is_some_and(is_planned) {
            return;
        }
        let entry = match self.take(need.block) {
            Some(entry) => Entry { need, ..entry },
            None => {
                let ticket = self.state.lines.ticket();
                Entry { need, urgency: Urgency::Short, place: Place::Nowhere, ticket, failures: 0, failed: None }
            }
        };
        self.put(topology, entry);
    }

    /// Forgets a block. Its copies in flight keep their slots until they are finished or cancelled.
    pub fn remove(&mut self, block: BlockId) {
        if self.take(block).is_some() {
            self.rest_if_done();
        }
    }

    /// Ends a copy. After a success the target counts as a holder and a source. After a failure the
    /// block goes to the back of its line, and another source and target are preferred.
    pub fn finished(&mut self, topology: &mut Topology, transfer: Transfer, succeeded: bool) {
        if !self.state.traffic.end(topology, transfer) {
            return;
        }
        self.state.traffic.judge(transfer, succeeded);
        let Some(mut entry) = self.take(transfer.block) else { return };
        let Transfer { source, target, .. } = transfer;
        if succeeded {
            (entry.failures, entry.failed) = (0, None);
            if !entry.need.holders.contains(&target) {
                entry.need.holders.push(target);
                entry.need.sources.push(target);
                entry.need.copies -= 1;
            }
        } else {
            (entry.failures, entry.failed) = (entry.failures.saturating_add(1), Some((source, target)));
            entry.ticket = self.state.lines.ticket();
        }
        self.put(topology, entry);
    }

    /// Ends a copy that the caller called off, which is no node's fault.
    pub fn cancelled(&mut self, topology: &mut Topology, transfer: Transfer) {
        if self.state.traffic.end(topology, transfer) {
            self.requeue(topology, transfer.block);
        }
    }

    /// A block's copies in flight.
    pub fn flights(&self, block: BlockId) -> impl Iterator<Item = Transfer> {
        self.state.traffic.of_block(block)
    }

    /// Gives parked blocks and resting nodes another try. Call it every few seconds as well: that
    /// is the pause after repeated failures.
    pub fn topology_changed(&mut self) {
        self.stirred = true;
        self.state.traffic.wake();
    }

    /// The work that is left.
    pub fn backlog(&self) -> Backlog {
        self.state.backlog
    }

    fn take(&mut self, block: BlockId) -> Option<Entry> {
        let entry = self.entries.remove(&block)?;
        self.state.lines.leave(&entry.place, entry.ticket);
        self.state.backlog.count(&entry.need, entry.urgency, u64::wrapping_sub);
        Some(entry)
    }

    /// Finds the block its place, unless it needs no more copies.
    fn put(&mut self, topology: &Topology, entry: Entry) {
        if entry.need.copies == 0 {
            return self.rest_if_done();
        }
        let view = self.state.view(topology);
        let (job, coming) = (entry.job(view.traffic), entry.coming(view.traffic));
        let place = if coming.len() >= entry.need.copies {
            Place::Nowhere
        } else if entry.need.sources.is_empty() || !job.has_room(topology) {
            Place::Parked(Cause::NoRoom)
        } else if entry.failures >= TRIES {
            Place::Parked(Cause::Setback)
        } else {
            let sources = scheduler::preferred_sources(view, &entry.need, entry.failed.map(|(source, _)| source));
            let (lane, sources) = self.scheduler.plan(view, &job, entry.need.urgency(topology, &coming), sources);
            Place::InLine(lane, sources)
        };
        drop(job);
        self.put_at(topology, entry, place);
    }

    fn put_at(&mut self, topology: &Topology, mut entry: Entry, place: Place) {
        if matches!(place, Place::Parked(_)) {
            entry.ticket = self.state.lines.ticket();
        }
        entry.urgency = entry.need.urgency(topology, &[]);
        self.state.backlog.count(&entry.need, entry.urgency, u64::wrapping_add);
        self.state.lines.enter(&place, entry.ticket, entry.need.block);
        self.entries.insert(entry.need.block, Entry { place, ..entry });
    }

    fn requeue(&mut self, topology: &Topology, block: BlockId) {
        if let Some(entry) = self.take(block) {
            self.put(topology, entry);
        }
    }

    /// With the last block the repair is over, and the memory that it took is given back.
    fn rest_if_done(&mut self) {
        if self.entries.is_empty() {
            self.entries.shrink_to(1024);
            self.state.failed_racks.clear();
        }
    }
}
