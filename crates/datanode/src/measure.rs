//! What a node measures of itself for the `bandwidth` and `resource` policies.

use std::collections::VecDeque;
use std::hint::black_box;
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use rdfs_core::{Error, Result};
use rdfs_proto::error_of;
use rdfs_proto::v1::data_node_client::DataNodeClient;
use rdfs_proto::v1::{DataNodeInfo, ProbeRequest};

use crate::node::Node;
use crate::throttle::Class;

const SAMPLES: usize = 8;
/// A new node probes at every chance until it has this many samples.
const FIRST_SAMPLES: usize = 3;
const PROBE_INTERVAL: Duration = Duration::from_secs(30);
const PROBE_TIMEOUT: Duration = Duration::from_secs(5);
const PROBE_ROUNDS: usize = 3;
static FILLER: [u8; 256 << 10] = [0; _];
/// A shorter transfer fits in buffers, and shows their speed.
const LEAST_TRANSFER_BYTES: u64 = 8 << 20;
const TASK_WINDOW: Duration = Duration::from_mins(1);

/// A transfer is as slow as its slowest party, so each is only a lower bound for this node. The best
/// of the latest is the estimate, which keeps a slow peer from making this node look slow.
#[derive(Default)]
pub struct Bandwidth(Mutex<Samples>);

#[derive(Default)]
struct Samples {
    rates: VecDeque<u64>,
    next_probe: Option<Instant>,
}

fn rate(bytes: u64, time: Duration) -> u64 {
    (bytes as f64 / time.as_secs_f64().max(1e-6)) as u64
}

fn push_latest<T>(latest: &mut VecDeque<T>, value: T) {
    latest.push_front(value);
    latest.truncate(SAMPLES);
}

impl Bandwidth {
    /// Bytes a second; 0 until measured.
    pub fn estimate(&self) -> u64 {
        self.0.lock().rates.iter().copied().max().unwrap_or(0)
    }

    fn record(&self, rate: u64) {
        let mut samples = self.0.lock();
        push_latest(&mut samples.rates, rate);
        samples.next_probe = (samples.rates.len() >= FIRST_SAMPLES).then(|| Instant::now() + PROBE_INTERVAL);
    }

    /// A transfer far below the estimate may have waited for its writer, and is left to a probe to confirm.
    pub fn observe(&self, bytes: u64, time: Duration) {
        if bytes >= LEAST_TRANSFER_BYTES && rate(bytes, time) >= self.estimate() / 2 {
            self.record(rate(bytes, time));
        }
    }

    /// Whether the caller should probe now. No other caller is told so meanwhile.
    pub fn wants_probe(&self) -> bool {
        let (now, mut samples) = (Instant::now(), self.0.lock());
        let due = samples.next_probe.is_none_or(|next| next <= now);
        if due {
            samples.next_probe = Some(now + PROBE_TIMEOUT);
        }
        due
    }
}

/// Times a few small sends to `peer`. They pass this node's cap and not the peer's.
pub async fn probe(node: &Node, peer: &DataNodeInfo) -> Result<()> {
    let bytes = FILLER.len().min(node.throttles.packet_bytes() as usize * 4);
    let request = ProbeRequest { node: peer.id.clone(), filler: Bytes::from_static(&FILLER[..bytes]) };
    let mut client = DataNodeClient::new(node.transport.connect(&peer.address)?);
    let rounds = async {
        let mut best = 0;
        for _ in 0..PROBE_ROUNDS {
            let start = Instant::now();
            let ((), sent) =
                tokio::join!(node.throttles.sent.pass(bytes as u64, Class::User), client.probe(request.clone()));
            sent.map_err(error_of)?;
            best = best.max(rate(bytes as u64, start.elapsed()));
        }
        node.bandwidth.record(best);
        Ok(())
    };
    tokio::time::timeout(PROBE_TIMEOUT, rounds).await.map_err(|_| Error::unavailable("it does not answer"))?
}

/// Computing capacity, in tasks a minute.
pub struct Compute {
    /// For a node without reports: each core counts as about one task a minute, by its speed.
    own: f64,
    /// The latest minutes in which tasks finished, newest first. Idle ones are not among them.
    busy_minutes: Mutex<VecDeque<(Instant, u64)>>,
}

impl Compute {
    pub fn measure() -> Self {
        const STEPS: u32 = 50_000;
        /// What a step takes on a core that counts as one.
        const STEP_NANOS: f64 = 2.0;
        let run = |_| {
            let start = Instant::now();
            black_box((0..STEPS).fold(1u64, |state, _| black_box(state ^ (state >> 7)).wrapping_mul(0x9e37_79b9)));
            start.elapsed()
        };
        // The best of several short runs is one that nothing interrupted.
        let best = (0..SAMPLES).map(run).min().unwrap_or_default();
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let speed = f64::from(STEPS) * STEP_NANOS / best.as_nanos().max(1) as f64;
        Self { own: cores as f64 * speed, busy_minutes: Mutex::default() }
    }

    pub fn report(&self, finished: u32, now: Instant) {
        let mut minutes = self.busy_minutes.lock();
        match minutes.front_mut() {
            _ if finished == 0 => {}
            Some((start, count)) if now < *start + TASK_WINDOW => *count = count.saturating_add(finished.into()),
            _ => push_latest(&mut minutes, (now, finished.into())),
        }
    }

    pub fn capacity(&self) -> f64 {
        self.busy_minutes.lock().iter().map(|(_, count)| *count).max().map_or(self.own, |count| count as f64)
    }
}
