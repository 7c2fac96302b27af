//! One thread at a time changes a block's files, without holding up any other block.

use std::sync::Arc;
use std::time::Instant;

use parking_lot::{Condvar, Mutex};
use rdfs_core::BlockId;
use rustc_hash::FxHashSet;

#[derive(Default)]
pub struct Claims {
    held: Mutex<FxHashSet<BlockId>>,
    released: Condvar,
}

/// While it lives, nobody else changes the block's files or its entry in the index.
pub struct Claim {
    claims: Arc<Claims>,
    id: BlockId,
}

impl Claims {
    pub fn take(self: &Arc<Self>, id: BlockId) -> Claim {
        self.released.wait_while(&mut self.held.lock(), |held| !held.insert(id));
        Claim { claims: self.clone(), id }
    }

    pub fn take_before(self: &Arc<Self>, id: BlockId, deadline: Instant) -> Option<Claim> {
        let mut held = self.held.lock();
        while !held.insert(id) {
            if self.released.wait_until(&mut held, deadline).timed_out() {
                return None;
            }
        }
        Some(Claim { claims: self.clone(), id })
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.claims.held.lock().remove(&self.id);
        self.claims.released.notify_all();
    }
}
