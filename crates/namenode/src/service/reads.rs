//! The operations that change nothing durable, answered from memory.

use rdfs_core::security::Access;
use rdfs_core::{BlockId, ClusterId, Error, InodeId, RemotePath, Result};
use rdfs_proto::v1;
use rdfs_proto::v1::operation::Kind as Operation;
use rdfs_proto::v1::reply::Answer;

use super::{Origin, Server};
use crate::state::State;

const MAX_LOCATED_BLOCKS: usize = 256;
const MAX_RENEWED_LEASES: usize = 10_000;

/// The namespace leaves the policy empty where it is the cluster's, which it does not know.
pub fn name_policy(state: &State, status: &mut v1::FileStatus) {
    if status.policy.is_empty() {
        status.policy = state.replicas.settings.placement.policy.name().to_owned();
    }
}

impl Server {
    /// `None` if the operation is a change.
    pub(super) async fn read(&self, origin: &Origin, operation: &Operation) -> Option<Result<Answer>> {
        let caller = &origin.caller;
        Some(match operation {
            Operation::Describe(_) => self.current(|state| Ok(describe(state, origin))).await.map(Answer::Description),
            Operation::Stat(request) => {
                self.current(|state| {
                    let mut status = state.namespace.stat(caller, &request.path.parse()?)?;
                    name_policy(state, &mut status);
                    Ok(Answer::Status(status))
                })
                .await
            }
            Operation::List(request) => {
                self.current(|state| {
                    let mut listing = state.namespace.list(caller, request)?;
                    listing.entries.iter_mut().for_each(|status| name_policy(state, status));
                    Ok(Answer::Listing(listing))
                })
                .await
            }
            Operation::Summarize(request) => self
                .current(|state| state.namespace.summarize(caller, &request.path.parse()?))
                .await
                .map(Answer::Summary),
            Operation::Locate(request) => {
                self.current(|state| self.locate_file(state, origin, request)).await.map(Answer::Located)
            }
            Operation::RenewLeases(request) => self.renew(&request.leases).await.map(|()| Answer::Empty(v1::Empty {})),
            _ => return None,
        })
    }

    /// Reads a state that holds every change acknowledged so far.
    pub(super) async fn current<T>(&self, read: impl FnOnce(&State) -> Result<T>) -> Result<T> {
        self.consensus.confirm().await?;
        read(&self.state.read())
    }

    async fn renew(&self, leases: &[v1::Lease]) -> Result<()> {
        if leases.len() > MAX_RENEWED_LEASES {
            return Err(Error::invalid(format!("one call renews at most {MAX_RENEWED_LEASES} leases")));
        }
        self.consensus.confirm().await?;
        let mut state = self.state.write();
        let (namespace, replicas) = state.parts();
        for (file, open, _) in leases.iter().filter_map(|lease| namespace.leased(Some(*lease)).ok()) {
            replicas.work.leases.insert((file, open.token), replicas.now);
        }
        Ok(())
    }

    fn locate_file(&self, state: &State, origin: &Origin, request: &v1::LocateRequest) -> Result<v1::LocatedFile> {
        let State { namespace, replicas } = state;
        let path = RemotePath::parse(&request.path)?;
        let known = (request.inode != 0).then_some(InodeId(request.inode));
        let (id, file) = namespace.readable(&origin.caller, &path, known)?;
        let end = if request.length == 0 { u64::MAX } else { request.offset.saturating_add(request.length) };
        let (first, mut offset) = namespace.block_at(file, request.offset);
        let mut blocks = Vec::new();
        for (index, &block) in file.blocks.iter().enumerate().skip(first).take(MAX_LOCATED_BLOCKS) {
            let Some(record) = namespace.block(block).filter(|record| !record.open && offset < end) else { break };
            let locations = replicas.locations(namespace, block, &request.near, origin.host);
            if locations.is_empty() {
                replicas.require_started(namespace)?;
            }
            blocks.push(self.located(state, block, index, offset, locations));
            offset += u64::from(record.length);
        }
        let open = namespace.open_files.get(&id).and_then(|open| open.blocks.last());
        let open_block = open.map(|open| self.last_block(state, id, BlockId(open.id), replicas.open_locations(open)));
        if known.is_none() {
            self.popularity.lock().record(id, path.as_str());
        }
        let mut status = namespace.status(id, path.name().unwrap_or_default());
        name_policy(state, &mut status);
        Ok(v1::LocatedFile { status: Some(status), blocks, open_block })
    }

    fn located(
        &self,
        state: &State,
        id: BlockId,
        index: usize,
        offset: u64,
        locations: Vec<v1::Location>,
    ) -> v1::LocatedBlock {
        let block = state.namespace.block(id).map(|record| record.version(id).into());
        v1::LocatedBlock {
            block,
            offset,
            index: index as u32,
            locations,
            grant: self.transport.grant(id, Access::Read),
        }
    }

    pub(super) fn last_block(
        &self,
        state: &State,
        file: InodeId,
        id: BlockId,
        locations: Vec<v1::Location>,
    ) -> v1::LocatedBlock {
        let length = state.namespace.block(id).map_or(0, |record| record.length.into());
        let (index, offset) =
            state.namespace.file(file).map_or((0, 0), |file| (file.blocks.len() - 1, file.length - length));
        self.located(state, id, index, offset, locations)
    }
}

fn describe(state: &State, origin: &Origin) -> v1::Description {
    let settings = &state.replicas.settings;
    let total = |bytes: fn(&v1::DataNodeStats) -> u64| {
        state
            .replicas
            .nodes
            .iter()
            .filter(|node| !node.is_dead())
            .fold(0, |sum: u64, node| sum.saturating_add(bytes(&node.stats)))
    };
    v1::Description {
        cluster: state.namespace.cluster.map(ClusterId::to_vec).unwrap_or_default().into(),
        block_size: settings.block.size.0,
        replication: settings.block.replication,
        policy: settings.placement.policy.name().to_owned(),
        user: origin.caller.user.clone(),
        administrator: origin.caller.superuser,
        trash_expiry_ms: settings.namenode.trash_expiry.map_or(0, |expiry| expiry.as_millis() as u64),
        capacity: total(|stats| stats.capacity),
        used: total(|stats| stats.used),
        remaining: total(|stats| stats.remaining),
    }
}
