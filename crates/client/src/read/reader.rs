//! The handle for reading a file.

use std::future::poll_fn;
use std::io::{self, SeekFrom};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::{fmt, mem};

use bytes::{Buf, Bytes};
use futures::stream::{self, BoxStream, StreamExt, TryStreamExt};
use parking_lot::Mutex;
use rdfs_core::{Error, Result};
use tokio::io::{AsyncBufRead, AsyncRead, AsyncSeek, ReadBuf};

use super::block::{BlockRead, join};
use super::locations::LocatedFile;
use crate::{Client, FileStatus};

/// After a seek only this much is asked for, and then eight times more each time, so that hopping
/// about a file does not fetch much that is never read.
const FIRST_SPAN_BYTES: u64 = 64 << 10;

impl Client {
    /// Opens a file for reading. It ends where it ends now, with all that its writer has flushed.
    pub async fn open(&self, path: impl AsRef<str>) -> Result<FileReader> {
        let file = LocatedFile::open(self, path).await?;
        Ok(FileReader { file, position: 0, buffer: Bytes::new(), ahead: Mutex::new(None), span: u64::MAX })
    }

    /// The whole of a file, in memory. A small one takes two round trips.
    pub async fn read(&self, path: impl AsRef<str>) -> Result<Bytes> {
        read_range(&LocatedFile::open(self, path).await?, 0, u64::MAX).await
    }
}

/// A file that is open for reading, from [`Client::open`]. Every byte is verified against its checksum.
pub struct FileReader {
    file: Arc<LocatedFile>,
    /// Of the first byte of `buffer`.
    position: u64,
    buffer: Bytes,
    /// What follows `buffer`. The lock is never taken: it only lets threads share a reader.
    ahead: Mutex<Option<BoxStream<'static, Result<Bytes>>>>,
    span: u64,
}

impl FileReader {
    /// The file, as it was when it was opened.
    pub fn status(&self) -> &FileStatus {
        &self.file.status
    }

    /// How many bytes can be read. For a file that is being written, that may be more than its status says.
    pub fn length(&self) -> u64 {
        self.file.length
    }

    /// The next bytes as they came from the network, or `None` at the end.
    pub async fn read_bytes(&mut self) -> Result<Option<Bytes>> {
        poll_fn(|cx| self.poll_fill(cx)).await?;
        self.position += self.buffer.len() as u64;
        Ok(Some(mem::take(&mut self.buffer)).filter(|bytes| !bytes.is_empty()))
    }

    /// The `length` bytes at `offset`, or fewer where the file ends. It leaves the position alone,
    /// and many may run at once.
    pub async fn read_at(&self, offset: u64, length: usize) -> Result<Bytes> {
        read_range(&self.file, offset, length as u64).await
    }

    /// As [`read_at`](Self::read_at), in pieces, for a range of any size.
    pub fn range(&self, offset: u64, length: u64) -> BoxStream<'static, Result<Bytes>> {
        let end = offset.saturating_add(length).min(self.file.length);
        let blocks = stream::try_unfold((self.file.clone(), offset), move |(file, offset)| async move {
            if offset >= end {
                return Result::<_>::Ok(None);
            }
            let (read, next) = block_at(&file, offset, end).await?;
            let pieces = stream::try_unfold(read, |mut read| async move {
                Result::<_>::Ok(read.next().await?.map(|piece| (piece, read)))
            });
            Ok(Some((pieces, (file, next))))
        });
        // A gap must never pass for data, so nothing follows an error.
        let mut failed = false;
        let until_error = move |piece: &Result<Bytes>| std::future::ready(!mem::replace(&mut failed, piece.is_err()));
        blocks.try_flatten().take_while(until_error).boxed()
    }

    /// Leaves the buffer empty only at the end of the file.
    fn poll_fill(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        while self.buffer.is_empty() && self.position < self.file.length {
            let mut ahead = self.ahead.get_mut().take().unwrap_or_else(|| {
                let span = self.span;
                self.span = span.saturating_mul(8);
                self.range(self.position, span)
            });
            match ahead.poll_next_unpin(cx) {
                Poll::Ready(None) => {}
                Poll::Ready(Some(piece)) => (self.buffer, *self.ahead.get_mut()) = (piece?, Some(ahead)),
                Poll::Pending => {
                    *self.ahead.get_mut() = Some(ahead);
                    return Poll::Pending;
                }
            }
        }
        Poll::Ready(Ok(()))
    }

    fn advance(&mut self, bytes: usize) {
        self.buffer.advance(bytes);
        self.position += bytes as u64;
    }
}

/// A read of as much of `offset..end` as lies in one block, and where in the file that stops.
pub(super) async fn block_at(file: &Arc<LocatedFile>, offset: u64, end: u64) -> Result<(BlockRead, u64)> {
    let extent = file.extent_at(offset).await?;
    let stop = end.min(extent.end());
    let range = offset - extent.offset..stop - extent.offset;
    Ok((BlockRead::new(file.clone(), extent, range), stop))
}

pub(super) async fn read_range(file: &Arc<LocatedFile>, mut offset: u64, length: u64) -> Result<Bytes> {
    let end = offset.saturating_add(length).min(file.length);
    let mut pieces = Vec::new();
    while offset < end {
        let (mut read, next) = block_at(file, offset, end).await?;
        while let Some(piece) = read.next().await? {
            pieces.push(piece);
        }
        offset = next;
    }
    Ok(join(pieces))
}

impl AsyncBufRead for FileReader {
    fn poll_fill_buf(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<&[u8]>> {
        let reader = self.get_mut();
        ready!(reader.poll_fill(cx))?;
        Poll::Ready(Ok(&reader.buffer))
    }

    fn consume(mut self: Pin<&mut Self>, bytes: usize) {
        let bytes = bytes.min(self.buffer.len());
        self.advance(bytes);
    }
}

impl AsyncRead for FileReader {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, into: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_fill(cx))?;
        let bytes = self.buffer.len().min(into.remaining());
        into.put_slice(&self.buffer[..bytes]);
        self.advance(bytes);
        Poll::Ready(Ok(()))
    }
}

impl AsyncSeek for FileReader {
    fn start_seek(mut self: Pin<&mut Self>, to: SeekFrom) -> io::Result<()> {
        let target = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
            SeekFrom::End(step) => self.file.length.checked_add_signed(step),
        };
        let target = target.ok_or_else(|| Error::invalid("cannot seek to before the start of a file"))?;
        match target.checked_sub(self.position).filter(|step| *step <= self.buffer.len() as u64) {
            Some(step) => self.advance(step as usize),
            None => {
                (self.position, self.buffer, self.span) = (target, Bytes::new(), FIRST_SPAN_BYTES);
                *self.ahead.get_mut() = None;
            }
        }
        Ok(())
    }

    fn poll_complete(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<u64>> {
        Poll::Ready(Ok(self.position))
    }
}

impl fmt::Debug for FileReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut reader = f.debug_struct("FileReader");
        reader.field("status", self.status()).field("position", &self.position).finish_non_exhaustive()
    }
}
