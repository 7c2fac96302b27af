//! The operations that go through the log.
//!
//! Before, the leader adds what only it knows: its defaults, a lease's token, the DataNodes of a
//! block. After, it adds what is not durable: the nodes' addresses and the grants.

use rdfs_core::limits::MAX_REPLICATION;
use rdfs_core::security::Access;
use rdfs_core::{BlockId, Error, RemotePath, Result};
use rdfs_policy::NodeId;
use rdfs_policy::placement::Targets;
use rdfs_proto::store::{ClientChange, command};
use rdfs_proto::v1::operation::Kind as Operation;
use rdfs_proto::v1::reply::Answer;
use rdfs_proto::{required, v1};

use super::reads::name_policy;
use super::{Origin, Server};
use crate::namespace::{Permission, Walk};
use crate::replicas::Writer;
use crate::state::{SharedState, State};

const MAX_CHANGE_BYTES: usize = 1 << 20;
const MAX_FINISHED_BLOCKS: usize = 64;
const WALK_BATCH: usize = 2000;

/// Bytes that count against their nodes while a block is on its way through the log, so that
/// concurrent writers do not all choose the same ones.
struct Scheduled<'a> {
    state: &'a SharedState,
    targets: Targets,
    bytes: u64,
}

impl Drop for Scheduled<'_> {
    fn drop(&mut self) {
        let replicas = &mut self.state.write().replicas;
        // A deposed leader may have started over from a snapshot, with fewer nodes.
        for node in self.targets.iter().filter(|node| node.index() < replicas.nodes.len()) {
            replicas.topology.unschedule(*node, self.bytes);
        }
    }
}

fn check_size(operation: &Operation) -> Result<()> {
    let (finished, survivors) = match operation {
        Operation::AddBlock(request) => (request.finished.len(), 0),
        Operation::Complete(request) => (request.finished.len(), 0),
        Operation::RebuildPipeline(request) => (0, request.survivors.len()),
        _ => (0, 0),
    };
    if finished > MAX_FINISHED_BLOCKS
        || survivors > 2 * MAX_REPLICATION as usize
        || operation.encoded_len() > MAX_CHANGE_BYTES
    {
        return Err(Error::invalid("the request is larger than any valid one"));
    }
    Ok(())
}

impl Server {
    pub(super) async fn change(
        &self,
        origin: &Origin,
        id: Option<v1::RequestId>,
        mut operation: Operation,
    ) -> Result<Answer> {
        self.consensus.require_leader()?;
        check_size(&operation)?;
        let appends = matches!(operation, Operation::Append(_));
        let id = id.filter(|id| id.client != 0);
        let mut change = ClientChange { caller: Some(origin.caller.clone()), id, ..Default::default() };
        let prepared = match self.check_subtree(origin, &operation).await {
            Ok(()) => self.prepare(origin, &mut change, &mut operation),
            Err(error) => Err(error),
        };
        let mut answer = match prepared {
            Ok(_scheduled) => {
                change.operation = Some(v1::Operation { kind: Some(operation) });
                self.consensus.propose(command::Kind::Client(change)).await?
            }
            // A refusal is a read, and may be of a repeat that has already had its effect.
            Err(error) => match self.current(|state| Ok(state.namespace.recall(&change))).await? {
                Some(Answer::Error(error)) => return Err(error.into()),
                Some(answer) => answer,
                None => return Err(error),
            },
        };
        self.finish(origin, appends, &mut answer)?;
        Ok(answer)
    }

    /// Deleting a tree needs leave to empty each directory in it. That is checked ahead of the log,
    /// in batches, since the tree may be of any size.
    async fn check_subtree(&self, origin: &Origin, operation: &Operation) -> Result<()> {
        let Operation::Delete(request) = operation else { return Ok(()) };
        if origin.caller.superuser || !request.recursive {
            return Ok(());
        }
        let mut walk = Walk::new(
            &self.state.read().namespace,
            &origin.caller,
            &RemotePath::parse(&request.path)?,
            Permission::Empty,
        )?;
        loop {
            {
                let state = self.state.read();
                for _ in 0..WALK_BATCH {
                    if walk.next(&state.namespace, &origin.caller)?.is_none() {
                        return Ok(());
                    }
                }
            }
            tokio::task::yield_now().await;
        }
    }

