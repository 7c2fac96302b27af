//! Writes a file whose whole content is at hand, several blocks at a time.

use std::fs::File;
use std::io::{self, Read};
use std::mem::take;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use futures::stream::{self, StreamExt};
use rdfs_core::{Block, Error, Result};
use rdfs_proto::required;
use rdfs_proto::v1::{self, operation::Kind};
use tokio::task::{JoinSet, spawn_blocking};

use super::lease::{Lease, new_block};
use super::pipeline::BlockWrite;
use super::window::Outgoing;
use super::{PACKET_BYTES, Written};
use crate::client::{Progress, joined};
use crate::namespace::checked;
use crate::{Client, CreateOptions, FileStatus};

/// A file up to this size is read at once, outside the budget for packets.
const SMALL_FILE_BYTES: u64 = 256 << 10;

#[derive(Clone)]
enum Content {
    Memory(Bytes),
    File { file: Arc<File>, path: Arc<Path>, length: u64 },
}

impl Client {
    /// Stores `data` as a file, which appears whole or not at all. A small one takes three round trips,
    /// and an empty one takes one.
    pub async fn write(
        &self,
        path: impl AsRef<str>,
        data: impl Into<Bytes>,
        options: &CreateOptions,
    ) -> Result<Written> {
        self.store(options.request(checked(path)?)?, Content::Memory(data.into()), Arc::new(|_| {})).await
    }

    /// Stores the regular file `local` at `path`, where it appears whole or not at all.
    ///
    /// `progress` is called with the number of bytes that have been stored since its last call.
    pub async fn upload(
        &self,
        local: impl AsRef<Path>,
        path: impl AsRef<str>,
        options: &CreateOptions,
        progress: impl Fn(u64) + Send + Sync + 'static,
    ) -> Result<Written> {
        let request = options.request(checked(path)?)?;
        let local: Arc<Path> = local.as_ref().into();
        let content = spawn_blocking(move || Content::open(&local).map_err(|error| cannot_read(&local, error)));
        self.store(request, joined(content.await)?, Arc::new(progress)).await
    }

    async fn store(&self, request: v1::CreateRequest, content: Content, progress: Progress) -> Result<Written> {
        if content.length() == 0 {
            let request = v1::CreateRequest { empty: true, ..request };
            let created: v1::OpenedFile = self.session.call(Kind::Create(request)).await?;
            let status = FileStatus::from_wire(required(created.status, "status")?);
            return Ok(Written { replicas: status.replication, status });
        }
        let first_block = Some(new_block(self, content.length()));
        let path = request.path.clone();
        let request = v1::CreateRequest { staged: true, first_block, ..request };
        let (lease, opened) = Lease::take(self, path, Kind::Create(request)).await?;
        lease.finish(write_blocks(&lease, opened.first_block, content, progress).await).await
    }
}

/// Returns the blocks that the NameNode has not yet been told are finished.
async fn write_blocks(
    lease: &Arc<Lease>,
    mut first: Option<v1::Pipeline>,
    content: Content,
    progress: Progress,
) -> Result<Vec<Block>> {
    let (mut writes, mut finished) = (JoinSet::new(), Vec::new());
    for start in (0..content.length()).step_by(lease.block_size as usize) {
        if writes.len() >= lease.client.shared.settings.parallel_blocks as usize
            && let Some(ended) = writes.join_next().await
        {
            finished.push(joined(ended)?);
        }
        let end = content.length().min(start + lease.block_size);
        let pipeline = match first.take() {
            Some(pipeline) => pipeline,
            None => lease.add_block(end - start, take(&mut finished)).await?,
        };
        let write = write_block(lease.clone(), pipeline, content.clone(), start..end, progress.clone());
        if end - start == content.length() {
            return Ok(vec![write.await?]);
        }
        writes.spawn(write);
    }
    while let Some(ended) = writes.join_next().await {
        finished.push(joined(ended)?);
    }
    Ok(finished)
}

async fn write_block(
    lease: Arc<Lease>,
    pipeline: v1::Pipeline,
    content: Content,
    range: Range<u64>,
    progress: Progress,
) -> Result<Block> {
    let Range { start, end } = range;
    let packets = stream::iter(range.step_by(PACKET_BYTES)).then(|from| {
        let (client, content) = (&lease.client, content.clone());
        async move {
            let to = end.min(from + PACKET_BYTES as u64);
            let mut outgoing = content.packet(client, from..to, from - start).await?;
            outgoing.packet.last = to == end;
            Ok(outgoing)
        }
    });
    BlockWrite::new(&lease, pipeline, end - start)?.reporting(&*progress).run(packets).await
}

impl Content {
    fn open(path: &Arc<Path>) -> io::Result<Self> {
        // Checked before it is opened, since opening a pipe would wait for its other end.
        if !path.metadata()?.is_file() {
            return Err(Error::invalid("it is not a regular file").into());
        }
        let file = File::open(path)?;
        let length = file.metadata()?.len();
        if length > SMALL_FILE_BYTES {
            return Ok(Self::File { file: Arc::new(file), path: path.clone(), length });
        }
        // Read to the end, since files such as those in /proc give their length as 0.
        let mut data = Vec::with_capacity(length as usize + 1);
        let most = 64 * SMALL_FILE_BYTES as usize;
        if file.take(most as u64).read_to_end(&mut data)? == most {
            return Err(Error::invalid("it is far longer than its size says (write it as a stream)").into());
        }
        Ok(Self::Memory(data.into()))
    }

    fn length(&self) -> u64 {
        match self {
            Self::Memory(data) => data.len() as u64,
            Self::File { length, .. } => *length,
        }
    }

    /// The packet with this range of the content, at `offset` in its block.
    async fn packet(self, client: &Client, range: Range<u64>, offset: u64) -> Result<Outgoing> {
        let memory = Some(client.shared.sending.reserve(range.end - range.start).await);
        match self {
            Self::Memory(data) => {
                Ok(Outgoing::data(offset, data.slice(range.start as usize..range.end as usize), memory))
            }
            Self::File { file, path, .. } => {
                let read = spawn_blocking(move || {
                    let mut data = vec![0; (range.end - range.start) as usize];
                    file.read_exact_at(&mut data, range.start).map_err(|error| cannot_read(&path, error))?;
                    Ok(Outgoing::data(offset, data.into(), memory))
                });
                joined(read.await)
            }
        }
    }
}

fn cannot_read(path: &Path, error: io::Error) -> Error {
    let error = match error.kind() {
        io::ErrorKind::UnexpectedEof => Error::io("it shrank while it was being stored (try again when it is at rest)"),
        _ => error.into(),
    };
    error.context(format_args!("cannot read {path:?}"))
}
