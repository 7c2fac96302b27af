//! The copies in flight, and what they mean for each node and rack.

use rdfs_core::BlockId;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::need::{Transfer, Urgency};
use crate::{NodeId, RackId, Topology};

/// A node that has been an end of this many failed copies in a row rests. A node that has just died
/// fails at once, so it would otherwise look the least busy and draw every block to it.
const STRIKES: u8 = 3;

/// The part that a node, or a rack's link, has in the copies in flight.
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

    fn add(&mut self, sending: i32, receiving: i32, bytes: i64) {
        self.sending = self.sending.wrapping_add_signed(sending);
        self.receiving = self.receiving.wrapping_add_signed(receiving);
        self.bytes = self.bytes.wrapping_add_signed(bytes);
    }
}

#[derive(Debug, Clone, Copy)]
struct Flight {
    transfer: Transfer,
    urgency: Urgency,
    /// The racks of the source and the target when the copy began.
    racks: [RackId; 2],
}

#[derive(Debug, Default)]
pub(super) struct Traffic {
    flights: FxHashMap<BlockId, SmallVec<[Flight; 1]>>,
    /// For each urgency, the copies that are at least so urgent.
    nodes: FxHashMap<NodeId, [Streams; Urgency::COUNT]>,
    racks: FxHashMap<RackId, [Streams; Urgency::COUNT]>,
    strikes: FxHashMap<NodeId, u8>,
}

impl Traffic {
    /// A node's copies that are at least this urgent.
    pub fn of_node(&self, node: NodeId, urgency: Urgency) -> Streams {
        self.nodes.get(&node).map(|streams| streams[urgency as usize]).unwrap_or_default()
    }

    pub fn of_block(&self, block: BlockId) -> impl Iterator<Item = Transfer> {
        self.flights.get(&block).into_iter().flatten().map(|flight| flight.transfer)
    }

    /// The copies between a rack and others that are at least this urgent.
    pub fn of_rack(&self, rack: RackId, urgency: Urgency) -> Streams {
        self.racks.get(&rack).map(|streams| streams[urgency as usize]).unwrap_or_default()
    }

    pub fn start(&mut self, topology: &mut Topology, transfer: Transfer, urgency: Urgency) {
        let flight =
            Flight { transfer, urgency, racks: [transfer.source, transfer.target].map(|node| topology.rack_of(node)) };
        self.flights.entry(transfer.block).or_default().push(flight);
        self.count(flight, 1);
        topology.schedule(transfer.target, transfer.bytes);
    }

    /// Returns false, and changes nothing, if the copy is not in flight.
    pub fn end(&mut self, topology: &mut Topology, transfer: Transfer) -> bool {
        let Some(flights) = self.flights.get_mut(&transfer.block) else { return false };
        let Some(at) = flights.iter().position(|flight| flight.transfer == transfer) else { return false };
        let flight = flights.remove(at);
        if flights.is_empty() {
            self.flights.remove(&transfer.block);
        }
        self.count(flight, -1);
        topology.unschedule(transfer.target, transfer.bytes);
        true
    }

    fn count(&mut self, Flight { transfer, urgency, racks: [from, to] }: Flight, sign: i32) {
        let bytes = transfer.bytes.cast_signed().wrapping_mul(sign.into());
        for level in urgency as usize..Urgency::COUNT {
            self.nodes.entry(transfer.source).or_default()[level].add(sign, 0, bytes);
            self.nodes.entry(transfer.target).or_default()[level].add(0, sign, bytes);
            if from != to {
                self.racks.entry(from).or_default()[level].add(sign, 0, bytes);
                self.racks.entry(to).or_default()[level].add(0, sign, bytes);
            }
        }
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
