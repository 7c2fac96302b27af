//! The start of a write: whether its stamp is good.

use rdfs_core::{Block, Result};

use super::recovery::overtaken;
use super::{Index, Replica, Store};

/// Where the bytes before a stream's start come from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// The stream brings every byte. The replica shows once it has reached the block's length.
    New,
    /// The replica is here already, and is cut to the block's length.
    Survivor,
    /// The stream brings a finalized replica, which shows once it is whole.
    Copy,
}

#[derive(Debug, Clone, Copy)]
pub struct Opening {
    pub block: Block,
    pub origin: Origin,
    pub expected_length: u64,
}

/// What a writer can acknowledge.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Written {
    pub length: u64,
    pub synced: u64,
    pub finalized: bool,
}

impl Store {
    /// Refuses a stream whose stamp is out of date. Returns the replica that it would take over or replace.
    pub fn admit(&self, Opening { block, origin, .. }: &Opening) -> Result<Option<Replica>> {
        let index = self.index.lock();
        let old = index.get(block.id);
        let held = old.map(|old| old.record.stamp);
        let fenced = index.fences.get(&block.id).is_some_and(|fence| fence.stamp > block.stamp);
        let refused = match origin {
            Origin::Copy => held > Some(block.stamp),
            Origin::New | Origin::Survivor => fenced || held >= Some(block.stamp),
        };
        if refused { Err(overtaken(block.id, block.stamp)) } else { Ok(old) }
    }

    /// Lets readers see `length` bytes, if the replica is still of `block`'s stamp.
    pub fn reveal(&self, block: Block) {
        let mut index = self.index.lock();
        let held = index.get(block.id).filter(|held| held.record.stamp == block.stamp);
        if let Some(progress) = held.and_then(|held| index.progress_mut(block.id, held.ticket)) {
            progress.visible = progress.visible.max(block.length.min(progress.written.length));
        }
    }
}

/// Tells the NameNodes of a new replica, at once if it is a copy.
pub(super) fn announce(index: &Index, opening: &Opening) {
    index.announce(opening.block.id);
    if opening.origin == Origin::Copy {
        index.listeners().for_each(|changes| changes.urgent.notify_one());
    }
}
