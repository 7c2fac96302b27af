//! Where a file's blocks are, and how long the file is.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use rdfs_core::{BlockId, Error, ErrorKind, Escaped, Result};
use rdfs_proto::{required, v1};
use tokio::time::{Instant, sleep};

use crate::datanodes::{Fault, within};
use crate::namespace::checked;
use crate::{Client, FileStatus};

/// The most blocks whose locations one reader remembers.
const MAX_REMEMBERED: usize = 4096;
/// How long a reader goes on when no replica serves it: time for a DataNode to restart or report.
const PERSISTENCE: Duration = Duration::from_secs(5);
const PAUSE: Duration = Duration::from_millis(200);

/// A block as a part of its file.
pub(crate) struct Extent {
    pub block: BlockId,
    pub index: u32,
    pub offset: u64,
    pub length: u64,
    /// The best first.
    pub replicas: Vec<Location>,
    grant: Bytes,
}

pub(crate) struct Location {
    pub node: v1::DataNodeInfo,
    pub corrupt: bool,
    min_stamp: u64,
}

impl Extent {
    pub fn from_wire(wire: v1::LocatedBlock) -> Result<Self> {
        let block = required(wire.block, "block")?;
        let location = |at: v1::Location| {
            Ok(Location { node: required(at.node, "DataNode")?, corrupt: at.corrupt, min_stamp: at.min_stamp })
        };
        Ok(Self {
            block: BlockId(block.id),
            index: wire.index,
            offset: wire.offset,
            length: block.length,
            replicas: wire.locations.into_iter().map(location).collect::<Result<_>>()?,
            grant: wire.grant,
        })
    }

    pub fn end(&self) -> u64 {
        self.offset.saturating_add(self.length)
    }

    pub fn request(&self, replica: &Location) -> v1::ReplicaRequest {
        let (node, grant) = (replica.node.id.clone(), self.grant.clone());
        v1::ReplicaRequest { node, block: self.block.0, min_stamp: replica.min_stamp, grant }
    }

    /// The replicas in the order to try them: the NameNode's, with those that failed of late behind.
    pub fn by_preference(&self, client: &Client) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.replicas.len()).collect();
        order.sort_by_key(|index| {
            let replica = &self.replicas[*index];
            (replica.corrupt, client.shared.datanodes.is_avoided(&replica.node))
        });
        order
    }

    /// How much of the block one replica can serve.
    pub async fn length_at(&self, client: &Client, replica: &Location) -> Result<u64> {
        let call = async { Ok(client.reach(&replica.node).await?.replica_length(self.request(replica)).await?) };
        let answer = within(client.shared.settings.datanode_timeout, call).await.map_err(|fault: Fault| {
            client.note_fault(&replica.node, &fault);
            fault.at(&replica.node)
        })?;
        client.shared.datanodes.note_answer();
        Ok(answer.into_inner().length)
    }

    /// The visible length of a block that is being written, or what each replica said instead.
    async fn visible_length(&self, client: &Client) -> Result<u64, Vec<Error>> {
        let mut errors = Vec::new();
        for replica in self.by_preference(client) {
            match self.length_at(client, &self.replicas[replica]).await {
                Ok(length) => return Ok(length.max(self.length)),
                Err(error) => errors.push(error),
            }
        }
        Err(errors)
    }
}

/// A file as it was when a reader opened it. It is followed by its inode, wherever it is moved.
pub(crate) struct LocatedFile {
    pub client: Client,
    pub status: FileStatus,
    /// With the visible part of a block that is being written.
    pub length: u64,
    path: String,
    /// By offset.
    extents: Mutex<BTreeMap<u64, Arc<Extent>>>,
}

impl LocatedFile {
    pub fn new(client: Client, path: String, status: v1::FileStatus) -> Self {
        Self { client, length: status.length, status: FileStatus::from_wire(status), path, extents: Mutex::default() }
    }

