//! The scanner, which verifies every replica once in `datanode.scan_period`, in order of id.

use std::time::Duration;

use rdfs_core::{BlockId, GenerationStamp};
use tokio::time::Instant;

use crate::node::Node;
use crate::read;
use crate::throttle::Class;

/// What finding a replica costs, counted as bytes.
const SEEK_BYTES: u64 = 64 << 10;
/// A pass is planned to end a little early, so that delays do not make it late.
const HASTE: f64 = 1.25;
const SHORTEST_REST: Duration = Duration::from_millis(10);
const LONGEST_REST: Duration = Duration::from_secs(10);

/// Earns credit in bytes as time passes, and spends it on the next replicas.
pub async fn patrol(node: &Node) {
    let period = node.settings.scan_period;
    let rest = (period / 50).clamp(SHORTEST_REST, LONGEST_REST);
    let (mut next, mut unpaid) = node.blocking(|store| Ok(store.scan_position())).await.unwrap_or_default();
    let (mut credit, mut paid) = (0.0, Instant::now());
    loop {
        tokio::time::sleep(rest).await;
        unpaid += std::mem::replace(&mut paid, Instant::now()).elapsed();
        let pass = {
            let index = node.store.index.lock();
            (index.used + index.count() as u64 * SEEK_BYTES) as f64
        };
        credit = pass.min(credit + pass * HASTE * std::mem::take(&mut unpaid).div_duration_f64(period));
        // After a long stop it catches up at no more than a few times its pace.
        let mut allowance = pass * 4.0 * rest.div_duration_f64(period);
        let mut scanned = false;
        while allowance > 0.0
            && let Some((id, cost)) = upcoming(node, next).filter(|(_, cost)| *cost <= credit)
        {
            if let Err(error) = read::is_corrupt(node, id, GenerationStamp(0), Class::Background).await {
                tracing::debug!("cannot scan {id}: {error}");
            }
            (next, scanned) = (BlockId(id.0.wrapping_add(1)), true);
            credit -= cost;
            allowance -= cost;
        }
        if scanned && let Err(error) = node.blocking(move |store| store.save_scan_position(next)).await {
            tracing::warn!("cannot save the scanner's position: {error}");
        }
    }
}

/// The first replica from `next` on, or else the first of all, with its cost.
fn upcoming(node: &Node, next: BlockId) -> Option<(BlockId, f64)> {
    let index = node.store.index.lock();
    let replica = index.from(next).chain(index.from(BlockId(0))).next()?;
    Some((replica.id, (replica.length() + SEEK_BYTES) as f64))
}
