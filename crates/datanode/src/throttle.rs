//! Caps on bytes a second, shared fairly, under which background work gives way to users.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use rdfs_core::checksum::chunk_start;
use rdfs_core::settings::DataNodeSettings;
use tokio::time::{Instant, sleep_until};

/// Transfers take turns in slices of a hundredth of a second, whatever the size of their packets.
const SLICES_PER_SECOND: u64 = 100;
/// A transfer that is late by this much may catch up. One that was idle for longer has no credit.
const CATCH_UP: Duration = Duration::from_millis(25);
/// What background work gets of a capped resource while users want it.
const BACKGROUND_PERCENT: u64 = 15;
/// What it gets of a disk without a cap: about that share of a spinning disk.
const BACKGROUND_DISK_BYTES: u64 = 32 << 20;
/// Bridges the gaps between a user's packets.
const USER_LINGER: Duration = Duration::from_millis(50);
const PACKET_BYTES: u64 = 512 << 10;
const LEAST_PACKET_BYTES: u64 = 4 << 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Class {
    User,
    /// Copies and the scanner.
    Background,
}

/// The time at which everything booked so far has passed.
#[derive(Default)]
struct Schedule(Mutex<Option<Instant>>);

impl Schedule {
    fn book(&self, bytes: u64, rate: u64, now: Instant) -> Instant {
        let mut due = self.0.lock();
        let start = due.filter(|due| *due + CATCH_UP >= now).unwrap_or(now);
        *due.insert(start + Duration::from_secs_f64(bytes as f64 / rate as f64))
    }
}

#[derive(Default)]
pub struct Throttle {
    /// Bytes a second; 0 for no cap.
    rate: AtomicU64,
    /// The rate of background work beside users when there is no cap; 0 for any.
    uncapped_share: u64,
    schedule: Schedule,
    share: Schedule,
    /// Background work queues here, so that a user never finds more than one slice of it ahead.
    background: tokio::sync::Mutex<()>,
    users_until: Mutex<Option<Instant>>,
}

impl Throttle {
    pub fn new(rate: u64) -> Self {
        Self { rate: rate.into(), ..Self::default() }
    }

    pub fn set_rate(&self, rate: u64) {
        self.rate.store(rate, Relaxed);
    }

    /// Waits for as long as `bytes` take.
    pub async fn pass(&self, mut bytes: u64, class: Class) {
        while bytes > 0 {
            let _turn = if class == Class::Background { Some(self.background.lock().await) } else { None };
            let now = Instant::now();
            let (slice, due) = self.book(bytes, class, now);
            if due > now {
                sleep_until(due).await;
            }
            bytes -= slice;
        }
    }

    /// Books the first slice of `bytes`. Returns its size, and when it has passed.
    fn book(&self, bytes: u64, class: Class, now: Instant) -> (u64, Instant) {
        let rate = self.rate.load(Relaxed);
        let slice = bytes.min(slice_under(&[self]));
        let mut due = if rate == 0 { now } else { self.schedule.book(slice, rate, now) };
        let share = if rate == 0 { self.uncapped_share } else { rate.div_ceil(100) * BACKGROUND_PERCENT };
        match class {
            Class::User => *self.users_until.lock() = Some(due.max(now) + USER_LINGER),
            Class::Background if share > 0 && *self.users_until.lock() > Some(now) => {
                due = due.max(self.share.book(slice, share, now));
            }
            Class::Background => {}
        }
        (slice, due)
    }
}

pub struct Throttles {
    pub disk: Throttle,
    pub sent: Throttle,
    pub received: Throttle,
    /// All the copies that the node sends; the leader sets it.
    pub repair: Throttle,
}

impl Throttles {
    pub fn new(settings: &DataNodeSettings) -> Self {
        let [disk, network] =
            [settings.disk_bandwidth, settings.network_bandwidth].map(|cap| cap.unwrap_or_default().0);
        Self {
            disk: Throttle { uncapped_share: BACKGROUND_DISK_BYTES, ..Throttle::new(disk) },
            sent: Throttle::new(network),
            received: Throttle::new(network),
            repair: Throttle::default(),
        }
    }

    /// Waits for bytes that go from the disk to the network.
    pub async fn serve(&self, bytes: u64, class: Class) {
        tokio::join!(self.disk.pass(bytes, class), self.sent.pass(bytes, class));
    }

    /// The size of the packets to send: small enough under a cap that a reader never takes the node for hung.
    pub fn packet_bytes(&self) -> u64 {
        chunk_start(slice_under(&[&self.disk, &self.sent]).clamp(LEAST_PACKET_BYTES, PACKET_BYTES))
    }
}

/// The bytes of one turn under the lowest of these caps.
pub fn slice_under(throttles: &[&Throttle]) -> u64 {
    let caps = throttles.iter().map(|throttle| throttle.rate.load(Relaxed)).filter(|rate| *rate > 0);
    caps.min().map_or(u64::MAX, |rate| rate.div_ceil(SLICES_PER_SECOND))
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATE: u64 = 10_000_000;
    const SECONDS: u64 = 20;

    /// Each transfer's percentage of the cap, given its packets' size and class.
    fn shares(transfers: &[(u64, Class)]) -> Vec<u64> {
        let (throttle, start) = (Throttle::new(RATE), Instant::now());
        let mut states = vec![(start, 0); transfers.len()];
        while let Some(((ready, moved), &(packet, class))) =
            states.iter_mut().zip(transfers).min_by_key(|(state, _)| state.0)
            && *ready < start + Duration::from_secs(SECONDS)
        {
            let (slice, due) = throttle.book(packet - *moved % packet, class, *ready);
            // Timers fire late.
            (*ready, *moved) = (due.max(*ready) + Duration::from_millis(2), *moved + slice);
        }
        states.iter().map(|(_, moved)| (*moved as f64 * 100.0 / (SECONDS * RATE) as f64).round() as u64).collect()
    }

    #[test]
    fn users_share_a_cap_evenly_whatever_their_packets() {
        assert_eq!(shares(&[(100_000, Class::User), (2_000_000, Class::User)]), [50, 50]);
    }

    #[test]
    fn copies_have_the_whole_cap_until_a_user_wants_it() {
        assert_eq!(shares(&[(100_000, Class::Background)]), [100]);
        assert_eq!(shares(&[(100_000, Class::Background), (100_000, Class::User)]), [15, 85]);
    }
}
