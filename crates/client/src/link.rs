//! One `Calls` stream to one daemon, shared by all of a caller's concurrent calls.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rdfs_core::Error;
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tokio_util::task::AbortOnDropHandle;
use tonic::{Response, Status, Streaming};

use crate::namenode::Setback;

/// A stream presents its token once, so it is replaced long before a self-signed one expires.
const LIFETIME: Duration = Duration::from_mins(10);

/// A reply, which names its call.
pub(crate) trait Tagged: Send + 'static {
    fn tag(&self) -> u64;
}

pub(crate) struct Link<Call, Reply> {
    /// Unbounded, since each entry has a caller waiting on it.
    calls: mpsc::UnboundedSender<Call>,
    waiting: Arc<Mutex<Waiting<Reply>>>,
    opened: Instant,
    /// Held by the one slow call that checks on the daemon for all of them.
    pub watch: tokio::sync::Mutex<()>,
    _receiver: AbortOnDropHandle<()>,
}

struct Waiting<Reply> {
    last_tag: u64,
    replies: u64,
    callers: HashMap<u64, oneshot::Sender<Reply>>,
    ended: Option<Setback>,
}

impl<Reply> Waiting<Reply> {
    fn end(&mut self, why: Setback) {
        self.ended.get_or_insert(why);
        self.callers.clear();
    }
}

impl<Call, Reply: Tagged> Link<Call, Reply> {
    /// Calls may follow at once: they travel right behind the stream's headers.
    pub fn open<F>(start: impl FnOnce(UnboundedReceiverStream<Call>) -> F) -> Self
    where
        F: Future<Output = Result<Response<Streaming<Reply>>, Status>> + Send + 'static,
    {
        let (calls, outgoing) = mpsc::unbounded_channel();
        let waiting = Arc::new(Mutex::new(Waiting { last_tag: 0, replies: 0, callers: HashMap::new(), ended: None }));
        let receiver = tokio::spawn({
            let (started, waiting) = (start(UnboundedReceiverStream::new(outgoing)), waiting.clone());
            async move {
                let why = match receive(started, &waiting).await {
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

    /// How many replies have come, to any call or to none.
    pub fn replies(&self) -> u64 {
        self.waiting.lock().replies
    }

    /// Fails every call that waits here.
    pub fn end(&self, why: Setback) {
        self.waiting.lock().end(why);
    }

    /// Sends the call that `tagged` makes of a new tag.
    pub async fn call(&self, tagged: impl FnOnce(u64) -> Call) -> Result<Reply, Setback> {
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
        let _ = self.calls.send(tagged(tag));
        reply.await.map_err(|_| {
            let dropped = || Setback::Lost(Error::unavailable("the connection was dropped"));
            self.waiting.lock().ended.clone().unwrap_or_else(dropped)
        })
    }
}

async fn receive<Reply: Tagged>(
    started: impl Future<Output = Result<Response<Streaming<Reply>>, Status>>,
    waiting: &Mutex<Waiting<Reply>>,
) -> Result<(), Status> {
    let mut replies = started.await?.into_inner();
    while let Some(reply) = replies.message().await? {
        let caller = {
            let mut waiting = waiting.lock();
            waiting.replies += 1;
            waiting.callers.remove(&reply.tag())
        };
        if let Some(caller) = caller {
            let _ = caller.send(reply);
        }
    }
    Ok(())
}
