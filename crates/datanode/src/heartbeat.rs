//! Reporting to every NameNode, and obeying the one that leads.

use std::collections::{BTreeMap, BTreeSet};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use rdfs_core::settings::Address;
use rdfs_core::{Block, BlockId, ClusterId, Error, ErrorKind, Escaped, Result, Term};
use rdfs_proto::v1::heartbeats_client::HeartbeatsClient;
use rdfs_proto::v1::{Heartbeat, Orders, Registration};
use rdfs_proto::{Connection, error_of};
use tokio::sync::mpsc;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, sleep, timeout};

use crate::measure;
use crate::node::{Counted, Node};
use crate::store::Changes;

const CALL_TIMEOUT: Duration = Duration::from_secs(10);
/// Retries start this quick, and slow down in step with the time that the NameNode has been away.
const QUICKEST_RETRY: Duration = Duration::from_millis(20);
const SLOWEST_RETRY: Duration = Duration::from_secs(1);
/// A NameNode that starts with this node is not worth a warning yet.
const WARN_AFTER: Duration = Duration::from_secs(2);
/// After one heartbeat, changes gather for this long.
const COALESCE: Duration = Duration::from_millis(25);
const FULL_REPORT_INTERVAL: Duration = Duration::from_hours(6);
/// Past this many changes for a silent NameNode, a new full report is the cheaper way.
const MAX_BACKLOG: usize = 200_000;
const MAX_NAMENODES: usize = 64;

/// What one NameNode's reporter learns about them all.
enum News {
    /// The NameNode at the first address goes by the second.
    Alias(Address, Address),
    Members(BTreeSet<Address>),
}

/// Keeps one reporter for each NameNode, configured or learnt. Returns only what must stop the daemon.
pub async fn report_to_all(node: &Arc<Node>, configured: &[Address]) -> Error {
    let (news, mut inbox) = mpsc::channel(MAX_NAMENODES);
    let (mut aliases, mut members) = (BTreeMap::new(), BTreeSet::new());
    let (mut reporters, mut running) = (JoinSet::new(), BTreeMap::<Address, AbortHandle>::new());
    loop {
        let mut met = BTreeSet::new();
        let is_new = |address: &&Address| met.insert(Address::clone(aliases.get(*address).unwrap_or(address)));
        let wanted: Vec<&Address> = configured.iter().chain(&members).filter(is_new).collect();
        running.extract_if(.., |address, _| !wanted.contains(&address)).for_each(|(_, reporter)| reporter.abort());
        for address in wanted {
            running.entry(address.clone()).or_insert_with(|| {
                let reporter =
                    Reporter { node: node.clone(), address: address.clone(), news: news.clone(), away: None };
                reporters.spawn(reporter.run())
            });
        }
        tokio::select! {
            Some(news) = inbox.recv() => match news {
                News::Alias(address, name) => drop(aliases.insert(address, name)),
                News::Members(latest) => members = latest,
            },
            Some(ended) = reporters.join_next() => if let Ok(error) = ended { return error },
        }
    }
}

struct Reporter {
    node: Arc<Node>,
    address: Address,
    news: mpsc::Sender<News>,
    /// Since when calls have failed, and whether that has been logged.
    away: Option<(Instant, bool)>,
}

struct Session {
    id: u64,
    sequence: u64,
    changes: Arc<Changes>,
    /// The highest term whose promise the changes sent so far keep.
    term: Term,
    /// Where the full report goes on, while one is being sent.
    report: Option<u64>,
    reported: Instant,
    members: Vec<String>,
}

impl Reporter {
    async fn run(mut self) -> Error {
        loop {
            let Err(error) = self.hold_session().await;
            match error.kind() {
                ErrorKind::Incompatible => {
                    return error.context(format_args!("cannot join the NameNode {}", self.address));
                }
                _ => self.back_off(&error).await,
            }
        }
    }

    async fn back_off(&mut self, error: &Error) {
        self.node.counters.failed_heartbeats.increment(1);
        let (since, warned) = self.away.get_or_insert((Instant::now(), false));
        if since.elapsed() > WARN_AFTER && !std::mem::replace(warned, true) {
            tracing::warn!(
                "cannot report to the NameNode {}, and will keep trying: {}",
                self.address,
                Escaped(error.message())
            );
        }
        sleep((since.elapsed() / 20).clamp(QUICKEST_RETRY, SLOWEST_RETRY)).await;
    }

    fn client(&self) -> Result<HeartbeatsClient<Connection>> {
        self.node.transport.connect(self.address.as_str()).map(HeartbeatsClient::new)
    }

    async fn answer<T>(&self, call: impl Future<Output = Result<tonic::Response<T>, tonic::Status>>) -> Result<T> {
        let answered = timeout(CALL_TIMEOUT, call).await.map_err(|_| {
            self.node.transport.forget(self.address.as_str());
            Error::unavailable("it does not answer")
        })?;
        answered.map(tonic::Response::into_inner).map_err(error_of)
    }

