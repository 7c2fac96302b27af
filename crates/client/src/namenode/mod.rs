//! Calls to whichever NameNode leads.

mod retry;
mod route;
mod sequence;

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rdfs_core::settings::Address;
use rdfs_core::{Error, ErrorKind, Result};
use rdfs_proto::v1::{self, name_node_client::NameNodeClient, operation::Kind, reply::Answer};
use rdfs_proto::{Connection, Transport};
use tokio::time::sleep;
use tonic::Status;

use retry::Retry;
pub(crate) use retry::Setback;
use route::Route;
use sequence::{Sequence, Ticket};

use crate::link::Tagged;

type Link = crate::link::Link<v1::Call, v1::Reply>;

/// A call that takes longer than this makes the client ask the NameNodes who leads.
const SUSPICION: Duration = Duration::from_millis(400);

/// One caller's way to the NameNodes. A stream's headers say who calls, so each caller has its own.
pub(crate) struct Session {
    transport: Transport,
    route: Arc<Route>,
    sequence: Arc<Sequence>,
    retry_for: Duration,
    link: Mutex<Option<(Arc<str>, Arc<Link>)>>,
}

impl Session {
    pub fn new(namenodes: &[Address], transport: Transport, retry_for: Duration) -> Result<Self> {
        let route = Arc::new(Route::new(namenodes)?);
        Ok(Self { transport, route, sequence: Arc::new(Sequence::new()), retry_for, link: Mutex::default() })
    }

    /// A session with other headers, which shares what this one knows of the leader.
    pub fn over(&self, transport: Transport) -> Self {
        let (route, sequence) = (self.route.clone(), self.sequence.clone());
        Self { transport, route, sequence, retry_for: self.retry_for, link: Mutex::default() }
    }

    pub async fn role_of(&self, address: &Address) -> Result<v1::NameNodeRole> {
        self.route.role_of(address.as_str(), &self.transport).await
    }

    /// Makes one call on the `Calls` stream.
    pub async fn call<T: FromAnswer>(&self, mut operation: Kind) -> Result<T> {
        let ticket = is_change(&operation).then(|| self.sequence.next());
        let mut retry = Retry::new(&self.route, self.retry_for);
        loop {
            let address = self.route.current();
            let link = self.link_to(&address)?;
            let trouble = async {
                sleep(SUSPICION).await;
                // Boxed, so that the usual, quick call stays a small future.
                Box::pin(self.watch(&link, &address, &retry)).await
            };
            let tagged = |tag| {
                let operation = Some(v1::Operation { kind: Some(operation.clone()) });
                v1::Call { tag, id: ticket.as_ref().map(Ticket::id), operation }
            };
            let outcome = tokio::select! {
                biased;
                reply = link.call(tagged) => reply.and_then(answer_of),
                setback = trouble => Err(setback),
            };
            match outcome {
                Ok(answer) => {
                    self.route.note_answer();
                    return T::from_answer(answer).ok_or_else(unexpected_answer);
                }
                Err(Setback::Refused { error, .. }) if stop_avoiding(&mut operation, &error) => {}
                Err(setback) => retry.after(address, setback).await?,
            }
        }
    }

    async fn watch(&self, link: &Link, address: &str, retry: &Retry<'_>) -> Setback {
        let lost = async {
            let _watching = link.watch.lock().await;
            let setback = Setback::Lost(self.route.lose_faith_in(address, &self.transport).await);
            link.end(setback.clone());
            setback
        };
        tokio::select! {
            setback = lost => setback,
            setback = retry.expired() => setback,
        }
    }

    /// Makes a call of its own to the leader. It may be made more than once.
    pub async fn on_leader<T, F>(&self, call: impl Fn(Connection) -> F) -> Result<T>
    where
        F: Future<Output = Result<tonic::Response<T>, Status>>,
    {
        let mut retry = Retry::new(&self.route, self.retry_for);
        loop {
            let address = self.route.current();
            let lost = async {
                sleep(SUSPICION).await;
                self.route.lose_faith_in(&address, &self.transport).await
            };
            let setback = tokio::select! {
                biased;
                outcome = call(self.transport.connect(&address)?) => match outcome {
                    Ok(response) => {
                        self.route.note_answer();
                        return Ok(response.into_inner());
                    }
                    Err(status) => status.into(),
                },
                error = lost => Setback::Lost(error),
                setback = retry.expired() => setback,
            };
            retry.after(address, setback).await?;
        }
    }

    fn link_to(&self, address: &Arc<str>) -> Result<Arc<Link>> {
        let mut slot = self.link.lock();
        if let Some((_, link)) = slot.as_ref().filter(|(to, link)| to == address && link.is_usable()) {
            return Ok(link.clone());
        }
        let mut namenode = NameNodeClient::new(self.transport.connect(address)?);
        let link = Arc::new(Link::open(|calls| async move { namenode.calls(calls).await }));
        *slot = Some((address.clone(), link.clone()));
        Ok(link)
    }
}

impl Tagged for v1::Reply {
    fn tag(&self) -> u64 {
        self.tag
    }
}

fn answer_of(reply: v1::Reply) -> Result<Answer, Setback> {
    match reply.answer {
        Some(Answer::Error(error)) => Err(error.into()),
        Some(answer) => Ok(answer),
        None => Err(Setback::Refused { error: unexpected_answer(), leader: None }),
    }
}

fn is_change(operation: &Kind) -> bool {
    use Kind::{Describe, List, Locate, RenewLeases, Stat, Summarize};
    !matches!(operation, Describe(_) | Stat(_) | List(_) | Summarize(_) | Locate(_) | RenewLeases(_))
}

/// When the only DataNodes that could take a block are those that failed earlier, they get another
/// chance. Returns whether that changed the operation.
fn stop_avoiding(operation: &mut Kind, refusal: &Error) -> bool {
    let hint = match operation {
        Kind::Create(v1::CreateRequest { first_block: Some(block), .. })
        | Kind::AddBlock(v1::AddBlockRequest { block: Some(block), .. }) => block.hint.as_mut(),
        Kind::RebuildPipeline(request) => request.hint.as_mut(),
        _ => None,
    };
    matches!(refusal.kind(), ErrorKind::Unavailable | ErrorKind::NoSpace)
        && hint.is_some_and(|hint| !std::mem::take(&mut hint.avoid).is_empty())
}

fn unexpected_answer() -> Error {
    Error::incompatible("the NameNode's answer is not one that this client knows (use the same version of rdfs)")
}

/// A message that can be the answer to a call.
pub(crate) trait FromAnswer: Sized {
    fn from_answer(answer: Answer) -> Option<Self>;
}

impl FromAnswer for () {
    fn from_answer(answer: Answer) -> Option<Self> {
        matches!(answer, Answer::Empty(_)).then_some(())
    }
}

macro_rules! answers {
    ($($variant:ident => $message:ident,)*) => {$(
        impl FromAnswer for v1::$message {
            fn from_answer(answer: Answer) -> Option<Self> {
                if let Answer::$variant(message) = answer { Some(message) } else { None }
            }
        }
    )*};
}

answers! {
    Description => Description,
    Status => FileStatus,
    Listing => Listing,
    Summary => Summary,
    Located => LocatedFile,
    Deleted => Deleted,
    Opened => OpenedFile,
    Pipeline => Pipeline,
}
