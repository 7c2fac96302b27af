//! Drives [`rdfs_policy::balance`]: plans a round of moves, makes them, and plans again.
//!
//! A move is a copy and then the ordinary removal of a surplus replica, so a block never has fewer
//! replicas than before, wherever the balancer is interrupted.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use rdfs_core::{BlockId, Error, Result, Term};
use rdfs_policy::balance::{Candidate, Move, Planner};
use rdfs_policy::{Availability, NodeId};
use rdfs_proto::v1;
use rustc_hash::FxHashMap;
use tokio::sync::mpsc;

use super::{TICK, copier};
use crate::service::Server;
use crate::state::State;

const PLAN_BATCH: usize = 500;
const MAX_MOVES_PER_ROUND: usize = 1_000_000;
const MAX_ROUNDS: usize = 20;
const MOVES_PER_NODE: usize = 2;
/// With a cap on the bandwidth, this many moves share it.
const CAPPED_MOVES: u64 = 2;
const MAX_MOVES: usize = 256;
/// How far down the plan to look for a move whose nodes are free.
const LOOKAHEAD: usize = 4096;

type Progress = Result<v1::BalanceProgress>;

struct Balancer {
    server: Server,
    term: Term,
    request: v1::BalanceRequest,
    progress: v1::BalanceProgress,
    listener: mpsc::Sender<Progress>,
}

/// Starts a balancer, which runs for as long as its progress is listened to.
pub async fn start(server: &Server, request: v1::BalanceRequest) -> Result<mpsc::Receiver<Progress>> {
    if !(0.0..=100.0).contains(&request.threshold) {
        return Err(Error::invalid(format!(
            "a threshold of {} is out of range (choose 0 to 100 points)",
            request.threshold
        )));
    }
    server.consensus.confirm().await?;
    let term = server.consensus.require_leader()?;
    // One that was just interrupted needs a moment to notice.
    let running = tokio::time::timeout(10 * TICK, server.balancing.clone().lock_owned()).await;
    let running = running.map_err(|_| Error::busy("a balancer is running already (wait for it, or stop it)"))?;
    let (listener, progress) = mpsc::channel(1);
    let mut balancer =
        Balancer { server: server.clone(), term, request, progress: Default::default(), listener: listener.clone() };
    balancer.with_state(|state| state.replicas.require_writable(&state.namespace))?;
    tokio::spawn(async move {
        let outcome = tokio::select! {
            outcome = balancer.run() => outcome,
            () = listener.closed() => return,
        };
        drop(running);
        let _ = listener.send(outcome).await;
    });
    Ok(progress)
}

impl Balancer {
    /// Node ids and plans mean nothing after the reign that they were made in.
    fn with_state<T>(&self, work: impl FnOnce(&mut State) -> Result<T>) -> Result<T> {
        let mut state = self.server.state.write();
        if self.server.consensus.require_leader() != Ok(self.term) {
            return Err(Error::unavailable("the leader has changed (run the balancer again)"));
        }
        work(&mut state)
    }

    fn planner(&self) -> Result<Planner> {
        self.with_state(|state| Ok(Planner::new(&state.replicas.topology, self.request.threshold)))
    }

    async fn run(&mut self) -> Progress {
        let (before, mut after) = (self.planner()?, self.planner()?);
        let nodes: Vec<(NodeId, String)> = self.with_state(|State { replicas, .. }| {
            let usable = replicas.nodes.ids().filter(|id| replicas.nodes[*id].availability() == Availability::Live);
            Ok(usable.map(|id| (id, replicas.nodes[id].info.name.clone())).collect())
        })?;
        for _ in 0..MAX_ROUNDS {
            let moves = self.plan(&mut after).await?;
            self.progress.planned_moves = self.progress.moved + moves.len() as u64;
            self.progress.planned_bytes = self.progress.moved_bytes + moves.iter().map(|step| step.bytes).sum::<u64>();
            if self.request.dry_run || moves.is_empty() {
                break;
            }
            let moved = self.progress.moved;
            self.execute(moves).await?;
            self.settle().await?;
            after = self.planner()?;
            if self.progress.moved == moved {
                break;
            }
        }
        let utilisation =
            |(id, name)| v1::NodeUtilisation { name, before: before.utilisation(id), after: after.utilisation(id) };
        Ok(v1::BalanceProgress {
            balanced: after.balanced(),
            nodes: nodes.into_iter().map(utilisation).collect(),
            ..self.progress.clone()
        })
    }

