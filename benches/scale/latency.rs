//! How long `stat` takes while something else goes on.

use std::time::{Duration, Instant};

use anyhow::Result;
use rdfs_client::Client;
use tokio_util::sync::CancellationToken;

const INTERVAL: Duration = Duration::from_millis(2);

/// Has a thread and a connection of its own, so that the load's queues are not in its figures.
pub struct Probe {
    stop: CancellationToken,
    samples: tokio::task::JoinHandle<Result<Vec<Duration>>>,
}

impl Probe {
    /// Keeps the calls that start while `counts` holds.
    pub fn start(namenode: &rdfs_client::Address, counts: impl Fn() -> bool + Send + 'static) -> Self {
        let (stop, namenode) = (CancellationToken::new(), namenode.clone());
        let stopped = stop.clone();
        let sample = async move {
            let (client, mut samples) = (Client::new(&[namenode], &Default::default())?, Vec::new());
            client.stat("/").await?;
            while !stopped.is_cancelled() {
                let (is_counted, start) = (counts(), Instant::now());
                client.stat("/").await?;
                // A stall also delays the calls that would have been made during it.
                let waits = std::iter::successors(Some(start.elapsed()), |wait| wait.checked_sub(INTERVAL));
                samples.extend(waits.filter(|_| is_counted));
                tokio::time::sleep(INTERVAL).await;
            }
            Ok(samples)
        };
        let run = || tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(sample);
        Self { stop, samples: tokio::task::spawn_blocking(run) }
    }

    pub async fn finish(mut self) -> Result<String> {
        self.stop.cancel();
        let mut samples = (&mut self.samples).await??;
        samples.sort();
        let at = |share: f64| samples[((samples.len() - 1) as f64 * share) as usize].as_secs_f64() * 1000.0;
        if samples.is_empty() {
            return Ok("no stat fell in it".to_owned());
        }
        Ok(format!("stat p50 {:.1} ms, p99 {:.1} ms, max {:.0} ms", at(0.5), at(0.99), at(1.0)))
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        self.stop.cancel();
    }
}
