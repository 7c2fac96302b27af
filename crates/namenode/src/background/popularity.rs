//! Ends each window of reads, and commits the changes of replication that follow from it.

use std::time::Instant;

use rdfs_policy::popularity::{FileState, Popularity};
use rdfs_proto::store::AdjustReplication;
use rdfs_proto::store::command::Kind;

use super::TICK;
use crate::service::Server;
use crate::state::State;

pub async fn run(server: Server) {
    {
        let state = server.state.read();
        let mut popularity = server.popularity.lock();
        *popularity = Popularity::new(&state.replicas.settings.popularity);
        for (file, path) in &state.namespace.popular {
            popularity.watch(*file, path);
        }
    }
    let mut started = Instant::now();
    loop {
        let window = server.state.read().replicas.settings.popularity.window;
        // In steps, because the window can be changed while running.
        if let Some(left) = window.checked_sub(started.elapsed()) {
            tokio::time::sleep(left.min(10 * TICK)).await;
            continue;
        }
        started = Instant::now();
        let commands = close_window(&server.state.read(), &mut server.popularity.lock());
        // What fails, as a raise past a quota does, is decided again after the next window.
        futures::future::join_all(commands.into_iter().map(|kind| server.consensus.propose(kind))).await;
    }
}

fn close_window(State { namespace, replicas }: &State, popularity: &mut Popularity) -> Vec<Kind> {
    let settings = &replicas.settings.popularity;
    popularity.configure(settings);
    let changes = popularity.close_window(|id| {
        namespace.file(id).map(|file| FileState { replication: file.replication, set_by_hand: file.set_by_hand })
    });
    if !settings.enabled || replicas.require_writable(namespace).is_err() {
        return Vec::new();
    }
    let command = |(file, replication): (_, u8)| {
        let is_raised = u32::from(replication) > settings.min_replication;
        let path = popularity.path_of(file).filter(|_| is_raised).unwrap_or_default().to_owned();
        Kind::AdjustReplication(AdjustReplication { inode: file.0, replication: replication.into(), path })
    };
    changes.into_iter().map(command).collect()
}
