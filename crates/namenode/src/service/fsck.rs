//! The health of the blocks under a path, a page at a time.

use rdfs_core::{BlockId, InodeId, RemotePath, Result};
use rdfs_policy::Availability;
use rdfs_policy::placement::Verdict;
use rdfs_proto::store::Caller;
use rdfs_proto::v1;

use crate::namespace::{Permission, Walk};
use crate::replicas::{Census, Replicas};
use crate::state::State;

/// How many files and blocks are looked at under one hold of the lock.
const BATCH: usize = 2000;
/// Keeps a page with long paths well under gRPC's limit.
const MAX_PAGE_BYTES: usize = 1 << 20;

pub struct Fsck {
    walk: Walk,
    caller: Caller,
    list_all: bool,
    /// The file being looked at, its path, and its next block.
    file: Option<(InodeId, String, usize)>,
    done: bool,
}

impl Fsck {
    pub fn new(state: &State, caller: Caller, request: &v1::FsckRequest) -> Result<Self> {
        // Blocks would count as missing only because their nodes have not reported yet.
        state.replicas.require_started(&state.namespace)?;
        let path = if request.path.is_empty() { RemotePath::root() } else { request.path.parse()? };
        let walk = Walk::new(&state.namespace, &caller, &path, Permission::List)?;
        Ok(Self { walk, caller, list_all: request.blocks, file: None, done: false })
    }

    pub fn next_page(&mut self, state: &State) -> Result<Option<v1::FsckPage>> {
        if self.done {
            return Ok(None);
        }
        let State { namespace, replicas } = state;
        let usable_nodes = replicas.nodes.iter().filter(|node| node.availability() != Availability::Gone).count();
        let (mut page, mut bytes) = (v1::FsckPage::default(), 0);
        for _ in 0..BATCH {
            let next_block =
                |(file, _, index): &(InodeId, String, usize)| namespace.file(*file)?.blocks.get(*index).copied();
            let block: Option<BlockId> = self.file.as_ref().and_then(next_block);
            let Some((block, (_, path, index))) = block.zip(self.file.as_mut()) else {
                let Some((id, path)) = self.walk.next(namespace, &self.caller)? else {
                    self.done = true;
                    break;
                };
                page.files += u64::from(namespace.file(id).is_some());
                page.open_files += u64::from(namespace.open_files.contains_key(&id));
                self.file = Some((id, path, 0));
                continue;
            };
            *index += 1;
            let Some(census) = replicas.census(namespace, block) else { continue };
            let problem = count(&mut page, replicas, &census, usable_nodes);
            if self.list_all || !problem.is_empty() {
                let health = v1::BlockHealth {
                    path: path.clone(),
                    index: *index as u32 - 1,
                    problem,
                    ..health(replicas, &census)
                };
                bytes += prost::Message::encoded_len(&health);
                page.block_list.push(health);
                if bytes > MAX_PAGE_BYTES {
                    break;
                }
            }
        }
        Ok(Some(page))
    }
}

/// Adds a block to the page's counts, and returns what is wrong with it.
fn count(page: &mut v1::FsckPage, replicas: &Replicas, census: &Census, usable_nodes: usize) -> String {
    let (present, wanted) = (census.counted.len() + census.leaving.len(), census.replication);
    let mut problems = Vec::new();
    let mut unmet = |reason: &str| *page.unmet.entry(reason.to_owned()).or_default() += 1;
    if census.readable.is_empty() {
        page.missing += 1;
        problems.push("missing: it has no good replica".to_owned());
    } else if present < wanted {
        page.under_replicated += 1;
        problems.push(format!("under-replicated: {present} of {wanted} replicas"));
        if usable_nodes < wanted {
            unmet("there are fewer DataNodes than replicas");
        }
    } else if census.counted.len() > wanted {
        page.over_replicated += 1;
        problems.push(format!("over-replicated: {present} of {wanted} replicas"));
    }
    // A block that is short of replicas is judged once it has them, or as many as it can get.
    if !census.counted.is_empty() && census.counted.len() >= wanted.min(usable_nodes) {
        match replicas.verdict(census) {
            Verdict::Satisfied => {}
            Verdict::Unmet(reason) => unmet(reason),
            Verdict::Misplaced(reason) => {
                page.misplaced += 1;
                problems.push(format!("misplaced: {reason}"));
            }
        }
    }
    if !census.corrupt.is_empty() {
        problems.push(format!("corrupt replicas: {}", census.corrupt.len()));
    }
    page.corrupt_replicas += census.corrupt.len() as u64;
    page.blocks += 1;
    page.bytes += census.block.length;
    problems.join("; ")
}

fn health(replicas: &Replicas, census: &Census) -> v1::BlockHealth {
    let serving = census.readable.iter().filter(|node| census.counted.contains(node) || census.leaving.contains(node));
    let brief = serving.map(|node| &replicas.nodes[*node].info);
    v1::BlockHealth {
        block: Some(census.block.into()),
        replication: census.replication as u32,
        policy: census.policy.name().to_owned(),
        replicas: brief
            .map(|info| v1::DataNodeInfo { name: info.name.clone(), rack: info.rack.clone(), ..Default::default() })
            .collect(),
        corrupt: census.corrupt.iter().map(|node| replicas.nodes[*node].info.name.clone()).collect(),
        ..Default::default()
    }
}
