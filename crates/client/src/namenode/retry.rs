//! Sends a call again until a leader answers it, and says why when none does.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use rdfs_core::{Error, ErrorKind, Result, format_duration};
use rdfs_proto::{error_of, leader_of, v1};
use tokio::time::{Instant, sleep};
use tonic::Status;

use super::Route;

/// How long NameNodes that have never answered are tried: enough for one that is just starting.
const FIRST_CONTACT: Duration = Duration::from_secs(2);
/// However short `client.retry_for` is, a NameNode that is working on a call gets this long.
const LEAST_WAIT: Duration = Duration::from_secs(10);
const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

/// Why one attempt at a call failed.
#[derive(Debug, Clone)]
pub(crate) enum Setback {
    /// A NameNode said no.
    Refused { error: Error, leader: Option<String> },
    /// No answer came, so a change may or may not have been made.
    Lost(Error),
}

impl From<v1::Error> for Setback {
    fn from(mut error: v1::Error) -> Self {
        let leader = Some(std::mem::take(&mut error.leader)).filter(|leader| !leader.is_empty());
        Self::Refused { error: error.into(), leader }
    }
}

impl From<Status> for Setback {
    fn from(status: Status) -> Self {
        let leader = leader_of(&status);
        match error_of(status) {
            error if error.kind() == ErrorKind::Unavailable => Self::Lost(error),
            error => Self::Refused { error, leader },
        }
    }
}

/// The history of one call.
pub(crate) struct Retry<'a> {
    route: &'a Route,
    patience: Duration,
    started: Instant,
    attempts: usize,
    pause: Duration,
    /// The latest that each NameNode had to say.
    causes: BTreeMap<Arc<str>, Setback>,
}

impl<'a> Retry<'a> {
    pub fn new(route: &'a Route, patience: Duration) -> Self {
        Self { route, patience, started: Instant::now(), attempts: 0, pause: FIRST_PAUSE, causes: BTreeMap::new() }
    }

    /// Resolves when an attempt that is still waiting should be given up.
    pub async fn expired(&self) -> Setback {
        tokio::time::sleep_until(self.started + self.patience.max(LEAST_WAIT)).await;
        Setback::Lost(Error::unavailable("the call got no answer"))
    }

    /// Returns when it is time for the next attempt, or with the error that ends the call.
    pub async fn after(&mut self, address: Arc<str>, setback: Setback) -> Result<()> {
        match &setback {
            Setback::Lost(_) => {
                self.route.note_failure(&address);
                self.route.leave(&address, None);
            }
            Setback::Refused { error, leader } => {
                self.route.note_answer();
                match error.kind() {
                    // A leader that has lost its followers is unavailable, and they may have a new one.
                    ErrorKind::NotLeader | ErrorKind::Unavailable => self.route.leave(&address, leader.as_deref()),
                    ErrorKind::SafeMode if !error.message().contains("administrator") => {}
                    _ => return Err(error.clone()),
                }
            }
        }
        tracing::debug!(namenode = &*address, ?setback, "a call to a NameNode failed");
        self.causes.insert(address, setback);
        self.attempts += 1;
        let patience = if self.route.has_answered() { self.patience } else { self.patience.min(FIRST_CONTACT) };
        let tried_all = self.attempts > self.route.known().len();
        if self.started.elapsed() >= if tried_all { patience } else { patience.max(self.least_wait()) } {
            return Err(self.verdict());
        }
        if tried_all {
            sleep(self.pause).await;
            self.pause = (self.pause * 2).min(LONGEST_PAUSE);
        }
        Ok(())
    }

    fn least_wait(&self) -> Duration {
        if self.route.has_answered() { LEAST_WAIT } else { FIRST_CONTACT }
    }

    fn verdict(&self) -> Error {
        let mut causes = Vec::new();
        for address in self.route.known() {
            causes.push(match self.causes.get(&address) {
                Some(Setback::Refused { error, .. }) if error.kind() != ErrorKind::NotLeader => return error.clone(),
                Some(Setback::Refused { .. }) => format!("{address} is not the leader"),
                Some(Setback::Lost(error)) => format!("{address}: {error}"),
                None => format!("{address}: no answer"),
            });
        }
        let causes = causes.join("; ");
        Error::unavailable(if self.route.has_answered() {
            let waited = format_duration(self.patience);
            format!("no leader answered in {waited}: {causes} (most of the NameNodes must be running)")
        } else {
            format!(
                "cannot reach a NameNode at {causes} \
                 (start one with `rdfs cluster up`, or set --namenode or RDFS_NAMENODE)"
            )
        })
    }
}
