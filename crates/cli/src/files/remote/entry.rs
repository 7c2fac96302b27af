//! A file or directory that was found, and the tree under it.

use anyhow::{Context as _, Result};
use futures::stream::{self, BoxStream, StreamExt};
use rdfs_client::{Client, FileStatus};
use rdfs_core::{ErrorKind, RemotePath};

#[derive(Clone)]
pub struct Entry {
    pub client: Client,
    pub path: RemotePath,
    pub status: FileStatus,
}

/// What is at `path`, if anything.
pub async fn lookup(client: &Client, path: &RemotePath) -> rdfs_core::Result<Option<FileStatus>> {
    match client.stat(path).await {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        found => found.map(Some),
    }
}

impl Entry {
    pub async fn at(client: &Client, path: &RemotePath) -> Result<Self> {
        Ok(Self { client: client.clone(), path: path.clone(), status: client.stat(path).await? })
    }

    /// A directory's entries, by name. Nothing is fetched until the stream is polled.
    pub fn children(&self) -> BoxStream<'static, Result<Self>> {
        if self.status.children == 0 {
            return stream::empty().boxed();
        }
        let (client, directory) = (self.client.clone(), self.path.clone());
        let child = move |listed: rdfs_core::Result<FileStatus>| {
            // `join` refuses `..` and `/`, so no answer of a NameNode leads out of the tree.
            let child = listed
                .and_then(|status| Ok(Self { client: client.clone(), path: directory.join(&status.name)?, status }));
            child.with_context(|| format!("cannot list {directory}"))
        };
        self.client.list(&self.path).map(child).boxed()
    }

    /// This entry and all under it, each with its depth, a directory before what it holds.
    /// It keeps one page of entries for each level.
    pub fn walk(self) -> BoxStream<'static, Result<(usize, Self)>> {
        let step = |mut levels: Vec<BoxStream<'static, Result<Self>>>| async move {
            loop {
                let Some(found) = levels.last_mut()?.next().await else {
                    levels.pop();
                    continue;
                };
                let depth = levels.len() - 1;
                levels.extend(found.iter().filter(|entry| entry.status.directory).map(Self::children));
                return Some((found.map(|entry| (depth, entry)), levels));
            }
        };
        stream::unfold(vec![stream::iter([Ok(self)]).boxed()], step).boxed()
    }

    /// This entry, and with `recursive` all under it.
    pub fn tree(self, recursive: bool) -> BoxStream<'static, Result<Self>> {
        self.walk().map(|found| Ok(found?.1)).take(if recursive { usize::MAX } else { 1 }).boxed()
    }
}
