//! Everything that a NameNode knows, behind one lock that nobody holds for long.

use std::sync::Arc;

use parking_lot::RwLock;
use rdfs_core::{Result, Settings};
use rdfs_proto::store::Command;
use rdfs_proto::v1::reply::Answer;

use crate::namespace::Namespace;
use crate::replicas::Replicas;

pub type SharedState = Arc<RwLock<State>>;

pub struct State {
    pub namespace: Namespace,
    pub replicas: Replicas,
}

impl State {
    pub fn new(settings: &Settings) -> Self {
        Self { namespace: Namespace::default(), replicas: Replicas::new(settings) }
    }

    pub fn apply(&mut self, command: Command) -> Result<Answer> {
        let answer = self.namespace.apply(command)?;
        for event in self.namespace.take_events() {
            self.replicas.follow(&self.namespace, event);
        }
        Ok(answer)
    }

    /// Starts from the namespace of a snapshot. DataNodes then report anew.
    pub fn loaded(namespace: Namespace, settings: &Settings) -> Self {
        Self { replicas: Replicas::awaiting(&namespace, settings), namespace }
    }

    /// Both halves at once, which a lock's guard cannot lend.
    pub fn parts(&mut self) -> (&Namespace, &mut Replicas) {
        (&self.namespace, &mut self.replicas)
    }
}