    async fn register(&self) -> Result<Session> {
        let (node, store) = (&self.node, &self.node.store);
        let ours = *store.cluster.borrow();
        let registration = Registration {
            node: Some(node.info.clone()),
            cluster: ours.map(ClusterId::to_vec).unwrap_or_default().into(),
            stats: Some(node.stats(store.stats(&store.index.lock()))),
        };
        let registered = self.answer(self.client()?.register(registration)).await?;
        let cluster = ClusterId::from_slice(&registered.cluster)?;
        if ours != Some(cluster) {
            node.blocking(move |store| store.join(cluster)).await?;
        }
        if let Ok(name) = registered.address.parse() {
            let _ = self.news.send(News::Alias(self.address.clone(), name)).await;
        }
        tracing::info!("registered with the NameNode {} of cluster {cluster}", self.address);
        Ok(Session {
            id: registered.session,
            sequence: 0,
            changes: store.index.lock().listen(),
            term: Term(0),
            report: Some(0),
            reported: Instant::now(),
            members: Vec::new(),
        })
    }

    async fn hold_session(&mut self) -> Result<Infallible> {
        let mut session = self.register().await?;
        let mut in_touch = None;
        loop {
            let orders = match self.beat(&mut session).await {
                Ok(orders) => orders,
                Err(error) => {
                    let over = matches!(error.kind(), ErrorKind::Stale | ErrorKind::Incompatible);
                    if over || session.changes.blocks.lock().len() > MAX_BACKLOG {
                        return Err(error);
                    }
                    in_touch = None;
                    self.back_off(&error).await;
                    continue;
                }
            };
            if self.away.take().is_some_and(|(_, warned)| warned) {
                tracing::info!("the NameNode {} answers again", self.address);
            }
            if session.report.is_none() {
                in_touch.get_or_insert_with(|| Counted::new(&self.node.sessions));
            }
            let interval = Duration::from_millis(orders.interval_ms.clamp(10, 3_600_000));
            self.obey(&mut session, orders).await;
            // A leader holds back until this node has named its term.
            if session.report.is_none() && session.term == self.node.store.term() {
                let coalesce = COALESCE.min(interval);
                let next_change = async {
                    sleep(coalesce).await;
                    timeout(interval - coalesce, session.changes.any.notified()).await
                };
                tokio::select! {
                    _ = next_change => {}
                    () = session.changes.urgent.notified() => {}
                }
            }
        }
    }

    async fn beat(&self, session: &mut Session) -> Result<Orders> {
        let store = &self.node.store;
        session.sequence += 1;
        // Read before the changes, which then hold every deletion of an earlier term.
        let highest = store.term();
        let (stats, (changes, all), report) = {
            let index = store.index.lock();
            (store.stats(&index), index.take_changes(&session.changes), session.report.map(|first| index.report(first)))
        };
        let term = if all { highest } else { session.term };
        let sent: Vec<_> = changes.iter().map(|replica| BlockId(replica.block)).collect();
        let report_after = report.as_ref().and_then(|piece| piece.last.checked_add(1));
        let heartbeat = Heartbeat {
            node: self.node.info.id.clone(),
            session: session.id,
            sequence: session.sequence,
            stats: Some(self.node.stats(stats)),
            term: term.0,
            changes,
            report,
        };
        let answered = self.answer(self.client()?.beat(heartbeat)).await;
        match &answered {
            Ok(_) => (session.term, session.report) = (term, report_after),
            Err(_) => session.changes.blocks.lock().extend(sent),
        }
        if !all {
            session.changes.urgent.notify_one();
        }
        answered
    }

    async fn obey(&self, session: &mut Session, orders: Orders) {
        let node = &self.node;
        if session.report.is_none() && session.reported.elapsed() > FULL_REPORT_INTERVAL {
            (session.report, session.reported) = (Some(0), Instant::now());
        }
        let (term, leads) = (Term(orders.term), orders.term > 0 && Term(orders.term) >= node.store.term());
        // A follower's list counts too at first, since it may be the only NameNode that was configured.
        if (leads || session.members.is_empty()) && !orders.namenodes.is_empty() && orders.namenodes != session.members
        {
            let members = orders.namenodes.iter().take(MAX_NAMENODES).filter_map(|address| address.parse().ok());
            let _ = self.news.send(News::Members(members.collect())).await;
            session.members = orders.namenodes;
        }
        if let Some(peer) = orders.probe.filter(|_| node.bandwidth.wants_probe()) {
            let own = node.clone();
            node.spawn(async move {
                if let Some(Err(error)) = own.stopping.run_until_cancelled(measure::probe(&own, &peer)).await {
                    tracing::debug!("cannot probe {}: {error}", Escaped(&peer.name));
                }
            });
        }
        if !leads {
            return;
        }
        node.throttles.repair.set_rate(orders.repair_bandwidth);
        let obeyed =
            if orders.delete.is_empty() { node.follow(term).await } else { self.delete(term, orders.delete).await };
        if let Err(error) = obeyed {
            tracing::warn!("cannot obey the NameNode {}: {error}", self.address);
        }
    }

    async fn delete(&self, term: Term, blocks: Vec<rdfs_proto::v1::Block>) -> Result<()> {
        let node = self.node.clone();
        let ordered = move |store: &Arc<crate::store::Store>| {
            store.obey(term, || store.delete(blocks.into_iter().map(Block::from)))
        };
        let deleted = self.node.blocking(ordered).await?;
        self.node.tasks.spawn_blocking(move || node.counters.deleted.increment(node.store.sweep(deleted) as u64));
        Ok(())
    }
}
