//! What a client has learnt about DataNodes: at which address each is reached, and which failed of late.

use std::collections::HashMap;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use futures::future::{Either, select};
use parking_lot::Mutex;
use rdfs_core::{Error, ErrorKind, Escaped, Result, format_duration};
use rdfs_proto::v1::{self, DataNodeInfo, data_node_client::DataNodeClient};
use rdfs_proto::{Transport, error_of};
use tokio::time::{Instant, timeout};

/// The step in which a writer counts a node's silence.
pub(crate) const TICK: Duration = Duration::from_millis(500);
/// A node that gives signs of life but acknowledges nothing for this long has a hung disk.
pub(crate) const STALL: Duration = Duration::from_mins(2);
/// How long the kind of address that worked last is tried alone.
const HEAD_START: Duration = Duration::from_millis(25);
/// A node that refuses connections is cheap to try again.
const AVOID_AFTER_ERROR: Duration = Duration::from_secs(3);
/// One that hangs costs a timeout each time, until the NameNode calls it stale.
const AVOID_AFTER_SILENCE: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(crate) struct DataNodes {
    /// For nodes with two addresses, by id: the one that reaches it.
    sides: Mutex<HashMap<Bytes, Side>>,
    last_side: Mutex<Side>,
    avoided_until: Mutex<HashMap<Bytes, Instant>>,
    answered: AtomicBool,
}

#[derive(Clone, Copy, Default)]
enum Side {
    #[default]
    Inside,
    Outside,
}

impl Side {
    fn other(self) -> Self {
        match self {
            Self::Inside => Self::Outside,
            Self::Outside => Self::Inside,
        }
    }

    fn address(self, node: &DataNodeInfo) -> &str {
        match self {
            Self::Inside => &node.address,
            Self::Outside => &node.outside_address,
        }
    }
}

/// How a call to a DataNode went wrong.
#[derive(Debug, Clone)]
pub(crate) enum Fault {
    Error(Error),
    /// Nothing came from it for this long.
    Silence(Duration),
}

impl Fault {
    /// The error for people, which names the node and, if it was not reached, its addresses.
    pub fn at(&self, node: &DataNodeInfo) -> Error {
        let error = match self {
            Self::Error(error) => error.clone(),
            Self::Silence(time) => Error::unavailable(format!("no answer in {}", format_duration(*time))),
        };
        let [name, inside, outside] = [&node.name, &node.address, &node.outside_address].map(|text| Escaped(text));
        match error.kind() {
            ErrorKind::Unavailable if outside.0.is_empty() => error.context(format_args!("{name} at {inside}")),
            ErrorKind::Unavailable => error.context(format_args!("{name} at {inside} or {outside}")),
            _ => error.context(name),
        }
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

impl From<tonic::Status> for Fault {
    fn from(status: tonic::Status) -> Self {
        Self::Error(error_of(status))
    }
}

/// Runs a call to a DataNode for at most `patience`.
pub(crate) async fn within<T>(patience: Duration, call: impl Future<Output = Result<T, Fault>>) -> Result<T, Fault> {
    timeout(patience, call).await.unwrap_or(Err(Fault::Silence(patience)))
}

impl DataNodes {
    /// The address that reaches `node`. The caller bounds the time that this takes.
    pub async fn address<'a>(&self, transport: &Transport, node: &'a DataNodeInfo) -> Result<&'a str> {
        let known =
            if node.outside_address.is_empty() { Some(Side::Inside) } else { self.sides.lock().get(&node.id).copied() };
        let side = match known {
            Some(side) => side,
            None => Box::pin(self.find_side(transport, node)).await?,
        };
        Ok(side.address(node))
    }

    /// Tries both addresses side by side, so that a name which is slow not to resolve delays nothing.
    async fn find_side(&self, transport: &Transport, node: &DataNodeInfo) -> Result<Side> {
        let favourite = *self.last_side.lock();
        let mut first = pin!(probe(transport, node, favourite));
        let second = pin!(probe(transport, node, favourite.other()));
        let side = match timeout(HEAD_START, &mut first).await {
            Ok(Ok(side)) => side,
            Ok(Err(_)) => second.await?,
            Err(_) => match select(first, second).await {
                Either::Left((Ok(side), _)) | Either::Right((Ok(side), _)) => side,
                Either::Left((Err(_), rest)) | Either::Right((Err(_), rest)) => rest.await?,
            },
        };
        *self.last_side.lock() = side;
        self.sides.lock().insert(key(node), side);
        Ok(side)
    }

    pub fn note_answer(&self) {
        self.answered.store(true, Ordering::Relaxed);
    }

    /// Whether any DataNode has ever answered. If none has, this client may be on the wrong network.
    pub fn has_answered(&self) -> bool {
        self.answered.load(Ordering::Relaxed)
    }

    pub fn note_fault(&self, transport: &Transport, node: &DataNodeInfo, fault: &Fault) {
        let penalty = match fault {
            Fault::Error(error) if error.kind() != ErrorKind::Unavailable => return self.note_answer(),
            Fault::Error(_) => AVOID_AFTER_ERROR,
            Fault::Silence(_) => {
                transport.forget(&node.address);
                transport.forget(&node.outside_address);
                AVOID_AFTER_SILENCE
            }
        };
        self.sides.lock().remove(&node.id);
        self.avoided_until.lock().insert(key(node), Instant::now() + penalty);
    }

    pub fn is_avoided(&self, node: &DataNodeInfo) -> bool {
        self.avoided_until.lock().get(&node.id).is_some_and(|until| *until > Instant::now())
    }

    /// The ids of the nodes that failed of late.
    pub fn avoided(&self) -> Vec<Bytes> {
        let mut avoided = self.avoided_until.lock();
        avoided.retain(|_, until| *until > Instant::now());
        avoided.keys().cloned().collect()
    }

    /// One line from the errors of several nodes, with the way out if none has ever been reached.
    pub fn explain<'a>(&self, errors: impl IntoIterator<Item = &'a Error>) -> String {
        let mut causes: Vec<&str> = errors.into_iter().map(Error::message).collect();
        causes.sort_unstable();
        causes.dedup();
        let more = causes.len().saturating_sub(3);
        let mut line = causes[..causes.len() - more].join("; ");
        if more > 0 {
            line += &format!("; and {more} more");
        }
        if !self.has_answered() {
            line += " (start the DataNodes, or for a client outside their network set datanode.advertise_outside)";
        }
        line
    }
}

/// A copy, because the id is a slice of the buffer that its whole message arrived in.
fn key(node: &DataNodeInfo) -> Bytes {
    Bytes::copy_from_slice(&node.id)
}

/// Asks about a block that cannot exist. Any refusal but "unavailable" proves that the node is there.
async fn probe(transport: &Transport, node: &DataNodeInfo, side: Side) -> Result<Side> {
    let request = v1::ReplicaRequest { node: node.id.clone(), ..Default::default() };
    match DataNodeClient::new(transport.connect(side.address(node))?).replica_length(request).await.map_err(error_of) {
        Err(error) if error.kind() == ErrorKind::Unavailable => Err(error),
        _ => Ok(side),
    }
}
