//! The copies in flight, and what they mean for each node and rack.

use rdfs_core::BlockId;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Transfer;
use crate::{NodeId, RackId, Topology};

/// A node that has been an end of this many failed copies in a row rests. A node that has just died
/// fails at once, so it would otherwise look the least busy and draw every block to it.
const STRIKES: u8 = 3;

/// One node's part in the copies in flight.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Streams {
    pub sending: u32,
    pub receiving: u32,
    pub bytes: u64,
}

impl Streams {
    pub fn count(self) -> u32 {
        self.sending + self.receiving
    }
}

#[derive(Debug, Clone, Copy)]
struct Flight {
    transfer: Transfer,
    /// The target's rack when the copy began, if the source is in another.
    enters: Option<RackId>,
}

#[derive(Debug, Default)]
pub(super) struct Traffic {
    flights: FxHashMap<BlockId, SmallVec<[Flight; 1]>>,
    nodes: FxHashMap<NodeId, Streams>,
    entering: FxHashMap<RackId, usize>,
    strikes: FxHashMap<NodeId, u8>,
}

impl Traffic {
    pub fn of_node(&self, node: NodeId) -> Streams {
        self.nodes.get(&node).copied().unwrap_or_default()
    }

    pub fn of_block(&self, block: BlockId) -> impl Iterator<Item = Transfer> {
        self.flights.get(&block).into_iter().flatten().map(|flight| flight.transfer)
    }

    /// The copies that come into a rack from others.
    pub fn entering(&self, rack: RackId) -> usize {
        self.entering.get(&rack).copied().unwrap_or(0)
    }

    pub fn start(&mut self, topology: &mut Topology, transfer: Transfer) {
        let Transfer { block, bytes, source, target } = transfer;
        let enters = Some(topology.rack_of(target)).filter(|&rack| rack != topology.rack_of(source));
        self.flights.entry(block).or_default().push(Flight { transfer, enters });
        if let Some(rack) = enters {
            *self.entering.entry(rack).or_default() += 1;
        }
        let sender = self.nodes.entry(source).or_default();
        (sender.sending, sender.bytes) = (sender.sending + 1, sender.bytes.wrapping_add(bytes));
        let receiver = self.nodes.entry(target).or_default();
        (receiver.receiving, receiver.bytes) = (receiver.receiving + 1, receiver.bytes.wrapping_add(bytes));
        topology.schedule(target, bytes);
    }

    /// Returns false, and changes nothing, if the copy is not in flight.
    pub fn end(&mut self, topology: &mut Topology, transfer: Transfer) -> bool {
        let Transfer { block, bytes, source, target } = transfer;
        let Some(flights) = self.flights.get_mut(&block) else { return false };
        let Some(at) = flights.iter().position(|flight| flight.transfer == transfer) else { return false };
        if let Some(rack) = flights.remove(at).enters {
            *self.entering.entry(rack).or_default() -= 1;
        }
        if flights.is_empty() {
            self.flights.remove(&block);
        }
        let sender = self.nodes.entry(source).or_default();
        (sender.sending, sender.bytes) = (sender.sending - 1, sender.bytes.wrapping_sub(bytes));
        let receiver = self.nodes.entry(target).or_default();
        (receiver.receiving, receiver.bytes) = (receiver.receiving - 1, receiver.bytes.wrapping_sub(bytes));
        topology.unschedule(target, bytes);
        true
    }

    /// Nobody knows which end failed a copy, so both take the blame, and a success clears both.
    pub fn judge(&mut self, transfer: Transfer, succeeded: bool) {
        for node in [transfer.source, transfer.target] {
            if succeeded {
                self.strikes.remove(&node);
            } else {
                let strikes = self.strikes.entry(node).or_default();
                *strikes = strikes.saturating_add(1);
            }
        }
    }

    pub fn is_resting(&self, node: NodeId) -> bool {
        self.strikes.get(&node).is_some_and(|&strikes| strikes >= STRIKES)
    }

    pub fn resting(&self) -> impl Iterator<Item = NodeId> {
        self.strikes.keys().copied().filter(|&node| self.is_resting(node))
    }

    /// Gives every node another try. One that rested is back at rest after a single failure, so
    /// that it does not take the nodes it is paired with along.
    pub fn wake(&mut self) {
        self.strikes.retain(|_, strikes| std::mem::replace(strikes, STRIKES - 1) >= STRIKES);
    }
}
