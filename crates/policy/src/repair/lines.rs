//! Where blocks wait: in line at their sources, or parked while they cannot be copied.

use std::collections::BTreeMap;

use rdfs_core::BlockId;

use super::need::Urgency;
use crate::NodeId;
use crate::placement::Targets;

/// A place in line. Lower numbers came first.
pub(super) type Ticket = u64;

/// One of a source's lines. Blocks that must leave the rack can have their own, so that they hold
/// up no others while the links between racks are taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Lane {
    pub urgency: Urgency,
    pub leaves_rack: bool,
}

/// Where a block waits.
#[derive(Debug, Clone, Default)]
pub(super) enum Place {
    /// All its copies are in flight.
    #[default]
    Nowhere,
    /// In this lane of each of these sources.
    InLine(Lane, Targets),
    Parked(Cause),
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Cause {
    /// No node has room for it.
    NoRoom,
    /// Its copies have failed, or the nodes that could take it cannot do so just now.
    Setback,
}

type Line = BTreeMap<Ticket, BlockId>;

#[derive(Debug, Default)]
pub(super) struct Lines {
    /// No line here is empty, and no source is without one.
    sources: BTreeMap<NodeId, BTreeMap<Lane, Line>>,
    parked: [Line; 2],
    /// For each cause, the parked blocks with a lower ticket are due for another try.
    due_before: [Ticket; 2],
    issued: Ticket,
}

impl Lines {
    pub fn ticket(&mut self) -> Ticket {
        self.issued += 1;
        self.issued - 1
    }

    pub fn enter(&mut self, place: &Place, ticket: Ticket, block: BlockId) {
        match place {
            Place::Nowhere => {}
            Place::InLine(lane, sources) => {
                for &source in sources {
                    self.sources.entry(source).or_default().entry(*lane).or_default().insert(ticket, block);
                }
            }
            Place::Parked(cause) => drop(self.parked[*cause as usize].insert(ticket, block)),
        }
    }

    pub fn leave(&mut self, place: &Place, ticket: Ticket) {
        match place {
            Place::Nowhere => {}
            Place::InLine(lane, sources) => {
                for source in sources {
                    let Some(lanes) = self.sources.get_mut(source) else { continue };
                    lanes.entry(*lane).or_default().remove(&ticket);
                    lanes.retain(|_, line| !line.is_empty());
                    if lanes.is_empty() {
                        self.sources.remove(source);
                    }
                }
            }
            Place::Parked(cause) => drop(self.parked[*cause as usize].remove(&ticket)),
        }
    }

    /// The nodes that blocks wait at.
    pub fn sources(&self) -> impl Iterator<Item = NodeId> {
        self.sources.keys().copied()
    }

    /// Each of a source's lanes, with its first ticket.
    pub fn lanes(&self, source: NodeId) -> impl Iterator<Item = (Lane, Ticket)> {
        self.sources.get(&source).into_iter().flatten().filter_map(|(lane, line)| Some((*lane, *line.keys().next()?)))
    }

    /// The block that has this many before it in a lane.
    pub fn nth(&self, source: NodeId, lane: Lane, before: usize) -> Option<BlockId> {
        self.sources.get(&source)?.get(&lane)?.values().nth(before).copied()
    }

    /// How many blocks wait at a node.
    pub fn waiting_at(&self, node: NodeId) -> usize {
        self.sources.get(&node).map_or(0, |lanes| lanes.values().map(Line::len).sum())
    }

    /// Makes the blocks that were parked for a cause due: the first few, or all.
    pub fn call_back(&mut self, cause: Cause, first: Option<usize>) {
        let end = first.and_then(|count| self.parked[cause as usize].keys().nth(count)).unwrap_or(&self.issued);
        self.due_before[cause as usize] = self.due_before[cause as usize].max(*end);
    }

    /// A parked block that is due for another try.
    pub fn due(&self) -> Option<BlockId> {
        let first_due = |(line, before): (&Line, Ticket)| line.range(..before).next().map(|(_, block)| *block);
        self.parked.iter().zip(self.due_before).rev().find_map(first_due)
    }
}
