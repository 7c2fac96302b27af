//! The service that clients call. Unary calls and the stream of calls meet in [`Server::answer`].

use std::sync::Arc;

use futures::StreamExt;
use prost::Message;
use rdfs_core::security::Role;
use rdfs_core::{Error, Result, Timestamp};
use rdfs_proto::v1::name_node_server::NameNode;
use rdfs_proto::v1::operation::Kind as Operation;
use rdfs_proto::v1::reply::Answer;
use rdfs_proto::{required, v1};
use tonic::{Request, Response, Streaming};

use super::{Origin, Replies, Reply, Server};
use crate::audit::Action;

const REQUEST_ID_HEADER: &str = "x-rdfs-request-bin";
/// How many calls of one stream are worked on at once.
const MAX_CALLS: usize = 1024;

impl Server {
    async fn answer(&self, origin: &Origin, id: Option<v1::RequestId>, operation: Operation) -> Result<Answer> {
        // A stream may outlive the token that opened it.
        origin.identity.require(Role::User, Timestamp::now())?;
        let action = self.audit.as_ref().and_then(|log| Some((log, Action::of(&operation)?)));
        let answer = match self.read(origin, &operation).await {
            Some(answer) => answer,
            None => self.change(origin, id, operation).await,
        };
        if let Some((log, action)) = action {
            log.record(origin, &action, &answer).await;
        }
        answer
    }

    async fn answer_call(&self, origin: &Origin, call: v1::Call) -> v1::Reply {
        let answer =
            match required(call.operation.and_then(|operation| operation.kind), "operation that this NameNode knows") {
                Ok(operation) => self.answer(origin, call.id, operation).await,
                Err(error) => Err(error),
            };
        v1::Reply {
            tag: call.tag,
            answer: Some(answer.unwrap_or_else(|error| Answer::Error(self.consensus.refusal(error)))),
        }
    }

    async fn answer_unary<T>(&self, request: Request<T>, operation: fn(T) -> Operation) -> Reply<Answer> {
        let origin = self.origin(&request, Role::User)?;
        let id = request.metadata().get_bin(REQUEST_ID_HEADER).map(|header| {
            let id = header.to_bytes().ok().and_then(|bytes| v1::RequestId::decode(bytes).ok());
            id.ok_or_else(|| self.refuse(Error::invalid(format!("the header {REQUEST_ID_HEADER} is not a RequestId"))))
        });
        let id = id.transpose()?;
        self.reply(self.answer(&origin, id, operation(request.into_inner())).await)
    }
}

macro_rules! service {
    ($($method:ident($operation:ident, $request:ident) -> $answer:ident($response:ident);)*) => {
        #[tonic::async_trait]
        impl NameNode for Server {
            type CallsStream = Replies<v1::Reply>;

            async fn calls(&self, request: Request<Streaming<v1::Call>>) -> Reply<Self::CallsStream> {
                let context = Arc::new((self.clone(), self.origin(&request, Role::User)?));
                let replies = request.into_inner().map(move |call| {
                    let context = context.clone();
                    async move { Ok(context.0.answer_call(&context.1, call?).await) }
                });
                Ok(Response::new(Box::pin(replies.buffer_unordered(MAX_CALLS))))
            }

            $(async fn $method(&self, request: Request<v1::$request>) -> Reply<v1::$response> {
                match self.answer_unary(request, Operation::$operation).await?.into_inner() {
                    Answer::$answer(response) => Ok(Response::new(response)),
                    _ => Err(self.refuse(Error::invalid("this request id was used for another operation"))),
                }
            })*
        }
    };
}

service! {
    describe(Describe, Empty) -> Description(Description);
    stat(Stat, StatRequest) -> Status(FileStatus);
    list(List, ListRequest) -> Listing(Listing);
    summarize(Summarize, StatRequest) -> Summary(Summary);
    locate(Locate, LocateRequest) -> Located(LocatedFile);
    mkdir(Mkdir, MkdirRequest) -> Empty(Empty);
    rename(Rename, RenameRequest) -> Empty(Empty);
    delete(Delete, DeleteRequest) -> Deleted(Deleted);
    set_attributes(SetAttributes, SetAttributesRequest) -> Empty(Empty);
    truncate(Truncate, TruncateRequest) -> Empty(Empty);
    concat(Concat, ConcatRequest) -> Empty(Empty);
    create(Create, CreateRequest) -> Opened(OpenedFile);
    append(Append, AppendRequest) -> Opened(OpenedFile);
    add_block(AddBlock, AddBlockRequest) -> Pipeline(Pipeline);
    rebuild_pipeline(RebuildPipeline, RebuildPipelineRequest) -> Pipeline(Pipeline);
    complete(Complete, CompleteRequest) -> Status(FileStatus);
    abandon(Abandon, Lease) -> Empty(Empty);
    renew_leases(RenewLeases, RenewLeasesRequest) -> Empty(Empty);
    recover_lease(RecoverLease, RecoverLeaseRequest) -> Empty(Empty);
}
