//! The leader's housekeeping: node records, expired leases, the trash, and freeing what was deleted.

use std::time::{Duration, Instant};

use rdfs_core::{InodeId, Term, Timestamp};
use rdfs_proto::store::ClientChange;
use rdfs_proto::store::command::Kind;
use rdfs_proto::v1;
use rustc_hash::FxHashSet;
use tokio::task::JoinSet;

use super::{TICK, lease};
use crate::namespace::Namespace;
use crate::service::Server;
use crate::state::State;

const LONGEST_INTERVAL: Duration = Duration::from_millis(500);
const MAX_RECOVERIES: usize = 64;

pub async fn run(server: Server, term: Term) {
    let (mut recoveries, mut recovering) = (JoinSet::new(), FxHashSet::default());
    let mut last = Instant::now();
    loop {
        while let Some(Ok(file)) = recoveries.try_join_next() {
            recovering.remove(&file);
        }
        if std::mem::take(&mut server.state.write().replicas.work.has_chores) || last.elapsed() > LONGEST_INTERVAL {
            last = Instant::now();
            let (commands, files) = find(&mut server.state.write());
            for file in files {
                if recovering.len() < MAX_RECOVERIES && recovering.insert(file) {
                    let server = server.clone();
                    recoveries.spawn(async move { lease::recover(&server, term, file).await });
                }
            }
            // Whatever fails is found again next time.
            futures::future::join_all(commands.into_iter().map(|kind| server.consensus.propose(kind))).await;
        }
        tokio::time::sleep(TICK / 2).await;
    }
}

/// The commands that are due, and the files that wait for recovery, in random order so that those
/// that cannot be recovered yet do not keep the others waiting.
fn find(state: &mut State) -> (Vec<Kind>, Vec<InodeId>) {
    let (namespace, replicas) = state.parts();
    let mut commands = replicas.record_changes(namespace, Timestamp::now());
    let mut files = Vec::new();
    if replicas.require_writable(namespace).is_err() {
        return (commands, files);
    }
    let leases = &mut replicas.work.leases;
    leases.retain(|(file, token), _| namespace.open_files.get(file).is_some_and(|open| open.token == *token));
    for (file, open) in &namespace.open_files {
        if open.recovery_stamp != 0 {
            files.push(*file);
        } else if replicas.now - *leases.entry((*file, open.token)).or_insert(replicas.now)
            > replicas.settings.namenode.lease_timeout
        {
            tracing::info!(inode = file.0, "a lease has expired");
            commands.push(Kind::BeginRecovery(file.0));
        }
    }
    rand::seq::SliceRandom::shuffle(files.as_mut_slice(), &mut rand::rng());
    if let Some(expiry) = replicas.settings.namenode.trash_expiry {
        commands.extend(namespace.expired_trash(Timestamp::now(), expiry).into_iter().map(delete_for_good));
    }
    (commands, files)
}

fn delete_for_good(path: String) -> Kind {
    let delete = v1::operation::Kind::Delete(v1::DeleteRequest { path, recursive: true, trash: false });
    let operation = Some(v1::Operation { kind: Some(delete) });
    Kind::Client(ClientChange { caller: Some(Namespace::system()), operation, ..Default::default() })
}

/// Frees deleted trees one batch after another, so that other commands get their turn in between.
pub async fn reap(server: Server) {
    loop {
        let has_graves = server.state.read().namespace.has_graves();
        if !has_graves || server.consensus.propose(Kind::Reap(v1::Empty {})).await.is_err() {
            tokio::time::sleep(2 * TICK).await;
        }
    }
}
