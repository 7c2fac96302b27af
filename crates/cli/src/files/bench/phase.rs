//! Times one kind of operation, made many times by several clients at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use anyhow::{Context as _, Result};
use hdrhistogram::Histogram;
use tokio::task::JoinSet;

use crate::shell::Progress;

const SIGNIFICANT_DIGITS: u8 = 3;

#[derive(serde::Serialize)]
pub struct Phase {
    pub name: &'static str,
    pub operations: u64,
    pub bytes: u64,
    pub seconds: f64,
    pub operations_per_second: f64,
    pub bytes_per_second: f64,
    pub latency_ms: Latency,
}

/// Of one operation, from its start to its end.
#[derive(serde::Serialize)]
pub struct Latency {
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub max: f64,
}

impl Phase {
    /// Calls `operation` with each number below `operations`. It returns the bytes that it moved.
    /// Each client starts its next operation when its last has ended.
    pub async fn measure<F>(
        name: &'static str,
        operations: u64,
        clients: u64,
        operation: impl Fn(u64) -> F + Clone + Send + 'static,
    ) -> Result<Self>
    where
        F: Future<Output = Result<u64>> + Send,
    {
        let (next, progress) = (Arc::new(AtomicU64::new(0)), Progress::items(name, Some(operations)));
        let mut micros = Histogram::<u64>::new(SIGNIFICANT_DIGITS)?;
        let mut tasks = JoinSet::new();
        let started = Instant::now();
        for _ in 0..clients.min(operations) {
            let (next, progress, operation) = (next.clone(), progress.clone(), operation.clone());
            let mut micros = micros.clone();
            tasks.spawn(async move {
                let mut bytes = 0;
                loop {
                    let number = next.fetch_add(1, Ordering::Relaxed);
                    if number >= operations {
                        return anyhow::Ok((bytes, micros));
                    }
                    let began = Instant::now();
                    bytes += operation(number).await?;
                    micros.record(began.elapsed().as_micros() as u64)?;
                    progress.advance(1);
                }
            });
        }
        let mut bytes = 0;
        while let Some(finished) = tasks.join_next().await {
            let (moved, times) = finished?.with_context(|| format!("the {name} phase failed"))?;
            bytes += moved;
            micros.add(times)?;
        }
        let seconds = started.elapsed().as_secs_f64();
        let [p50, p90, p99, max] = [0.5, 0.9, 0.99, 1.0].map(|share| micros.value_at_quantile(share) as f64 / 1e3);
        Ok(Self {
            name,
            operations,
            bytes,
            seconds,
            operations_per_second: operations as f64 / seconds,
            bytes_per_second: bytes as f64 / seconds,
            latency_ms: Latency { p50, p90, p99, max },
        })
    }
}
