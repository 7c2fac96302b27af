//! The phases of each benchmark, and the operation that each repeats.

use std::sync::Arc;

use anyhow::{Result, ensure};
use futures::future::try_join_all;
use rdfs_client::{Client, CreateOptions};
use rdfs_core::RemotePath;

use super::Kind;
use super::content::{Content, PIECE_BYTES};
use super::phase::Phase;

const RANDOM_READ_BYTES: u64 = 64 << 10;
/// Random reads stay within this many files, which are opened before the clock starts.
const RANDOM_READ_FILES: u64 = 64;

pub struct Workload {
    client: Client,
    directory: RemotePath,
    options: CreateOptions,
    content: Content,
    files: u64,
    size: u64,
    clients: u64,
}

impl Workload {
    pub fn new(
        client: Client,
        directory: RemotePath,
        options: CreateOptions,
        files: u64,
        size: u64,
        clients: u64,
    ) -> Arc<Self> {
        Arc::new(Self { client, directory, options, content: Content::new(), files, size, clients })
    }

    pub async fn run(self: &Arc<Self>, kind: Kind, random_reads: u64) -> Result<Vec<Phase>> {
        let mut phases = vec![self.each_file(if kind == Kind::Meta { "create" } else { "write" }, Self::write).await?];
        if matches!(kind, Kind::Read | Kind::Small) {
            phases.push(self.each_file("read", Self::read).await?);
        }
        if kind == Kind::Read && random_reads > 0 {
            phases.push(self.read_at_random(random_reads).await?);
        }
        if kind == Kind::Meta {
            phases.push(self.each_file("stat", Self::stat).await?);
            phases.push(self.each_file("rename", Self::rename).await?);
            phases.push(self.each_file("delete", Self::delete).await?);
        }
        Ok(phases)
    }

    async fn each_file<F>(self: &Arc<Self>, name: &'static str, operation: fn(Arc<Self>, u64) -> F) -> Result<Phase>
    where
        F: Future<Output = Result<u64>> + Send + 'static,
    {
        let workload = self.clone();
        Phase::measure(name, self.files, self.clients, move |file| operation(workload.clone(), file)).await
    }

    fn path(&self, file: u64) -> String {
        format!("{}/f{file}", self.directory.as_str())
    }

    fn is_small(&self) -> bool {
        self.size <= PIECE_BYTES as u64
    }

    async fn write(self: Arc<Self>, file: u64) -> Result<u64> {
        let written = if self.is_small() {
            self.client.write(self.path(file), self.content.piece(file, 0, self.size), &self.options).await?
        } else {
            let mut writer = self.client.create(self.path(file), &self.options).await?;
            for offset in (0..self.size).step_by(PIECE_BYTES) {
                writer.write_bytes(self.content.piece(file, offset, self.size - offset)).await?;
            }
            writer.close().await?
        };
        ensure!(
            !written.is_under_replicated(),
            "a file got only {} of {} replicas, which would flatter the figures (lower --replication)",
            written.replicas,
            written.status.replication
        );
        Ok(self.size)
    }

    async fn read(self: Arc<Self>, file: u64) -> Result<u64> {
        let mut length = 0;
        if self.is_small() {
            length = self.verify(file, 0, &self.client.read(self.path(file)).await?)?;
        } else {
            let mut reader = self.client.open(self.path(file)).await?;
            while let Some(piece) = reader.read_bytes().await? {
                length += self.verify(file, length, &piece)?;
            }
        }
        ensure!(length == self.size, "{} gave {length} of its {} bytes", self.path(file), self.size);
        Ok(length)
    }

    async fn read_at_random(self: &Arc<Self>, reads: u64) -> Result<Phase> {
        let files = self.files.min(RANDOM_READ_FILES);
        let readers = Arc::new(try_join_all((0..files).map(|file| self.client.open(self.path(file)))).await?);
        let workload = self.clone();
        let read = move |_| {
            let (workload, readers) = (workload.clone(), readers.clone());
            let (file, length) = (rand::random_range(0..files), workload.size.min(RANDOM_READ_BYTES));
            let offset = rand::random_range(0..(workload.size / RANDOM_READ_BYTES).max(1)) * RANDOM_READ_BYTES;
            async move {
                let bytes = readers[file as usize].read_at(offset, length as usize).await?;
                ensure!(bytes.len() as u64 == length, "a read of {} came back short", workload.path(file));
                workload.verify(file, offset, &bytes)
            }
        };
        Phase::measure("random-read", reads, self.clients, read).await
    }

    fn verify(&self, file: u64, offset: u64, bytes: &[u8]) -> Result<u64> {
        ensure!(self.content.matches(file, offset, bytes), "{} has wrong bytes after {offset}", self.path(file));
        Ok(bytes.len() as u64)
    }

    async fn stat(self: Arc<Self>, file: u64) -> Result<u64> {
        Ok(self.client.stat(self.path(file)).await.map(|_| 0)?)
    }

    async fn rename(self: Arc<Self>, file: u64) -> Result<u64> {
        Ok(self.client.rename(self.path(file), self.path(self.files + file)).await.map(|()| 0)?)
    }

    async fn delete(self: Arc<Self>, file: u64) -> Result<u64> {
        Ok(self.client.delete(self.path(self.files + file), false).await.map(|()| 0)?)
    }
}
