//! The gRPC service: it checks who calls and what they ask, and hands the work on.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::stream::{BoxStream, StreamExt, TryStreamExt};
use rdfs_core::limits::{MAX_BLOCK_SIZE, MAX_REPLICATION};
use rdfs_core::security::{Access, Identity, Role};
use rdfs_core::{Block, BlockId, Error, GenerationStamp, Result, Term, Timestamp};
use rdfs_proto::packets::{self, Messages, READ_BLOCK, WRITE_BLOCK};
use rdfs_proto::v1::data_node_server::{DataNode, DataNodeServer};
use rdfs_proto::v1::{
    self, BlockCall, BlockReply, CopyProgress, CopyRequest, Empty, Packet, ProbeRequest, ReadRequest, RecoveryRequest,
    ReplicaRequest, StoppedReplica, TaskReport, Verdict, WriteAck, WriteHeader, WriteRequest, block_call::Kind,
    block_reply,
};
use rdfs_proto::{Credentials, Transport, error_of, request_id_of, required, status_of};
use tokio_stream::wrappers::WatchStream;
use tonic::metadata::MetadataMap;
use tonic::service::Routes;
use tonic::service::interceptor::InterceptedService;
use tonic::{Extensions, Request, Response, Status, Streaming};

use crate::node::Node;
use crate::pipeline::{self, Hop, Next};
use crate::store::{Opening, Origin, Reader};
use crate::throttle::Class;
use crate::{calls, copy, read};

/// A NameNode may hand out a new node a moment before that has stamped its directories.
const JOIN_PATIENCE: Duration = Duration::from_secs(2);
/// For all but the packets of a pipeline. It bounds what the waiting calls of a stream can hold.
const MAX_MESSAGE_BYTES: usize = 320 << 10;

type Answer<T> = Result<Response<T>, Status>;
type Answers<T> = BoxStream<'static, Result<T, Status>>;

#[derive(Clone)]
pub struct Service(Arc<Node>);

fn answer<T>(result: Result<T>) -> Answer<T> {
    result.map(Response::new).map_err(status_of)
}

fn checked_block(block: Option<v1::Block>) -> Result<Block> {
    let block = Block::from(required(block, "block")?);
    if block.length > MAX_BLOCK_SIZE {
        return Err(Error::invalid(format!("no block has {} bytes", block.length)));
    }
    Ok(block)
}

impl Service {
    pub fn routes(node: &Arc<Node>) -> Routes {
        let own = || Self(node.clone());
        let (others, writes, reads) = (own(), own(), own());
        let server = DataNodeServer::new(own()).max_decoding_message_size(MAX_MESSAGE_BYTES);
        let routes = Routes::new(InterceptedService::new(server, move |request| others.identify(request)));
        let routes = packets::route(routes, WRITE_BLOCK, move |request| {
            let service = writes.clone();
            async move { service.write(service.identify(request)?).await.map_err(status_of) }
        });
        packets::route(routes, READ_BLOCK, move |request| {
            let service = reads.clone();
            async move { service.read(service.identify(request)?).await.map_err(status_of) }
        })
    }

    /// A stranger is refused before any of its message is read.
    fn identify<T>(&self, mut request: Request<T>) -> Result<Request<T>, Status> {
        let caller = self.0.transport.authenticate(request.metadata(), Role::User).map_err(status_of)?;
        request.extensions_mut().insert(caller);
        Ok(request)
    }

    /// Refuses a caller below `role`, and a call that is meant for another node.
    fn check(&self, caller: &Extensions, role: Role, meant_for: &[u8]) -> Result<()> {
        required(caller.get::<Identity>(), "caller")?.require(role, Timestamp::now())?;
        if meant_for != self.0.info.id {
            return Err(Error::unavailable(format!("another DataNode, {}, now has this address", self.0.info.name)));
        }
        Ok(())
    }

    fn check_reader(&self, caller: &Extensions, request: &ReplicaRequest) -> Result<(BlockId, GenerationStamp)> {
        self.check(caller, Role::User, &request.node)?;
        self.0.transport.check_grant(&request.grant, BlockId(request.block), Access::Read)?;
        Ok((BlockId(request.block), GenerationStamp(request.min_stamp)))
    }

    async fn check_recovery(&self, request: Request<RecoveryRequest>) -> Result<Block> {
        let (_, caller, request) = request.into_parts();
        self.check(&caller, Role::Node, &request.node)?;
        let block = checked_block(request.block)?;
        self.joined().await?;
        self.0.follow(Term(request.term)).await.map(|()| block)
    }

