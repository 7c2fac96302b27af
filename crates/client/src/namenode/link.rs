//! One `Calls` stream to one NameNode, shared by all of a caller's concurrent calls.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rdfs_core::Error;
use rdfs_proto::Connection;
use rdfs_proto::v1::{self, name_node_client::NameNodeClient, reply::Answer};
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tokio_util::task::AbortOnDropHandle;

use super::Setback;

/// A stream presents its token once, so it is replaced long before a self-signed one expires.
const LIFETIME: Duration = Duration::from_mins(10);

pub(super) struct Link {
    /// Unbounded, since each entry has a caller waiting on it.
    calls: mpsc::UnboundedSender<v1::Call>,
    waiting: Arc<Mutex<Waiting>>,
    opened: Instant,
    /// Held by the one slow call that checks on the NameNode for all of them.
    pub watch: tokio::sync::Mutex<()>,
    _receiver: AbortOnDropHandle<()>,
}

#[derive(Default)]
struct Waiting {
    last_tag: u64,
    callers: HashMap<u64, oneshot::Sender<Option<Answer>>>,
    ended: Option<Setback>,
}

impl Waiting {
    fn end(&mut self, why: Setback) {
        self.ended.get_or_insert(why);
        self.callers.clear();
    }
}

impl Link {
    /// Calls may follow at once: they travel right behind the stream's headers.
    pub fn open(connection: Connection) -> Self {
        let (calls, outgoing) = mpsc::unbounded_channel();
        let waiting = Arc::<Mutex<Waiting>>::default();
        let receiver = tokio::spawn({
            let waiting = waiting.clone();
            async move {
                let why = match receive(connection, outgoing, &waiting).await {
                    Ok(()) => Setback::Lost(Error::unavailable("it closed the connection")),
                    Err(status) => status.into(),
                };
                waiting.lock().end(why);
            }
        });
        let _receiver = AbortOnDropHandle::new(receiver);
        Self { calls, waiting, opened: Instant::now(), watch: Default::default(), _receiver }
    }

    pub fn is_usable(&self) -> bool {
        self.waiting.lock().ended.is_none() && !self.calls.is_closed() && self.opened.elapsed() < LIFETIME
    }

    /// Fails every call that waits here.
    pub fn end(&self, why: Setback) {
        self.waiting.lock().end(why);
    }

    pub async fn call(&self, id: Option<v1::RequestId>, kind: v1::operation::Kind) -> Result<Answer, Setback> {
        let (caller, reply) = oneshot::channel();
        let tag = {
            let mut waiting = self.waiting.lock();
            if let Some(why) = &waiting.ended {
                return Err(why.clone());
            }
            waiting.last_tag += 1;
            let tag = waiting.last_tag;
            waiting.callers.insert(tag, caller);
            tag
        };
        // If the stream has gone, its receiver is about to say why.
        let _ = self.calls.send(v1::Call { tag, id, operation: Some(v1::Operation { kind: Some(kind) }) });
        match reply.await {
            Ok(Some(Answer::Error(error))) => Err(error.into()),
            Ok(Some(answer)) => Ok(answer),
            Ok(None) => Err(Setback::Refused { error: super::unexpected_answer(), leader: None }),
            Err(_) => Err((self.waiting.lock().ended.clone())
                .unwrap_or_else(|| Setback::Lost(Error::unavailable("the connection was dropped")))),
        }
    }
}

async fn receive(
    connection: Connection,
    outgoing: mpsc::UnboundedReceiver<v1::Call>,
    waiting: &Mutex<Waiting>,
) -> Result<(), tonic::Status> {
    let mut replies = NameNodeClient::new(connection).calls(UnboundedReceiverStream::new(outgoing)).await?.into_inner();
    while let Some(reply) = replies.message().await? {
        let caller = waiting.lock().callers.remove(&reply.tag);
        if let Some(caller) = caller {
            let _ = caller.send(reply.answer);
        }
    }
    Ok(())
}
