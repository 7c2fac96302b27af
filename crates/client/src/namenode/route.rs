//! Which NameNode to ask: the best guess at the leader, and the ways in which that guess changes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures::stream::{FuturesUnordered, StreamExt};
use parking_lot::Mutex;
use rdfs_core::settings::Address;
use rdfs_core::{Error, Result, Term, format_duration};
use rdfs_proto::v1::{self, admin_client::AdminClient};
use rdfs_proto::{Transport, error_of};
use tokio::time::{Instant, sleep, timeout};

/// A NameNode that cannot say its role in this time is hung or cut off.
const ROLE_TIMEOUT: Duration = Duration::from_millis(2500);
const ROLE_INTERVAL: Duration = Duration::from_millis(150);
/// For this long a hint that names a NameNode which failed is passed over. Followers go on naming
/// a dead leader until the election, and name addresses that a client outside cannot reach.
const DISTRUST: Duration = Duration::from_secs(3);
/// How many addresses are remembered beyond those that the user gave.
const MAX_LEARNT: usize = 8;

pub(crate) struct Route {
    given: usize,
    answered: AtomicBool,
    state: Mutex<State>,
}

struct State {
    /// Those that the user gave, then those learnt from hints. Never empty.
    known: Vec<Candidate>,
    current: usize,
    /// The term in which the current one was last seen to lead, or 0.
    term: Term,
}

struct Candidate {
    address: Arc<str>,
    failed: Option<Instant>,
}

impl State {
    fn is_current(&self, address: &str) -> bool {
        &*self.known[self.current].address == address
    }

    fn position(&self, address: &str) -> Option<usize> {
        self.known.iter().position(|candidate| &*candidate.address == address)
    }

    fn go_to(&mut self, index: usize, term: Term) {
        (self.current, self.term) = (index, term);
    }
}

impl Route {
    pub fn new(namenodes: &[Address]) -> Result<Self> {
        if namenodes.is_empty() {
            return Err(Error::invalid("no NameNode is named (set --namenode or RDFS_NAMENODE to HOST:PORT)"));
        }
        let known = namenodes.iter().map(|address| Candidate { address: address.as_str().into(), failed: None });
        let state = State { known: known.collect(), current: 0, term: Term(0) };
        Ok(Self { given: namenodes.len(), answered: AtomicBool::new(false), state: Mutex::new(state) })
    }

    pub fn current(&self) -> Arc<str> {
        let state = self.state.lock();
        state.known[state.current].address.clone()
    }

    pub fn known(&self) -> Vec<Arc<str>> {
        self.state.lock().known.iter().map(|candidate| candidate.address.clone()).collect()
    }

    /// Whether any NameNode has ever answered. Until one has, the addresses may simply be wrong.
    pub fn has_answered(&self) -> bool {
        self.answered.load(Ordering::Relaxed)
    }

    pub fn note_answer(&self) {
        self.answered.store(true, Ordering::Relaxed);
    }

    pub fn note_failure(&self, address: &str) {
        let mut state = self.state.lock();
        if let Some(index) = state.position(address) {
            state.known[index].failed = Some(Instant::now());
        }
    }

    /// Moves on from `address`, unless another call already has: to `hint` if that is worth a try,
    /// else to the next that the user gave or that has not failed of late.
    pub fn leave(&self, address: &str, hint: Option<&str>) {
        let mut state = self.state.lock();
        if !state.is_current(address) {
            return;
        }
        let hint = hint.filter(|hint| *hint != address && hint.parse::<Address>().is_ok());
        if let Some(hint) = hint.filter(|hint| state.position(hint).is_none()) {
            if state.known.len() == self.given + MAX_LEARNT {
                state.known.remove(self.given);
            }
            state.known.push(Candidate { address: hint.into(), failed: None });
        }
        let trusted = |index: &usize| state.known[*index].failed.is_none_or(|failed| failed.elapsed() > DISTRUST);
        let count = state.known.len();
        let mut following = (1..=count).map(|step| (state.current + step) % count);
        let next = (hint.and_then(|hint| state.position(hint)).filter(trusted))
            .or_else(|| following.find(|index| *index < self.given || trusted(index)));
        state.go_to(next.unwrap_or(0), Term(0));
    }

    /// For a call that is taking long. Resolves, with the reason, once `address` is silent or another
    /// NameNode leads in a later term. A leader that is merely slow is left to finish.
    pub async fn lose_faith_in(&self, address: &str, transport: &Transport) -> Error {
        let watch = async |other: Arc<str>| loop {
            match self.role_of(&other, transport).await {
                Err(error) if *other == *address => return error,
                Ok(role) if role.role == "leader" && self.saw_leader(address, &other, Term(role.term)) => {
                    return Error::unavailable(format!("it has been replaced by the leader at {other}"));
                }
                _ => sleep(ROLE_INTERVAL).await,
            }
        };
        let mut watches: FuturesUnordered<_> = self.known().into_iter().map(watch).collect();
        watches.next().await.unwrap_or_else(|| Error::unavailable("it does not answer"))
    }

    /// Returns whether a call that waits on `waiting_on` should go to `leader` instead.
    fn saw_leader(&self, waiting_on: &str, leader: &str, term: Term) -> bool {
        let mut state = self.state.lock();
        if let Some(index) = state.position(leader).filter(|_| term > state.term) {
            state.go_to(index, term);
        }
        leader != waiting_on && state.is_current(leader)
    }

    pub async fn role_of(&self, address: &str, transport: &Transport) -> Result<v1::NameNodeRole> {
        let mut admin = AdminClient::new(transport.connect(address)?);
        let Ok(answer) = timeout(ROLE_TIMEOUT, admin.role(v1::Empty {})).await else {
            transport.forget(address);
            return Err(Error::unavailable(format!("no answer in {}", format_duration(ROLE_TIMEOUT))));
        };
        let role = answer.map_err(error_of)?.into_inner();
        self.note_answer();
        Ok(role)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn route() -> Route {
        Route::new(&["a:1", "b:1", "c:1"].map(|address| address.parse().unwrap())).unwrap()
    }

    #[test]
    fn many_calls_that_fail_together_move_on_once() {
        let route = route();
        route.leave("a:1", None);
        route.leave("a:1", None);
        assert_eq!(&*route.current(), "b:1");
    }

    #[test]
    fn a_hint_that_cannot_be_reached_gives_way_to_the_given_list() {
        let route = route();
        route.leave("a:1", Some("inside:1"));
        assert_eq!(&*route.current(), "inside:1");
        route.note_failure("inside:1");
        let visited = [(); 4].map(|()| {
            route.leave(&route.current(), Some("inside:1"));
            route.current().to_string()
        });
        assert_eq!(visited, ["a:1", "b:1", "c:1", "a:1"]);
    }

    #[test]
    fn a_deposed_leader_does_not_win_calls_back() {
        let route = route();
        assert!(route.saw_leader("a:1", "b:1", Term(5)));
        assert!(!route.saw_leader("b:1", "a:1", Term(4)));
        assert_eq!(&*route.current(), "b:1");
    }

    #[test]
    fn hints_cannot_grow_the_list_without_bound() {
        let route = route();
        for port in 1..100 {
            route.leave(&route.current(), Some(&format!("hint:{port}")));
        }
        assert_eq!((route.known().len(), &*route.current()), (3 + MAX_LEARNT, "hint:99"));
    }
}