    async fn plan(&self, planner: &mut Planner) -> Result<VecDeque<Move>> {
        let (mut moves, mut cursors) = (VecDeque::new(), FxHashMap::<NodeId, BlockId>::default());
        while planner.next_source().is_some() && moves.len() < MAX_MOVES_PER_ROUND {
            self.with_state(|State { namespace, replicas }| {
                for _ in 0..PLAN_BATCH {
                    let Some(from) = planner.next_source() else { break };
                    let cursor = cursors.entry(from).or_default();
                    let Some(block) = replicas.blocks_of(from, *cursor).next().filter(|block| block.0 < u64::MAX)
                    else {
                        // The planner may come back to this node once, with a laxer eye.
                        cursor.0 = 0;
                        planner.exhausted(from);
                        continue;
                    };
                    cursor.0 = block.0 + 1;
                    let Some(census) = replicas.census(namespace, block) else { continue };
                    if census.counted.len() == census.replication && census.counted.contains(&from) {
                        let (bytes, policy, replication) = (census.block.length, census.policy, census.replication);
                        let candidate = Candidate { block, bytes, replication, policy, replicas: census.counted };
                        moves.extend(planner.offer(&replicas.topology, from, &candidate));
                    }
                }
                Ok(())
            })?;
            tokio::task::yield_now().await;
        }
        Ok(moves)
    }

    async fn execute(&mut self, mut plan: VecDeque<Move>) -> Result<()> {
        let (at_once, bandwidth) = match self.request.bandwidth {
            0 => (MAX_MOVES, 0),
            cap => (CAPPED_MOVES as usize, cap.div_ceil(CAPPED_MOVES)),
        };
        let (mut running, mut busy) = (FuturesUnordered::new(), FxHashMap::<NodeId, usize>::default());
        loop {
            let _ = self.listener.try_send(Ok(self.progress.clone()));
            let is_free = |node| busy.get(&node).is_none_or(|moves| *moves < MOVES_PER_NODE);
            let next = plan.iter().take(LOOKAHEAD).position(|step| is_free(step.from) && is_free(step.to));
            if let Some(step) = next.filter(|_| running.len() < at_once).and_then(|position| plan.remove(position)) {
                let copy = self.with_state(|State { namespace, replicas }| Ok(replicas.start_move(namespace, step)))?;
                let Some(copy) = copy else { continue };
                [step.from, step.to].into_iter().for_each(|node| *busy.entry(node).or_default() += 1);
                let copying = copier::carry_out(self.server.clone(), copy, bandwidth);
                running.push(async move { (step, copying.await) });
                continue;
            }
            let Some((step, succeeded)) = running.next().await else { return Ok(()) };
            [step.from, step.to].into_iter().for_each(|node| *busy.entry(node).or_default() -= 1);
            if succeeded {
                (self.progress.moved, self.progress.moved_bytes) =
                    (self.progress.moved + 1, self.progress.moved_bytes + step.bytes);
            } else {
                self.progress.failed += 1;
            }
        }
    }

    /// Waits for the old replicas to go, which takes a heartbeat or two.
    async fn settle(&self) -> Result<()> {
        let interval = self.with_state(|state| Ok(state.replicas.settings.heartbeat.interval))?;
        let deadline = Instant::now() + Duration::from_secs(10) + 5 * interval;
        while !self.with_state(|state| Ok(state.replicas.moves_are_settled()))? && Instant::now() < deadline {
            tokio::time::sleep(TICK).await;
        }
        Ok(())
    }
}
