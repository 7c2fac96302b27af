//! The packets of a block that its pipeline has yet to acknowledge, kept so that a new one can take over.

use std::collections::VecDeque;

use bytes::Bytes;
use rdfs_core::checksum;
use rdfs_proto::v1;
use tokio::sync::oneshot;

use crate::budget::Reservation;

/// Enough to keep three hops busy.
const WINDOW_BYTES: u64 = 8 << 20;

/// A packet on its way.
pub(super) struct Outgoing {
    pub packet: v1::Packet,
    /// Told once this packet and all before it are acknowledged.
    pub waiter: Option<oneshot::Sender<()>>,
    _memory: Option<Reservation>,
}

impl Outgoing {
    /// `offset` is on a chunk boundary.
    pub fn data(offset: u64, data: Bytes, memory: Option<Reservation>) -> Self {
        let packet = v1::Packet { offset, checksums: checksum::compute(&data).into(), data, sync: false, last: false };
        Self { packet, waiter: None, _memory: memory }
    }

    /// A packet with no data, for its flags or its waiter, after `length` bytes of the block.
    pub fn marker(length: u64) -> Self {
        Self::data(length, Bytes::new(), None)
    }

    fn end(&self) -> u64 {
        self.packet.offset + self.packet.data.len() as u64
    }

    fn is_covered_by(&self, ack: &v1::WriteAck) -> bool {
        let (end, v1::Packet { sync, last, .. }) = (self.end(), &self.packet);
        ack.length >= end && (!sync || ack.synced >= end) && (!last || ack.finalized)
    }
}

pub(super) struct Window {
    /// Where a new pipeline would resume.
    acknowledged: u64,
    packets: VecDeque<Outgoing>,
    ended: bool,
    synced: bool,
}

impl Window {
    pub fn new(start: u64) -> Self {
        Self { acknowledged: start, packets: VecDeque::new(), ended: false, synced: false }
    }

    pub fn acknowledged(&self) -> u64 {
        self.acknowledged
    }

    pub fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    /// Whether the block's last packet has been pushed.
    pub fn has_ended(&self) -> bool {
        self.ended
    }

    pub fn has_room(&self) -> bool {
        !self.ended && self.packets.back().is_none_or(|newest| newest.end() < self.acknowledged + WINDOW_BYTES)
    }

    pub fn push(&mut self, outgoing: Outgoing) {
        self.ended |= outgoing.packet.last;
        self.packets.push_back(outgoing);
    }

    /// Lets go of the packets that `ack` covers, and returns whether there were any.
    pub fn release(&mut self, ack: &v1::WriteAck) -> bool {
        let before = self.packets.len();
        while let Some(outgoing) = self.packets.pop_front_if(|oldest| oldest.is_covered_by(ack)) {
            self.acknowledged = outgoing.end();
            self.synced |= outgoing.packet.sync;
            if let Some(waiter) = outgoing.waiter {
                let _ = waiter.send(());
            }
        }
        self.packets.len() < before
    }

    /// What a new pipeline is sent first.
    pub fn replay(&self) -> impl Iterator<Item = v1::Packet> {
        // What was promised to be on the disk must be so on the replacements too.
        let resync = self.synced.then(|| v1::Packet { sync: true, ..Default::default() });
        resync.into_iter().chain(self.packets.iter().map(|outgoing| outgoing.packet.clone()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ack(length: u64, synced: u64, finalized: bool) -> v1::WriteAck {
        v1::WriteAck { length, synced, finalized, ..Default::default() }
    }

    #[test]
    fn a_sync_waits_for_the_disk_and_is_repeated_to_a_new_pipeline() {
        let mut window = Window::new(0);
        let (waiter, mut told) = oneshot::channel();
        let mut sync = Outgoing::marker(700);
        (sync.packet.sync, sync.waiter) = (true, Some(waiter));
        window.push(Outgoing::data(0, vec![7; 700].into(), None));
        window.push(sync);

        window.release(&ack(700, 0, false));
        assert!(told.try_recv().is_err());
        window.release(&ack(700, 700, false));
        assert!(told.try_recv().is_ok());
        assert_eq!(window.replay().map(|packet| packet.sync).collect::<Vec<_>>(), [true]);
    }

    #[test]
    fn the_last_packet_is_kept_until_the_block_is_finalized() {
        let mut window = Window::new(0);
        let mut only = Outgoing::data(0, vec![7; 700].into(), None);
        only.packet.last = true;
        window.push(only);

        assert!(!window.release(&ack(700, 700, false)));
        assert_eq!((window.acknowledged(), window.replay().count()), (0, 1));
        assert!(window.release(&ack(700, 700, true)));
        assert!(window.has_ended() && window.is_empty());
    }

    #[test]
    fn a_full_window_takes_more_once_some_is_acknowledged() {
        let mut window = Window::new(0);
        let (data, mut offset) = (Bytes::from(vec![0; 1 << 20]), 0);
        while window.has_room() {
            window.push(Outgoing::data(offset, data.clone(), None));
            offset += 1 << 20;
        }
        assert_eq!(offset, WINDOW_BYTES);
        window.release(&ack(1 << 20, 0, false));
        assert!(window.has_room());
    }
}
