//! A bound on the memory that all of a client's transfers hold together.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const BUDGET_BYTES: u32 = 32 << 20;

pub(crate) struct Budget(Arc<Semaphore>);

/// Bytes that go back to the budget when this is dropped.
pub(crate) struct Reservation {
    _permit: Option<OwnedSemaphorePermit>,
}

impl Default for Budget {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(BUDGET_BYTES as usize)))
    }
}

impl Budget {
    /// Waits its turn. Nothing that holds a reservation may need another one to let go of it.
    pub async fn reserve(&self, bytes: u64) -> Reservation {
        let bytes = bytes.min(BUDGET_BYTES.into()) as u32;
        Reservation { _permit: self.0.clone().acquire_many_owned(bytes).await.ok() }
    }
}
