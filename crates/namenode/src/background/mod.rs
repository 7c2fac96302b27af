//! The work that nobody asks for: the clock on every NameNode, and the rest on the leader.

pub mod balancer;
mod chores;
mod copier;
mod gauges;
mod lease;
mod popularity;

use std::time::{Duration, Instant};

use rdfs_core::Term;

use crate::service::Server;

const TICK: Duration = Duration::from_millis(100);
/// A longer gap between ticks is a pause of this process, during which it could hear nobody.
const LONGEST_TICK: Duration = Duration::from_millis(300);

/// Never returns.
pub async fn run(server: &Server) {
    tokio::join!(keep_time(server), take_reigns(server), gauges::run(server));
}

async fn keep_time(server: &Server) {
    let mut last = Instant::now();
    loop {
        tokio::time::sleep(TICK).await;
        let now = Instant::now();
        let elapsed = now - std::mem::replace(&mut last, now);
        let mut state = server.state.write();
        let (namespace, replicas) = state.parts();
        replicas.tick(namespace, elapsed.min(LONGEST_TICK));
    }
}

/// Runs the leader's tasks for as long as each reign lasts.
async fn take_reigns(server: &Server) {
    let mut reign = server.consensus.reign();
    loop {
        let term = *reign.borrow_and_update();
        let _tasks = term.map(|term| spawn_leaders_tasks(server, term));
        if reign.wait_for(|now| *now != term).await.is_err() {
            return;
        }
    }
}

fn spawn_leaders_tasks(server: &Server, term: Term) -> tokio::task::JoinSet<()> {
    let mut tasks = tokio::task::JoinSet::new();
    tasks.spawn(copier::run(server.clone()));
    tasks.spawn(chores::run(server.clone(), term));
    tasks.spawn(chores::reap(server.clone()));
    tasks.spawn(popularity::run(server.clone()));
    tasks
}
