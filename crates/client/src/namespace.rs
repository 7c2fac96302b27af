//! The calls that only a NameNode has a part in.

use futures::stream::{self, BoxStream, StreamExt, TryStreamExt};
use rdfs_core::{InodeId, RemotePath, Result};
use rdfs_proto::required;
use rdfs_proto::v1::{self, operation::Kind};

use crate::{Attributes, BlockLocation, Client, Description, FileStatus, Listing, Summary};

/// A path as it goes on the wire. One past the limits is refused here, before it is sent.
pub(crate) fn checked(path: impl AsRef<str>) -> Result<String> {
    RemotePath::parse(path.as_ref()).map(String::from)
}

impl Client {
    /// The cluster's defaults and size, and who it takes the caller for.
    pub async fn describe(&self) -> Result<Description> {
        Description::from_wire(self.session.call(Kind::Describe(v1::Empty {})).await?)
    }

    /// What is at `path`.
    pub async fn stat(&self, path: impl AsRef<str>) -> Result<FileStatus> {
        self.session.call(Kind::Stat(v1::StatRequest { path: checked(path)? })).await.map(FileStatus::from_wire)
    }

    /// The entries of a directory that come after the name `start_after`, which is empty for the
    /// first page. A file lists as itself.
    pub async fn list_page(&self, path: impl AsRef<str>, start_after: &str) -> Result<Listing> {
        let request = v1::ListRequest { path: checked(path)?, start_after: start_after.to_owned(), limit: 0 };
        self.session.call(Kind::List(request)).await.map(Listing::from_wire)
    }