    pub async fn open(client: &Client, path: impl AsRef<str>) -> Result<Arc<Self>> {
        let (client, path) = (client.for_one_file(), checked(path)?);
        let (mut inode, mut unwritten, mut rounds) = (None, None, Rounds::default());
        loop {
            let mut page = client.locate(&path, inode, 0, 0).await?;
            let mut file = Self::new(client.clone(), path.clone(), required(page.status.take(), "status")?);
            if let Some(wire) = page.open_block.clone() {
                let (version, open) = (wire.block, Extent::from_wire(wire)?);
                inode = Some(file.status.inode);
                match Box::pin(open.visible_length(&client)).await {
                    Ok(length) => file.length = file.length.max(open.offset.saturating_add(length)),
                    // Nothing can have been flushed if every node of the pipeline lacks the block,
                    // provided that it is still the same pipeline after they were asked.
                    Err(errors) if open.length == 0 && !errors.is_empty() && errors.iter().all(is_absence) => {
                        if unwritten.replace(version) != Some(version) {
                            continue;
                        }
                    }
                    Err(errors) if rounds.another(&client).await => {
                        tracing::debug!(block = %open.block, ?errors, "no replica says how long a block is");
                        continue;
                    }
                    Err(errors) => return Err(file.cannot_read(&open, &errors)),
                }
            }
            file.remember(page)?;
            return Ok(Arc::new(file));
        }
    }

    fn remember(&self, page: v1::LocatedFile) -> Result<()> {
        let mut extents = self.extents.lock();
        if extents.len() >= MAX_REMEMBERED {
            extents.clear();
        }
        for wire in page.blocks {
            extents.insert(wire.offset, Arc::new(Extent::from_wire(wire)?));
        }
        if let Some(wire) = page.open_block.filter(|wire| wire.offset < self.length) {
            let length = self.length - wire.offset;
            extents.insert(wire.offset, Arc::new(Extent { length, ..Extent::from_wire(wire)? }));
        }
        Ok(())
    }

    fn remembered(&self, offset: u64) -> Option<Arc<Extent>> {
        let extents = self.extents.lock();
        extents.range(..=offset).next_back().map(|(_, extent)| extent).filter(|extent| offset < extent.end()).cloned()
    }

    /// Makes the next look at this block ask the NameNode.
    pub fn forget(&self, extent: &Extent) {
        self.extents.lock().remove(&extent.offset);
    }

    /// The block that holds the byte at `offset`.
    pub async fn extent_at(&self, offset: u64) -> Result<Arc<Extent>> {
        if let Some(extent) = self.remembered(offset) {
            return Ok(extent);
        }
        let page = Box::pin(self.client.locate(&self.path, Some(self.status.inode), offset, 0)).await?;
        self.remember(page)?;
        self.remembered(offset).ok_or_else(|| self.truncated())
    }

    pub fn truncated(&self) -> Error {
        Error::stale(format!("{} was cut short while it was being read (read it again)", Escaped(&self.path)))
    }

    /// The error for a block that no replica serves, from what each of them said.
    pub fn cannot_read(&self, extent: &Extent, errors: &[Error]) -> Error {
        let any = |kind| errors.iter().any(|error| error.kind() == kind).then_some(kind);
        // Never "not found", which would say that the file does not exist.
        let kinds = [ErrorKind::Unavailable, ErrorKind::Corrupt, ErrorKind::Unauthenticated];
        let kind = kinds.into_iter().find_map(any).unwrap_or(ErrorKind::Unavailable);
        let causes = self.client.shared.datanodes.explain(errors);
        let why = match kind {
            _ if errors.is_empty() => "no live DataNode has it (`rdfs report` shows which are down)".to_owned(),
            ErrorKind::Corrupt => format!("every live replica is damaged: {causes} (restore the file from a copy)"),
            _ => causes,
        };
        let (index, block, path) = (extent.index, extent.block, Escaped(&self.path));
        Error::new(kind, format!("cannot read block {index} ({block}) of {path}: {why}"))
    }
}

fn is_absence(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::Stale)
}

/// Counts the times that every replica of a block has failed in a row.
#[derive(Default)]
pub(super) struct Rounds {
    first_failed: Option<Instant>,
}

impl Rounds {
    pub fn is_first(&self) -> bool {
        self.first_failed.is_none()
    }

    /// Returns, after a pause, whether to try them all again. The second round follows at once,
    /// since the usual cause is that the locations or the grant were out of date.
    pub async fn another(&mut self, client: &Client) -> bool {
        let Some(first_failed) = self.first_failed else {
            self.first_failed = Some(Instant::now());
            return true;
        };
        if first_failed.elapsed() >= PERSISTENCE.min(client.shared.settings.retry_for) {
            return false;
        }
        sleep(PAUSE).await;
        true
    }
}