    fn prepare(
        &self,
        origin: &Origin,
        change: &mut ClientChange,
        operation: &mut Operation,
    ) -> Result<Option<Scheduled<'_>>> {
        let mut state = self.state.write();
        let (namespace, replicas) = state.parts();
        replicas.require_writable(namespace)?;
        let defaults = &replicas.settings.block;
        let mut existing = Vec::new();
        let (inode, file, own_policy, expected, hint) = match operation {
            Operation::Create(request) => {
                (change.replication, change.block_size, change.token) =
                    (defaults.replication, defaults.size.0, rand::random());
                let Some(block) = &request.first_block else { return Ok(None) };
                let (directory, file) = namespace.plan_create(&origin.caller, request, change)?;
                (directory, &file.clone(), request.policy.parse().ok(), block.expected_length, block.hint.as_ref())
            }
            Operation::AddBlock(request) => {
                let (id, open, file) = namespace.leased(request.lease)?;
                replicas.work.leases.insert((id, open.token), replicas.now);
                let block = request.block.as_ref();
                (
                    id,
                    file,
                    None,
                    block.map_or(0, |block| block.expected_length),
                    block.and_then(|block| block.hint.as_ref()),
                )
            }
            Operation::RebuildPipeline(request) => {
                let (id, open, file) = namespace.leased(request.lease)?;
                replicas.work.leases.insert((id, open.token), replicas.now);
                if open.blocks.iter().all(|block| block.id != request.block) && !file.staged {
                    namespace.readable(&origin.caller, &RemotePath::root(), Some(id))?;
                }
                for survivor in &request.survivors {
                    let node = replicas.nodes.with_bytes(survivor).filter(|node| !existing.contains(node));
                    existing.push(node.ok_or_else(|| Error::invalid("a survivor is unknown, or named twice"))?);
                }
                if request.no_replacements && !existing.is_empty() {
                    return Ok(None);
                }
                (id, file, None, request.expected_length, request.hint.as_ref())
            }
            other => {
                match other {
                    Operation::Append(_) => change.token = rand::random(),
                    Operation::SetAttributes(_) => change.replication = defaults.replication,
                    Operation::Delete(request) => request.trash &= replicas.settings.namenode.trash_expiry.is_some(),
                    _ => {}
                }
                return Ok(None);
            }
        };
        let writer = Writer {
            policy: own_policy.unwrap_or_else(|| replicas.policy_for(namespace, inode)),
            replication: file.replication.into(),
            bytes: file.expected_bytes(expected),
            existing: &existing,
            hint,
            host: origin.host,
        };
        let targets = replicas.place(&writer)?;
        change.targets = targets.iter().map(|node: &NodeId| replicas.nodes[*node].info.id.clone()).collect();
        Ok(Some(Scheduled { state: &self.state, targets, bytes: writer.bytes }))
    }

    fn finish(&self, origin: &Origin, appends: bool, answer: &mut Answer) -> Result<()> {
        match answer {
            Answer::Status(status) => name_policy(&self.state.read(), status),
            Answer::Pipeline(pipeline) => self.address(&self.state.read(), pipeline)?,
            Answer::Opened(opened) => {
                let state = self.state.read();
                opened.lease_timeout_ms = state.replicas.settings.namenode.lease_timeout.as_millis() as u64;
                opened.status.iter_mut().for_each(|status| name_policy(&state, status));
                if let Some(pipeline) = &mut opened.first_block {
                    self.address(&state, pipeline)?;
                }
                if appends {
                    opened.last_block = self.block_to_append_to(&state, origin, opened.lease);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn address(&self, state: &State, pipeline: &mut v1::Pipeline) -> Result<()> {
        // The answer may be a repeat of an old one, which must not earn a new grant.
        let block = required(pipeline.block, "block")?;
        if !state.namespace.block(BlockId(block.id)).is_some_and(|record| record.open && record.stamp.0 == block.stamp)
        {
            return Err(Error::lease_lost("the block is no longer being written (open the file again)"));
        }
        for info in &mut pipeline.nodes {
            let node = state.replicas.nodes.with_bytes(&info.id);
            let node =
                node.ok_or_else(|| Error::unavailable("a DataNode of the pipeline has not reached this NameNode yet"))?;
            info.clone_from(&state.replicas.nodes[node].info);
        }
        pipeline.grant = self.transport.grant(BlockId(block.id), Access::Write);
        Ok(())
    }

    /// An open block is not repaired and depends on its pipeline alone, so only a healthy one is
    /// opened again, and only for a writer who may read it. Otherwise the append starts a new block.
    fn block_to_append_to(&self, state: &State, origin: &Origin, lease: Option<v1::Lease>) -> Option<v1::LocatedBlock> {
        let State { namespace, replicas } = state;
        let (id, ..) = namespace.leased(lease).ok()?;
        let (_, file) = namespace.readable(&origin.caller, &RemotePath::root(), Some(id)).ok()?;
        let block = *file.blocks.last().filter(|block| namespace.can_reopen(file, **block))?;
        let census = replicas.census(namespace, block)?;
        let is_sound = |node: &NodeId| replicas.nodes[*node].is_live() && replicas.nodes[*node].is_in_service();
        if census.readable.len() != census.replication || !census.readable.iter().all(is_sound) {
            return None;
        }
        let mut locations = replicas.locations(namespace, block, "", origin.host);
        locations.retain(|location| !location.corrupt);
        Some(self.last_block(state, id, block, locations))
    }
}