    /// All the entries of a directory, fetched a page at a time.
    pub fn list(&self, path: impl AsRef<str>) -> BoxStream<'static, Result<FileStatus>> {
        let start = (self.clone(), path.as_ref().to_owned(), Some(String::new()));
        let pages = stream::try_unfold(start, |(client, path, after)| async move {
            let Some(after) = after else { return Result::<_>::Ok(None) };
            let page = client.list_page(&path, &after).await?;
            let after = page.entries.last().filter(|_| page.remaining > 0).map(|entry| entry.name.clone());
            Ok(Some((stream::iter(page.entries).map(Ok), (client, path, after))))
        });
        pages.try_flatten().boxed()
    }

    /// Totals of everything at and under `path`.
    pub async fn summarize(&self, path: impl AsRef<str>) -> Result<Summary> {
        self.session.call(Kind::Summarize(v1::StatRequest { path: checked(path)? })).await.map(Summary::from_wire)
    }

    /// Makes a new directory in one that exists.
    pub async fn mkdir(&self, path: impl AsRef<str>) -> Result<()> {
        self.mkdir_with(path, false, None).await
    }

    /// Makes a directory and its missing parents, unless it is there already.
    pub async fn mkdir_all(&self, path: impl AsRef<str>) -> Result<()> {
        self.mkdir_with(path, true, None).await
    }

    /// As [`mkdir`](Self::mkdir), or with `parents` as [`mkdir_all`](Self::mkdir_all), with
    /// permission bits other than `0o755`.
    pub async fn mkdir_with(&self, path: impl AsRef<str>, parents: bool, mode: Option<u32>) -> Result<()> {
        self.session.call(Kind::Mkdir(v1::MkdirRequest { path: checked(path)?, parents, mode })).await
    }

    /// Gives `source` the path `target`, which must be free and in a directory that exists.
    pub async fn rename(&self, source: impl AsRef<str>, target: impl AsRef<str>) -> Result<()> {
        let request = v1::RenameRequest { source: checked(source)?, target: checked(target)?, overwrite: false };
        self.session.call(Kind::Rename(request)).await
    }

    /// As [`rename`](Self::rename), replacing a file by a file or an empty directory by a directory
    /// in one step.
    pub async fn rename_over(&self, source: impl AsRef<str>, target: impl AsRef<str>) -> Result<()> {
        let request = v1::RenameRequest { source: checked(source)?, target: checked(target)?, overwrite: true };
        self.session.call(Kind::Rename(request)).await
    }

    /// Deletes a file or an empty directory for good; with `recursive`, any directory.
    pub async fn delete(&self, path: impl AsRef<str>, recursive: bool) -> Result<()> {
        let request = v1::DeleteRequest { path: checked(path)?, recursive, trash: false };
        self.session.call::<v1::Deleted>(Kind::Delete(request)).await.map(drop)
    }

    /// Moves `path` to the caller's trash and returns where it now lies. If the cluster has no trash,
    /// or it is in the trash already, it is deleted.
    pub async fn trash(&self, path: impl AsRef<str>, recursive: bool) -> Result<Option<String>> {
        let request = v1::DeleteRequest { path: checked(path)?, recursive, trash: true };
        let deleted: v1::Deleted = self.session.call(Kind::Delete(request)).await?;
        Ok(Some(deleted.trash_path).filter(|path| !path.is_empty()))
    }

    /// Changes the owner, mode, times, replication, policy or quotas of `path`.
    pub async fn set_attributes(&self, path: impl AsRef<str>, attributes: &Attributes) -> Result<()> {
        self.session.call(Kind::SetAttributes(attributes.request(checked(path)?))).await
    }

    /// Cuts a closed file to `length` bytes, at once.
    pub async fn truncate(&self, path: impl AsRef<str>, length: u64) -> Result<()> {
        self.session.call(Kind::Truncate(v1::TruncateRequest { path: checked(path)?, length })).await
    }

    /// Moves the blocks of `sources` to the end of `target`, and deletes the sources. No data is copied.
    pub async fn concat(&self, target: impl AsRef<str>, sources: &[impl AsRef<str>]) -> Result<()> {
        let sources = sources.iter().map(checked).collect::<Result<_>>()?;
        self.session.call(Kind::Concat(v1::ConcatRequest { target: checked(target)?, sources })).await
    }

    /// Takes a file from its writer and starts to close it, with everything that was flushed.
    /// [`FileStatus::open`] turns false when that is done.
    pub async fn recover_lease(&self, path: impl AsRef<str>) -> Result<()> {
        self.session.call(Kind::RecoverLease(v1::RecoverLeaseRequest { path: checked(path)? })).await
    }

    /// The blocks that hold `length` bytes from `offset`, and where they are. A length of 0 stands
    /// for the rest of the file.
    pub async fn block_locations(&self, path: impl AsRef<str>, offset: u64, length: u64) -> Result<Vec<BlockLocation>> {
        self.locate_range(checked(path)?, None, offset, length).await
    }

    /// As [`block_locations`](Self::block_locations), for the file that an earlier call found, wherever
    /// it has moved. `path` is only for messages, and the call does not count as a read of the file.
    pub async fn block_locations_of(
        &self,
        path: impl AsRef<str>,
        inode: InodeId,
        offset: u64,
        length: u64,
    ) -> Result<Vec<BlockLocation>> {
        self.locate_range(checked(path)?, Some(inode), offset, length).await
    }

    async fn locate_range(
        &self,
        path: String,
        mut inode: Option<InodeId>,
        offset: u64,
        length: u64,
    ) -> Result<Vec<BlockLocation>> {
        let end = if length == 0 { u64::MAX } else { offset.saturating_add(length) };
        let (mut blocks, mut next) = (Vec::new(), offset);
        loop {
            let page = self.locate(&path, inode, next, if length == 0 { 0 } else { end - next }).await?;
            let status = required(page.status, "status")?;
            let before = next;
            for located in page.blocks {
                let block = BlockLocation::from_wire(located, false)?;
                next = block.offset.saturating_add(block.block.length);
                blocks.push(block);
            }
            if next >= end.min(status.length) || next <= before {
                let open = page.open_block.filter(|block| block.offset < end);
                blocks.extend(open.map(|block| BlockLocation::from_wire(block, true)).transpose()?);
                return Ok(blocks);
            }
            inode = Some(InodeId(status.inode));
        }
    }

    pub(crate) async fn locate(
        &self,
        path: &str,
        inode: Option<InodeId>,
        offset: u64,
        length: u64,
    ) -> Result<v1::LocatedFile> {
        let (path, inode) = (path.to_owned(), inode.map_or(0, |inode| inode.0));
        self.session.call(Kind::Locate(v1::LocateRequest { path, inode, offset, length, near: self.near() })).await
    }
}