    /// Nothing is stored before the directories name their cluster.
    async fn joined(&self) -> Result<()> {
        if self.0.store.cluster.borrow().is_some() {
            return Ok(());
        }
        let mut cluster = self.0.store.cluster.subscribe();
        let joined = tokio::time::timeout(JOIN_PATIENCE, cluster.wait_for(Option::is_some)).await.is_ok();
        if joined { Ok(()) } else { Err(Error::unavailable("it has not joined a cluster yet")) }
    }

    /// The writer chooses the next node, so that one is shown the writer's token and never this node's.
    fn on_behalf_of(&self, headers: &MetadataMap) -> Transport {
        let token = headers.get("authorization").and_then(|value| value.to_str().ok()?.strip_prefix("Bearer "));
        let transport = self.0.transport.with_request_id(request_id_of(headers).unwrap_or_default());
        match token {
            Some(token) => transport.acting_as(Credentials::Token(token.into())),
            None => transport,
        }
    }

    async fn check_header(
        &self,
        headers: &MetadataMap,
        caller: &Extensions,
        mut header: WriteHeader,
    ) -> Result<(Opening, Option<Next>)> {
        self.check(caller, if header.copy_term.is_some() { Role::Node } else { Role::User }, &header.node)?;
        let block = checked_block(header.block)?;
        self.0.transport.check_grant(&header.grant, block.id, Access::Write)?;
        let (after, replacements) = (header.downstream.len(), header.replacements as usize);
        if after >= MAX_REPLICATION as usize || replacements > after + 1 || header.expected_length > MAX_BLOCK_SIZE {
            return Err(Error::invalid("the pipeline, its replacements or its expected length are past the limits"));
        }
        let mut nodes = vec![self.0.store.node];
        for next in &header.downstream {
            let id = next.check()?;
            if nodes.contains(&id) {
                return Err(Error::invalid(format!("the pipeline has the node {id} twice")));
            }
            nodes.push(id);
        }
        self.joined().await?;
        let origin = match header.copy_term {
            Some(_) if after > 0 || block.length > 0 => {
                return Err(Error::invalid("a copy starts at 0, and goes to one node"));
            }
            Some(term) => self.0.follow(Term(term)).await.map(|()| Origin::Copy)?,
            None if block.length == 0 || replacements > after => Origin::New,
            None => Origin::Survivor,
        };
        let opening = Opening { block, origin, expected_length: header.expected_length };
        let next = (after > 0).then(|| {
            let node = header.downstream.remove(0);
            let header = WriteHeader { node: node.id.clone(), replacements: replacements.min(after) as u32, ..header };
            Next { node, header, transport: self.on_behalf_of(headers) }
        });
        Ok((opening, next))
    }

    async fn write(&self, request: Request<Messages<WriteRequest>>) -> Result<Answers<WriteAck>> {
        let (headers, caller, mut inbound) = request.into_parts();
        let WriteRequest { header, packet } = pipeline::next_message(&self.0, &mut inbound).await?;
        let (opening, next) = self.check_header(&headers, &caller, required(header, "header")?).await?;
        let mut acks = Hop::start(&self.0, opening, next, packet, inbound);
        // The first acknowledgement then shares a system call with the answer's headers.
        let _ = acks.changed().await;
        Ok(WatchStream::new(acks).map(Ok).boxed())
    }

    async fn read(&self, request: Request<Messages<ReadRequest>>) -> Result<Answers<Packet>> {
        let (_, caller, mut inbound) = request.into_parts();
        let request = required(inbound.try_next().await.map_err(error_of)?, "request")?;
        // A stream that is dropped before its end has to be reset.
        if inbound.try_next().await.map_err(error_of)?.is_some() {
            return Err(Error::invalid("a read has one request"));
        }
        read::serve(&self.0, self.open(&caller, &request).await?, &request).await
    }

    async fn open(&self, caller: &Extensions, request: &ReadRequest) -> Result<Arc<Reader>> {
        let (id, min_stamp) = self.check_reader(caller, required(request.replica.as_ref(), "replica")?)?;
        read::open(&self.0, id, min_stamp).await
    }

    async fn call(
        &self,
        headers: &MetadataMap,
        caller: &Extensions,
        kind: Option<Kind>,
    ) -> Result<block_reply::Answer> {
        match required(kind, "call that this DataNode knows")? {
            Kind::Read(request) => {
                let reader = self.open(caller, &request).await?;
                read::first_packet(&self.0, reader, &request).await.map(block_reply::Answer::Packet)
            }
            Kind::Write(WriteRequest { header, packet }) => {
                let (opening, next) = self.check_header(headers, caller, required(header, "header")?).await?;
                if next.is_some() || opening.origin != Origin::New || opening.block.length > 0 {
                    return Err(Error::invalid("a call writes a new block to one node (use WriteBlock for any other)"));
                }
                calls::write(&self.0, opening, required(packet, "packet")?).await?;
                Ok(block_reply::Answer::Written(Empty {}))
            }
        }
    }

    async fn copy(&self, request: Request<CopyRequest>) -> Result<Answers<CopyProgress>> {
        let (_, caller, request) = request.into_parts();
        self.check(&caller, Role::Node, &request.node)?;
        let (term, block, target) =
            (Term(request.term), checked_block(request.block)?, required(request.target, "target")?);
        if target.check()? == self.0.store.node {
            return Err(Error::invalid("a node cannot copy to itself"));
        }
        self.0.follow(term).await?;
        copy::start(&self.0, copy::Order { term, block, target, bandwidth: request.bandwidth }).await
    }
}

#[tonic::async_trait]
impl DataNode for Service {
    type CallsStream = Answers<BlockReply>;
    type CopyReplicaStream = Answers<CopyProgress>;

    async fn calls(&self, request: Request<Streaming<BlockCall>>) -> Answer<Self::CallsStream> {
        let (headers, caller, inbound) = request.into_parts();
        let context = Arc::new((self.clone(), headers, caller));
        let replies = calls::serve(&self.0, inbound, move |kind| {
            let context = context.clone();
            async move { context.0.call(&context.1, &context.2, kind).await }
        });
        answer(Ok(replies))
    }

    async fn replica_length(&self, request: Request<ReplicaRequest>) -> Answer<v1::Block> {
        let checked = self.check_reader(request.extensions(), request.get_ref());
        let replica = checked.and_then(|(id, min_stamp)| self.0.store.find(id, min_stamp));
        answer(replica.map(|replica| Block { length: replica.progress.visible, ..replica.block() }.into()))
    }

    async fn verify_replica(&self, request: Request<ReplicaRequest>) -> Answer<Verdict> {
        let (id, min_stamp) = self.check_reader(request.extensions(), request.get_ref()).map_err(status_of)?;
        // In a task of its own, so that the damage is reported even if the reader does not wait.
        let node = self.0.clone();
        let verifying = self.0.spawn(async move {
            node.stopping.run_until_cancelled(read::is_corrupt(&node, id, min_stamp, Class::User)).await
        });
        let corrupt = verifying.await.ok().flatten().unwrap_or_else(|| Err(crate::node::stopping()));
        answer(corrupt.map(|corrupt| Verdict { corrupt }))
    }

    async fn report_tasks(&self, request: Request<TaskReport>) -> Answer<Empty> {
        self.check(request.extensions(), Role::Administrator, &self.0.info.id).map_err(status_of)?;
        self.0.compute.report(request.get_ref().finished, Instant::now());
        answer(Ok(Empty {}))
    }

    async fn copy_replica(&self, request: Request<CopyRequest>) -> Answer<Self::CopyReplicaStream> {
        answer(self.copy(request).await)
    }

    async fn stop_replica(&self, request: Request<RecoveryRequest>) -> Answer<StoppedReplica> {
        let block = self.check_recovery(request).await.map_err(status_of)?;
        let stopped = self.0.blocking(move |store| store.stop(block.id, block.stamp)).await;
        answer(stopped.map(|found| match found {
            Some((block, intact)) => StoppedReplica { block: Some(block.into()), intact },
            None => StoppedReplica::default(),
        }))
    }

    async fn seal_replica(&self, request: Request<RecoveryRequest>) -> Answer<Empty> {
        let block = self.check_recovery(request).await.map_err(status_of)?;
        answer(self.0.blocking(move |store| store.seal(block)).await.map(|()| Empty {}))
    }

    async fn probe(&self, request: Request<ProbeRequest>) -> Answer<Empty> {
        answer(self.check(request.extensions(), Role::Node, &request.get_ref().node).map(|()| Empty {}))
    }
}
